"""The path by which programs and entry points know this plugin."""

from cdbp_nova.blazar.plugins.flavor_instance import FlavorInstancePlugin

__all__ = ["FlavorInstancePlugin"]

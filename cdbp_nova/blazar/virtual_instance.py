"""The path by which programs and entry points know this plugin."""

from cdbp_nova.blazar.plugins.virtual_instance import VirtualInstancePlugin

__all__ = ["VirtualInstancePlugin"]

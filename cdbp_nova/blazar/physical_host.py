"""The path by which programs and entry points know this plugin."""

from cdbp_nova.blazar.plugins.physical_host import PhysicalHostPlugin

__all__ = ["PhysicalHostPlugin"]

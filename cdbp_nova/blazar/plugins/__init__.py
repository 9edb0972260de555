"""The classes that Blazar loads. Each checks the values of its resource type."""

from cdbp_nova.blazar.compat import guard

guard.require_upstream()

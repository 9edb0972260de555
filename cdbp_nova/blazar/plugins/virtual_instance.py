"""``cdbp.virtual.instance.plugin``, which takes the place of ``virtual.instance.plugin``."""

from collections.abc import Mapping
from typing import Any

from blazar.plugins.instances import instance_plugin

from cdbp_nova.blazar import parameters
from cdbp_nova.blazar.plugins.base import PackingPlugin
from cdbp_nova.rules.blazar import VIRTUAL_INSTANCE

_KEYS = ("vcpus", "memory_mb", "disk_gb", "amount", "affinity", "resource_properties")


class VirtualInstancePlugin(PackingPlugin, instance_plugin.VirtualInstancePlugin):
    """Admits, repacks and heals ``virtual:instance`` reservations."""

    resource_type = VIRTUAL_INSTANCE

    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        values, zone = parameters.without_zone(values)
        parameters.require(values, *_KEYS)
        return parameters.limited_to(zone, {**values, **parameters.checked(values)})

    def pickup_hosts(self, reservation_id: str, values: Mapping[str, Any]) -> dict[str, Any]:
        return {"added": self.allocation_candidates(values), "removed": []}

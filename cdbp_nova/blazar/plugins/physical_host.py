"""``cdbp.physical.host.plugin``, which takes the place of ``physical.host.plugin``."""

from collections.abc import Mapping
from typing import Any

from blazar.plugins.oshosts import host_plugin

from cdbp_nova.blazar import parameters
from cdbp_nova.blazar.plugins.base import PackingPlugin
from cdbp_nova.blazar.repository.records import HOST_PROPERTIES
from cdbp_nova.rules.blazar import PHYSICAL_HOST


class PhysicalHostPlugin(PackingPlugin, host_plugin.PhysicalHostPlugin):
    """Admits, repacks and heals ``physical:host`` reservations."""

    resource_type = PHYSICAL_HOST

    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        values, zone = parameters.without_zone(values)
        row = {"before_end": "default", **values, **parameters.checked_hosts(values)}
        parameters.require(row, *HOST_PROPERTIES)
        return parameters.limited_to(zone, row) | {"count_range": f"{row['min']}-{row['max']}"}

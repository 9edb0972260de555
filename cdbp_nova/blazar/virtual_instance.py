"""``cdbp.virtual.instance.plugin``, which takes the place of ``virtual.instance.plugin``."""

from collections.abc import Mapping
from typing import Any

from blazar.plugins.instances import instance_plugin

from cdbp_nova.blazar import parameters
from cdbp_nova.blazar.plugin import HOSTS, PackingPlugin
from cdbp_nova.rules.blazar import VIRTUAL_INSTANCE


class VirtualInstancePlugin(PackingPlugin, instance_plugin.VirtualInstancePlugin):
    """Admits, repacks and heals ``virtual:instance`` reservations."""

    resource_type = VIRTUAL_INSTANCE

    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        self._check_missing_reservation_params(values)
        return {**values, **parameters.checked(values)}

    def pickup_hosts(self, reservation_id: str, values: Mapping[str, Any]) -> dict[str, Any]:
        return {"added": values[HOSTS], "removed": []}

"""``cdbp.flavor.instance.plugin``, which takes the place of ``flavor.instance.plugin``."""

import json
from collections.abc import Mapping
from typing import Any

from blazar.manager import exceptions
from blazar.plugins.flavor import flavor_plugin
from novaclient import exceptions as nova_exceptions
from oslo_utils import strutils

from cdbp_nova.blazar import cloud
from cdbp_nova.blazar.plugin import HOSTS, PackingPlugin
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE


class FlavorInstancePlugin(PackingPlugin, flavor_plugin.FlavorPlugin):
    """Admits, repacks and heals ``flavor:instance`` reservations."""

    resource_type = FLAVOR_INSTANCE

    def __init__(self) -> None:
        super().__init__()
        cloud.without_healing(self._host_plugin)
        self.monitor = cloud.without_healing(self._instance_plugin).monitor
        self.monitor.register_healing_handler(self.heal_reservations)

    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        values = dict(values)
        self._validate_reservation_params(values)
        if strutils.bool_from_string(values["affinity"], default=None) is not None:
            raise exceptions.NotImplemented(error="Affinity not supported yet")
        try:
            _, _, flavor = self._get_flavor_details(values["flavor_id"])
        except nova_exceptions.NotFound:
            raise exceptions.MalformedParameter(param="flavor_id (no such flavor)") from None
        return values | {"affinity": None, "resource_properties": json.dumps(flavor)}

    def _pick_hosts(self, reservation: Mapping[str, Any]) -> tuple[list[str], Any]:
        return reservation[HOSTS], json.loads(reservation["resource_properties"])

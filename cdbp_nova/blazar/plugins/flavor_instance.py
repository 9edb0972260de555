"""``cdbp.flavor.instance.plugin``, which takes the place of ``flavor.instance.plugin``."""

import json
from collections.abc import Mapping
from typing import Any

from blazar import context
from blazar.manager import exceptions
from blazar.plugins.flavor import flavor_plugin

from cdbp_nova.blazar import parameters
from cdbp_nova.blazar.matching import nova_settings
from cdbp_nova.blazar.plugins.base import PackingPlugin
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, reservation_needs
from cdbp_nova.rules.extra_specs import RESERVATION_SPEC
from cdbp_nova.rules.trees import ZONE_KEY

_LONGEST_ID = 255


class FlavorInstancePlugin(PackingPlugin, flavor_plugin.FlavorPlugin):
    """Admits, repacks and heals ``flavor:instance`` reservations."""

    resource_type = FLAVOR_INSTANCE

    def __init__(self) -> None:
        super().__init__()
        self.monitor = self._instance_plugin.monitor

    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        values, zone = parameters.without_zone(values)
        parameters.require(values, "amount", "flavor_id")
        row = parameters.checked({"amount": values["amount"], "affinity": values.get("affinity")})
        if row["affinity"] is not None:
            raise exceptions.NotImplemented(error="Affinity not supported yet")
        flavor = self._flavor(str(values["flavor_id"]))
        row |= {"vcpus": flavor["vcpus"], "memory_mb": flavor["ram"], "disk_gb": flavor["disk"]}
        row["resource_properties"] = json.dumps(flavor | ({ZONE_KEY: zone} if zone else {}))
        try:
            reservation_needs(FLAVOR_INSTANCE, row, nova_settings())
        except ValueError as error:
            raise exceptions.MalformedParameter(param=f"flavor_id ({error})") from None
        return {**values, **row}

    def _flavor(self, flavor_id: str) -> dict[str, Any]:
        """Asked with the tenant's token, so that it is one that the tenant may use."""
        nova = self.runtime.cloud.nova
        flavor = (
            nova.flavor(flavor_id, context.current()) if 0 < len(flavor_id) <= _LONGEST_ID else None
        )
        if flavor is None:
            raise exceptions.MalformedParameter(param="flavor_id (no such flavor)")
        if RESERVATION_SPEC in flavor["extra_specs"]:
            raise exceptions.MalformedParameter(
                param="flavor_id (it is a reservation's own flavor)"
            )
        for key, value in flavor["extra_specs"].items():
            if key.startswith("trait:") and value not in ("required", "forbidden"):
                raise exceptions.MalformedParameter(param=f"flavor_id (bad value for {key})")
        return flavor

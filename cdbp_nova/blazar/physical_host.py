"""``cdbp.physical.host.plugin``, which takes the place of ``physical.host.plugin``."""

from collections.abc import Mapping
from typing import Any

from blazar.plugins.oshosts import host_plugin

from cdbp_nova.blazar import parameters
from cdbp_nova.blazar.plugin import PackingPlugin
from cdbp_nova.rules.blazar import PHYSICAL_HOST


class PhysicalHostPlugin(PackingPlugin, host_plugin.PhysicalHostPlugin):
    """Admits, repacks and heals ``physical:host`` reservations."""

    resource_type = PHYSICAL_HOST

    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        row = parameters.checked_hosts(values)
        self._check_params(row)
        return row

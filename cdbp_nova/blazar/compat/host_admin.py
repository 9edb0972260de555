"""Fault: a capability may hide a host's own field, and its change fails under a flavor's lease.

A host that has left Nova, or whose enroller has left Keystone, cannot be deleted.
Releases: 15 to 18.
"""

import functools
from typing import Any

from cdbp_nova.blazar.compat.wrapping import HOST_PLUGIN, wrap
from cdbp_nova.blazar.operations import hosts
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.rules.blazar import PHYSICAL_HOST

INTERNALS = {
    f"{HOST_PLUGIN}.create_computehost": "host_values",
    f"{HOST_PLUGIN}.update_computehost": "host_id values",
    f"{HOST_PLUGIN}.delete_computehost": "host_id",
    f"{HOST_PLUGIN}.is_updatable_extra_capability": "capability property_name",
}


def apply(manager: Any, runtime: Runtime) -> None:
    if plugin := runtime.plugins.get(PHYSICAL_HOST):
        wrap(plugin, "create_computehost", functools.partial(hosts.create_host, runtime))
        wrap(plugin, "update_computehost", functools.partial(hosts.update_host, runtime))
        plugin.delete_computehost = functools.partial(hosts.delete_host, runtime)
        plugin.is_updatable_extra_capability = lambda capability, property_name: True

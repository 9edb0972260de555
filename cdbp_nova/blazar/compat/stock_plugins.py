"""Fault: a stock plugin counts room in its own way, and deletes every server on a whole host.

Beside ours it would overbook hosts, and delete VMs that it knows nothing of. So ours serves its
type too, without ever repacking it. Releases: 15 to 18.
"""

from typing import Any

from blazar.exceptions import BlazarException
from stevedore import driver

from cdbp_nova.blazar.compat.wrapping import HOST_PLUGIN
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, PHYSICAL_HOST, VIRTUAL_INSTANCE

_FLAVORS = "blazar.plugins.flavor.flavor_plugin:FlavorPlugin"
_NAMES = {
    PHYSICAL_HOST: "physical.host.plugin",
    VIRTUAL_INSTANCE: "virtual.instance.plugin",
    FLAVOR_INSTANCE: "flavor.instance.plugin",
}
INTERNALS = {f"{HOST_PLUGIN}.monitor": None, f"{_FLAVORS}._instance_plugin": None}


def replace(plugins: dict[str, Any]) -> None:
    def load(name: str) -> Any:
        return driver.DriverManager("blazar.resource.plugins", name).driver

    for kind in plugins.keys() & _NAMES.keys():
        ours = load(f"cdbp.{_NAMES[kind]}")
        if type(plugins[kind]) is load(_NAMES[kind]):
            plugins[kind] = ours()
            plugins[kind].packs = False
        elif not isinstance(plugins[kind], ours):
            raise BlazarException(
                f"The cdbp plugins cannot share hosts with {type(plugins[kind]).__module__}. "
                f"Use cdbp.{_NAMES[kind]} in [manager] plugins, or none of them."
            )

"""Checks of blazar.conf, and of whether the running Blazar follows it."""

from collections.abc import Iterator

from oslo_config import cfg

from cdbp_nova.conf.cloud import GROUP as CLOUD_GROUP
from cdbp_nova.model.text import listed
from cdbp_nova.planner.checks import keystone
from cdbp_nova.planner.checks.deployment import Deployment
from cdbp_nova.planner.checks.findings import Finding, failure, warning
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, PHYSICAL_HOST, VIRTUAL_INSTANCE

_STOCK = {
    "physical.host.plugin": PHYSICAL_HOST,
    "virtual.instance.plugin": VIRTUAL_INSTANCE,
    "flavor.instance.plugin": FLAVOR_INSTANCE,
}


def _named(deployment: Deployment) -> set[str]:
    files = deployment.files.values()
    lines = [line for sections in files for line in sections.get("manager", {}).get("plugins", ())]
    return {name.strip() for line in lines[-1:] for name in line.split(",")}


def our_plugins(deployment: Deployment) -> set[str]:
    """Under their stock names."""
    return {name for name in _STOCK if f"cdbp.{name}" in _named(deployment)}


def plugins(deployment: Deployment) -> Iterator[Finding]:
    names, ours = _named(deployment), our_plugins(deployment)
    known = {f"cdbp.{name}" for name in ours}
    if unknown := sorted(name for name in names - known if name.startswith("cdbp")):
        choices = ", ".join(f"cdbp.{name}" for name in _STOCK)
        yield failure(f"[manager] plugins has {listed(unknown)}; ours are {choices}.")
    if twice := sorted(ours & names):
        yield failure(f"[manager] plugins has both ours and {listed(twice)}; remove the latter.")
    if ours and deployment.conf[CLOUD_GROUP].auth_type:
        yield from _served(deployment.conf, {_STOCK[name] for name in ours})


def _served(conf: cfg.ConfigOpts, expected: set[str]) -> Iterator[Finding]:
    from cdbp_nova.sources.cloud.blazar import packed_types
    from cdbp_nova.sources.cloud.client import Cloud

    served = packed_types(Cloud(conf))
    if served is None:
        yield warning(
            "Blazar does not answer questions about availability. Install cdbp-nova beside "
            "blazar-api too, give it the same [manager] plugins, and restart both services."
        )
    elif missing := sorted(expected.difference(served)):
        yield failure(f"blazar-manager runs no cdbp plugin for {listed(missing)}; restart it.")


def routes(deployment: Deployment) -> Iterator[Finding]:
    """The ledger's are the newest, so the queue's and the drains' are there if those are."""
    from cdbp_nova.sources.cloud.blazar import packed_types
    from cdbp_nova.sources.cloud.client import BLAZAR, Cloud, StatusError

    if not packed_types(cloud := Cloud(deployment.conf)):
        return
    try:
        cloud.get(BLAZAR, "/usage/history", "history", limit=1)
    except StatusError as error:
        if error.status not in (404, 500):
            raise
        yield warning(
            "Blazar does not answer /v1/usage, and may lack /v1/queue and /v1/drains too. Run "
            "`cdbp db sync --blazar` on blazar.conf, or upgrade cdbp-nova beside blazar-manager "
            "and blazar-api and restart them."
        )


def reclaiming(deployment: Deployment) -> Iterator[Finding]:
    options = deployment.conf.cdbp_blazar
    if options.reclaim_after and our_plugins(deployment):
        places = dict.fromkeys(
            options.reclaim_exempt_projects, "The option reclaim_exempt_projects"
        )
        yield from keystone.projects(deployment.conf, places, "its leases are not spared")

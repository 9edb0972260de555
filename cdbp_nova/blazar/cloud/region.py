"""Which region is the manager's, where ``os_region_name`` is not set, as under Kolla."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from blazar.config import CONF
from oslo_config import cfg

from cdbp_nova.model import UnavailableError


def own(catalog: Sequence[Mapping[str, Any]], has_our_hosts: Callable[[str], bool]) -> str | None:
    """It is never guessed, since another region has none of our tenants' servers."""

    def regions_of(service_type: str) -> set[str | None]:
        services = (each for each in catalog if each["type"] == service_type)
        return {endpoint.get("region") for each in services for endpoint in each["endpoints"]}

    regions = regions_of(CONF.nova.compute_service)
    if len(regions) <= 1:
        return next(iter(regions), None)
    for hint in ({_of_the_api()}, regions_of("reservation")):
        if len(found := regions & hint) == 1:
            return found.pop()
    if len(found := {name for name in regions if name and has_our_hosts(name)}) == 1:
        return found.pop()
    raise UnavailableError(
        "Nova is in several regions, and nothing says which is Blazar's. "
        "Set [DEFAULT] os_region_name in blazar.conf."
    )


def _of_the_api() -> str | None:
    with contextlib.suppress(cfg.DuplicateOptError):  # Only blazar-api registers it.
        CONF.register_opt(cfg.StrOpt("region_name"), "keystone_authtoken")
    return CONF.keystone_authtoken.region_name

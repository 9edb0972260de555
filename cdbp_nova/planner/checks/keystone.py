"""Names that mean nothing to Keystone or to us, and would be ignored in silence."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import os_resource_classes
from oslo_config import cfg

from cdbp_nova.conf.cloud import GROUP as CLOUD_GROUP
from cdbp_nova.model import UnavailableError
from cdbp_nova.model.text import listed
from cdbp_nova.planner.checks.deployment import Deployment
from cdbp_nova.planner.checks.findings import Finding, failure, warning
from cdbp_nova.reservations.limits import AT_ONCE, HOSTS, HOURS

_ID = re.compile("[0-9a-f-]{32,64}")
_CUSTOM = re.compile("CUSTOM_[A-Z0-9_]+")
_MOST_SHOWN = 5


def projects(conf: cfg.ConfigOpts, places: Mapping[str, str], harm: str) -> Iterator[Finding]:
    """``places`` says where each supposed id stands. Without Keystone, its shape must tell."""
    known = _listing(conf, "projects") if places else None
    if known is None:
        wrong = [key for key in places if not _ID.fullmatch(key)]
    else:
        wrong = sorted(places.keys() - {each["id"] for each in known})
    for key in wrong[:_MOST_SHOWN]:
        if ids := [each["id"] for each in known or () if each["name"] == key]:
            yield failure(
                f"{places[key]} has the project's name {key!r}, so {harm}. "
                f"Write its id, {' or '.join(ids)}."
            )
        else:
            yield warning(
                f"{places[key]} has {key!r}, which seems to be no project's id, so {harm}. "
                "`openstack project list` shows the ids."
            )
    if more := len(wrong[_MOST_SHOWN:]):
        yield warning(f"So it is with {more} more.")


def limits(deployment: Deployment) -> Iterator[Finding]:
    names = {
        limit["resource_name"]
        for service in _listing(deployment.conf, "services", type="reservation") or ()
        for limit in _listing(deployment.conf, "registered_limits", service_id=service["id"]) or ()
    }
    if wrong := sorted(name for name in names if not _is_limit(name)):
        yield warning(
            f"These registered limits of the reservation service limit nothing: {listed(wrong)}. "
            f"Name each {AT_ONCE}:X or {HOURS}:X, where X is {HOSTS} or a resource class, such as "
            "VGPU or CUSTOM_GPU."
        )


def _is_limit(name: str) -> bool:
    kind, _, what = name.partition(":")
    is_class = what in os_resource_classes.STANDARDS or bool(_CUSTOM.fullmatch(what))
    return name == HOSTS or (kind in (AT_ONCE, HOURS) and (is_class or what == HOSTS))


def _listing(conf: cfg.ConfigOpts, kind: str, **query: str) -> list[Any] | None:
    """``None`` if Keystone does not tell. The check of the credentials reports an outage."""
    if not conf[CLOUD_GROUP].auth_type:
        return None
    from cdbp_nova.sources.cloud.client import KEYSTONE, Cloud

    try:
        return list(Cloud(conf).get(KEYSTONE, f"/{kind}", kind, **query))
    except UnavailableError:
        return None

"""Checking what a tenant sends."""

import json
from collections.abc import Mapping
from typing import Any

from blazar import context, exceptions, policy
from blazar.db.api import DB_MAX_INT
from blazar.manager.exceptions import (
    InvalidRange,
    MalformedParameter,
    MalformedRequirements,
    MissingParameter,
)
from oslo_utils import strutils

from cdbp_nova.blazar.repository import hosts
from cdbp_nova.blazar.repository.records import BEFORE_END, END, HOST_PROPERTIES, START
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, HOST_TYPES, PHYSICAL_HOST, SIZE_COLUMNS
from cdbp_nova.rules.properties import HOST_COLUMNS, conditions, in_zone
from cdbp_nova.rules.trees import ZONE_KEY
from cdbp_nova.sources.protocols import names_maintenance

# Nova has no flavor without a CPU or without memory.
_LEAST = {"vcpus": 1, "memory_mb": 1, "disk_gb": 0, "amount": 1}
_UPDATABLE = {"name", "start_date", "end_date", "before_end_date", "reservations"}
_BLAZARS_OWN = {"id", "degraded", "created_at", "updated_at"}
"""The columns of a new lease that Blazar would take from the request."""
_PUBLIC_COLUMNS = {*SIZE_COLUMNS, "availability_zone", "hypervisor_type"}
"""They describe kinds of hosts, and name none."""
_LONGEST_NAME = 80
_LONGEST_ZONE = 255
_MOST_RESERVATIONS = 500
"""Each takes several calls, so Blazar could make no more before its caller's time-out."""


def check_new_lease(values: Mapping[str, Any]) -> None:
    _check_shape(values, values.keys() & _BLAZARS_OWN)
    for event in values.get("events", []):
        if event.get("event_type") in (START, BEFORE_END, END) or event.keys() & {"id", "status"}:
            raise exceptions.InvalidInput(
                "A lease's own events follow its dates, and cannot be set."
            )


def check_update(values: Mapping[str, Any]) -> None:
    """Blazar would store any key, even the lease's project."""
    _check_shape(values, values.keys() - _UPDATABLE)


def _check_shape(values: Mapping[str, Any], forbidden: set[str]) -> None:
    if forbidden:
        raise exceptions.InvalidInput(f"These cannot be set: {', '.join(sorted(forbidden)):.200}.")
    for name in ("reservations", "events"):
        listed = values.get(name, [])
        if not (isinstance(listed, list) and all(isinstance(each, dict) for each in listed)):
            raise MalformedParameter(param=f"{name} (must be a list of objects)")
        if len(listed) > _MOST_RESERVATIONS:
            raise MalformedParameter(param=f"{name} (at most {_MOST_RESERVATIONS})")
    texts = [(name, values.get(name, "")) for name in ("name", "start_date", "end_date")]
    texts.append(("before_end_date", values.get("before_end_date") or ""))
    for each in values.get("reservations", []):
        texts += [(name, each.get(name, "")) for name in ("id", "resource_type")]
    for name, text in texts:
        if not isinstance(text, str) or len(text) > _LONGEST_NAME:
            raise MalformedParameter(
                param=f"{name} (must be text of at most {_LONGEST_NAME} characters)"
            )


def require(values: Mapping[str, Any], *names: str) -> None:
    if missing := [name for name in names if name not in values]:
        raise MissingParameter(param=", ".join(missing))


def without_zone(values: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
    """The other parameters, and the zone that is asked for.

    Blazar's client knows no such parameter, and leaves it at the end of the one before it.
    """
    rest = dict(values)
    zone = rest.pop(ZONE_KEY, None)
    for name, value in values.items():
        if isinstance(value, str) and name != ZONE_KEY:
            head, found, tail = value.rpartition(f",{ZONE_KEY}=")
            if found:
                rest[name], zone = head, tail
    if zone not in (None, "") and not (isinstance(zone, str) and len(zone) <= _LONGEST_ZONE):
        raise MalformedParameter(
            param=f"{ZONE_KEY} (must be text of at most {_LONGEST_ZONE} characters)"
        )
    return rest, zone or None


def limited_to(zone: str | None, row: dict[str, Any]) -> dict[str, Any]:
    return row | {"resource_properties": in_zone(row["resource_properties"], zone)} if zone else row


def checked(values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters of instances that are present, as Blazar's table holds them."""
    row: dict[str, Any] = {
        name: integer(values[name], name, least) for name, least in _LEAST.items() if name in values
    }
    if "affinity" in values:
        row["affinity"] = _affinity(values["affinity"])
    if "resource_properties" in values:
        row["resource_properties"] = _properties(values["resource_properties"])
    return row


def checked_hosts(
    values: Mapping[str, Any], old: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The parameters of whole hosts, with both counts. ``old`` is the reservation to update."""
    counts = {name: values.get(name, (old or {}).get(name)) for name in ("min", "max")}
    require({name: n for name, n in counts.items() if n is not None}, *counts)
    row: dict[str, Any] = {name: integer(count, name, 1) for name, count in counts.items()}
    if row["max"] < row["min"]:
        raise InvalidRange()
    if values.get("before_end", "") not in ("", "default", "snapshot"):
        raise MalformedParameter(param="before_end (must be default, snapshot or empty)")
    return row | {name: _properties(values[name]) for name in HOST_PROPERTIES if name in values}


def integer(value: Any, name: str, least: int, most: int = DB_MAX_INT) -> int:
    try:
        return strutils.validate_integer(value, name, least, most)
    except ValueError as error:
        raise MalformedParameter(str(error)) from None


def _affinity(value: object) -> bool | None:
    if value in (None, "None", "none"):
        return None
    try:
        return strutils.bool_from_string(value, strict=True)
    except ValueError:
        raise MalformedParameter(param="affinity (must be a bool value or None)") from None


def _properties(value: object) -> str:
    try:
        text = value if isinstance(value, str) else json.dumps(value or [])
        wanted = conditions(text, limited=True)
        for condition in wanted:
            condition.check()
    except (RecursionError, ValueError) as error:
        raise MalformedRequirements(rqrms=f"in the properties: {error}") from None
    names = {condition.key for condition in wanted} - HOST_COLUMNS
    if unknown := names and names - hosts.capability_names().keys():
        raise MalformedRequirements(rqrms=f"in the properties: no host has ${min(unknown):.80}")
    return text if value else ""


def private_properties(reservation: Mapping[str, Any]) -> list[str]:
    """Those that it names and the caller may not see. Answers about them would give hosts away."""
    if (
        reservation["resource_type"] not in HOST_TYPES
        or reservation["resource_type"] == FLAVOR_INSTANCE
    ):
        return []
    texts = (reservation.get(name) or "" for name in HOST_PROPERTIES if name in reservation)
    names = {each.key for text in texts for each in conditions(text)} - _PUBLIC_COLUMNS
    if not names or _may_see_hosts():
        return []
    public = {name for name, is_public in hosts.capability_names().items() if is_public}
    return sorted(names - (public - HOST_COLUMNS))


def _may_see_hosts() -> bool:
    caller = context.current()
    target = {"project_id": caller.project_id, "user_id": caller.user_id}
    rules = ("blazar:oshosts:get", "blazar:oshosts:get_allocations")
    return all(policy.enforce(caller, rule, target, do_raise=False) for rule in rules)


def is_maintenance(lease: Mapping[str, Any], caller: Any) -> bool:
    """Only an administrator makes a window, whatever a tenant calls a lease."""
    kinds = {each.get("resource_type") for each in lease.get("reservations") or ()}
    named = kinds == {PHYSICAL_HOST} and names_maintenance(lease.get("name"))
    return named and policy.enforce(caller, "admin", {}, do_raise=False)

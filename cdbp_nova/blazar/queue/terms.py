"""Checking the body of ``POST /v1/queue``, and making its entries. Nothing is written."""

import contextlib
import dataclasses
import json
from collections.abc import Mapping
from typing import Any

from blazar import context
from blazar.config import CONF
from blazar.exceptions import InvalidInput
from blazar.manager.exceptions import NotEnoughFloatingIPAvailable
from oslo_utils import timeutils, uuidutils

from cdbp_nova.blazar import parameters
from cdbp_nova.blazar.operations import availability
from cdbp_nova.blazar.repository.entries import EntryRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.reservations.entry import DEFAULT_NOTICE
from cdbp_nova.reservations.rooms import MINUTE
from cdbp_nova.rules import recurrence
from cdbp_nova.rules.blazar import HOST_TYPES

_OF_THE_LEASE = ("name", "reservations", "events", "trust_id", "user_id")
_DATES = ("start_date", "end_date", "duration", "before_end_date", "latest_start", "within")
_KEYS = {*_OF_THE_LEASE, *_DATES, "notice", "server", "repeat", "timezone"}
_MOST_DAYS = 366
_MOST_MINUTES = _MOST_DAYS * 24 * 60
_MOST_BYTES = 2**18


def entries_of(runtime: Runtime, sent: Mapping[str, Any]) -> list[EntryRecord]:
    """One, or those of a series in the order of their dates."""
    values = {name: value for name, value in sent.items() if value is not None}
    if unknown := sorted(values.keys() - _KEYS):
        raise InvalidInput(f"An entry takes no key {', '.join(unknown):.200}.")
    if len(json.dumps(values)) > _MOST_BYTES:
        raise InvalidInput(f"An entry may have at most {_MOST_BYTES // 1024} KB.")
    parameters.require(values, "name", "reservations")
    parameters.check_new_lease(values)
    now, caller = timeutils.utcnow_ts(), context.current()
    start, end, latest = _dates(values, int(now) // MINUTE * MINUTE)
    if cause := availability.why_too_long(runtime, start, end):
        raise InvalidInput(cause)
    notice = values.get("notice", 0 if "server" in values else DEFAULT_NOTICE // MINUTE)
    notice = parameters.integer(notice, "notice", 0, _MOST_MINUTES) * MINUTE
    starts = _starts(values, start)
    request = {
        "lease": {name: values[name] for name in _OF_THE_LEASE if name in values},
        "rows": _rows(runtime, values["reservations"], start, end),
        "length": end - start,
        "before_end": _before_end(values, start, end),
        "boots": "server" in values,
        "maintenance": parameters.is_maintenance(values, caller),
    }
    series_id = uuidutils.generate_uuid() if "repeat" in values else None
    first = EntryRecord(
        "", caller.project_id, values.get("user_id"), series_id, now, 0, 0, notice, request
    )
    return [
        dataclasses.replace(
            first, id=uuidutils.generate_uuid(), earliest=each, latest=each + latest - start
        )
        for each in starts
    ]


def _dates(values: Mapping[str, Any], minute: int) -> tuple[int, int, int]:
    """The start, the end and the latest start."""

    def date(name: str) -> int:
        return minute if values[name] == "now" else int(availability.parsed_date(values[name]))

    def after_the_start(name: str, minutes: str) -> int | None:
        if name in values and minutes in values:
            raise InvalidInput(f"Give {name} or {minutes}, not both.")
        if minutes in values:
            return start + parameters.integer(values[minutes], minutes, 0, _MOST_MINUTES) * MINUTE
        return date(name) if name in values else None

    parameters.require(values, "start_date", "duration" if "duration" in values else "end_date")
    start = date("start_date")
    end = after_the_start("end_date", "duration") or start
    latest = after_the_start("latest_start", "within")
    latest = start if latest is None else latest
    if start < minute:
        raise InvalidInput("start_date must not be in the past.")
    if end <= start:
        raise InvalidInput("end_date must be later than start_date.")
    if latest < start:
        raise InvalidInput("latest_start must not be before start_date.")
    if latest - start > _MOST_MINUTES * MINUTE:
        raise InvalidInput(f"latest_start may be at most {_MOST_DAYS} days after start_date.")
    return start, end, latest


def _before_end(values: Mapping[str, Any], start: int, end: int) -> int | None:
    if not values.get("before_end_date"):
        return None
    if not start < (moment := int(availability.parsed_date(values["before_end_date"]))) < end:
        raise InvalidInput("before_end_date must lie between start_date and end_date.")
    return end - moment


def _starts(values: Mapping[str, Any], start: int) -> list[int]:
    try:
        zone = recurrence.zone_named(values.get("timezone", "UTC"))
        if "repeat" not in values:
            return [start]
        return recurrence.starts(values["repeat"], start, zone, CONF.cdbp_blazar.max_series_length)
    except ValueError as error:
        raise InvalidInput(f"{error}.") from None


def _rows(runtime: Runtime, listed: Any, start: int, end: int) -> list[dict[str, Any]]:
    rows = []
    for each in listed:
        parameters.require(each, "resource_type")
        if (plugin := runtime.plugins.get(kind := each["resource_type"])) is None:
            raise InvalidInput(f"This cloud has no resource type {kind!r}.")
        if kind in HOST_TYPES:
            rows.append(plugin.checked(each))
        else:
            with contextlib.suppress(NotEnoughFloatingIPAvailable):
                plugin.allocation_candidates({**each, **availability.dates(start, end)})
    if not rows:
        raise InvalidInput(f"An entry needs a reservation of one of {', '.join(HOST_TYPES)}.")
    return rows

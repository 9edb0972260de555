"""The answer to ``GET /v1/availability``. It takes no lock, and names no host."""

import contextlib
import datetime
import functools
from collections.abc import Mapping, Sequence
from typing import Any

from blazar import context
from blazar.config import CONF
from blazar.enforcement.exceptions import MaxLeaseDurationException
from blazar.exceptions import InvalidInput
from blazar.manager.exceptions import InvalidDate
from oslo_utils import timeutils

from cdbp_nova.blazar import limits, parameters, timelines
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.errors import LoggedOverLimit, OverLimit, ServiceBusy
from cdbp_nova.blazar.repository.records import HOST_PROPERTIES
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.solving import LimitedSolver
from cdbp_nova.reservations.forecast import Forecast
from cdbp_nova.reservations.limits import holds_of
from cdbp_nova.reservations.reservation import Reservation
from cdbp_nova.reservations.rooms import MINUTE
from cdbp_nova.rules.blazar import (
    FLAVOR_INSTANCE,
    LAST_DATE,
    PHYSICAL_HOST,
    VIRTUAL_INSTANCE,
    blazar_date,
    spelled,
    unix_time,
)
from cdbp_nova.rules.trees import ZONE_KEY

_DAY = 86400
_USUAL_DAYS, _MOST_DAYS = 30, 366
# Blazar refuses a start in a minute that has passed, so an offer leaves this long to book it.
_SECONDS_TO_BOOK = 30

_REQUIRED = {VIRTUAL_INSTANCE: ("vcpus", "memory_mb", "disk_gb"), FLAVOR_INSTANCE: ("flavor_id",)}
_DEFAULTS: Mapping[str, Mapping[str, Any]] = {
    VIRTUAL_INSTANCE: {"amount": 1, "affinity": None, "resource_properties": ""},
    FLAVOR_INSTANCE: {"amount": 1, "affinity": None},
    PHYSICAL_HOST: {
        **dict.fromkeys(("min", "max", "amount"), 1),
        **dict.fromkeys(HOST_PROPERTIES, ""),
        "before_end": "default",
    },
}


def answer(runtime: Runtime, query: Mapping[str, str]) -> dict[str, Any]:
    query = dict(query)
    parameters.require(query, "duration", "resource_type")
    minutes = parameters.integer(query.pop("duration"), "duration", 1, _MOST_DAYS * 24 * 60)
    length = minutes * MINUTE
    first, end, last = _window(query.pop("start", None), query.pop("end", None), length)
    values = _reservation(runtime, query)
    if cause := why_too_long(runtime, first, first + length):
        raise InvalidInput(cause)
    if private := parameters.private_properties(values):
        raise InvalidInput(f"These properties are not public: {', '.join(private):.200}.")
    asked = timelines.requested("asked", values, first, first + length)
    runtime.timelines.refresh()
    caller = context.current()
    runtime.limits.read(caller.project_id, caller)
    with runtime.turns.taken(caller.project_id, in_vain=True):
        allowance, holds = runtime.limits.allowance(caller.project_id), holds_of([asked])
        if breach := allowance.alone(holds):
            runtime.limits.require_known(caller.project_id)
            raise LoggedOverLimit(OverLimit(limits.words(allowance, breach, holds)))
        forecast = Forecast(runtime.timelines.read(first), [asked], first)
        start = forecast.earliest_start(
            last,
            question_solver(runtime, [asked]),
            functools.partial(allowance.allows, holds),
            allowance.starts(holds, first, last),
        )
        free = [
            {"start": spelled(since), "end": spelled(until), "amount": amount}
            for since, until, amount in forecast.free(end)
        ]
    return {"earliest_start": None if start is None else spelled(start), "free": free}


def _window(start: str | None, end: str | None, length: float) -> tuple[float, float, float]:
    """Its start and end, and the last start that a lease may have."""
    minute = timeutils.utcnow_ts() // MINUTE * MINUTE
    first = soonest_start() if start in (None, "now") else max(parsed_date(start), minute)
    if end is None:
        return first, first + _USUAL_DAYS * _DAY, first + _USUAL_DAYS * _DAY - MINUTE
    if (until := parsed_date(end)) <= first:
        raise InvalidInput("end must be later than start, and than now.")
    if until - first > _MOST_DAYS * _DAY:
        raise InvalidInput(f"The window may span at most {_MOST_DAYS} days.")
    return first, until, until - length


def _reservation(runtime: Runtime, query: dict[str, str]) -> dict[str, Any]:
    kind = query.pop("resource_type")
    if kind not in _DEFAULTS or kind not in runtime.plugins:
        raise InvalidInput(f"No availability is known for the type {kind!r:.80}.")
    if unknown := sorted(query.keys() - {ZONE_KEY, *_DEFAULTS[kind], *_REQUIRED.get(kind, ())}):
        raise InvalidInput(f"{kind} takes no parameter {', '.join(unknown):.200}.")
    values = {**_DEFAULTS[kind], **query, "resource_type": kind}
    if kind == PHYSICAL_HOST:
        values["min"] = query.get("min", values["amount"])
        values["max"] = query.get("max", values["min"])
    try:
        return runtime.plugins[kind].checked(values)
    except ServiceError:
        raise ServiceBusy("Nova does not answer. Try again later.") from None


def why_too_long(runtime: Runtime, start: float, end: float) -> str | None:
    """Blazar's other filter calls a service that may charge for a lease, so it is not asked."""
    for limit in runtime.listeners.duration_limits:
        try:
            limit.check_create({"project_id": context.current().project_id}, dates(start, end))
        except MaxLeaseDurationException as error:
            return str(error)
    return None


def question_solver(runtime: Runtime, asked: Sequence[Reservation]) -> LimitedSolver | None:
    """With less than a booking has, so that the booking finds the same repack."""
    if any(each.resource_type not in runtime.packed_types for each in asked):
        return None
    options = CONF.cdbp_blazar
    return LimitedSolver.within(min(options.availability_time_limit, options.repack_time_limit / 4))


def soonest_start() -> float:
    return (timeutils.utcnow_ts() + _SECONDS_TO_BOOK) // MINUTE * MINUTE


def parsed_date(text: Any) -> float:
    with contextlib.suppress(TypeError, ValueError):
        if (moment := unix_time(timeutils.parse_strtime(text, "%Y-%m-%d %H:%M"))) < LAST_DATE:
            return moment
    raise InvalidDate(date=str(text)[:80], date_format="YYYY-MM-DD HH:MM")


def dates(start: float, end: float) -> dict[str, datetime.datetime]:
    return {"start_date": blazar_date(start), "end_date": blazar_date(end)}

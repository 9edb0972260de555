"""The manager's answers about the future: to a question, and in a refusal. They name no host."""

import contextlib
import datetime
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from blazar import context
from blazar import exceptions as blazar_exceptions
from blazar.config import CONF
from blazar.db import api as db_api
from blazar.db import exceptions as db_exceptions
from blazar.db.sqlalchemy import facade_wrapper, models
from blazar.enforcement import exceptions as enforcement_exceptions
from blazar.enforcement.filters import MaxLeaseDurationFilter
from blazar.manager import exceptions
from oslo_utils import timeutils

from cdbp_nova.blazar import parameters, tables, wishes
from cdbp_nova.blazar.best_fit import best_fit
from cdbp_nova.blazar.book import Book, Booking
from cdbp_nova.blazar.forecast import MINUTE, Forecast
from cdbp_nova.model import FOREVER
from cdbp_nova.rules.blazar import (
    FLAVOR_INSTANCE,
    HOST_TYPES,
    PHYSICAL_HOST,
    VIRTUAL_INSTANCE,
    blazar_date,
    spelled,
    unix_time,
)

_DAY = 86400
_USUAL_DAYS, _MOST_DAYS = 30, 366
_LAST_DATE = datetime.datetime(9000, 1, 1, tzinfo=datetime.UTC).timestamp()
_DATE_FORMAT = "%Y-%m-%d %H:%M"
# Blazar refuses a start in a minute that has passed, so an offer leaves this long to book it.
_SECONDS_TO_BOOK = 30
_SECONDS_TO_QUEUE = 10
_REFUSAL = "Not enough hosts available"

_KEYS: Mapping[str, Mapping[str, Any]] = {
    VIRTUAL_INSTANCE: {
        **dict.fromkeys(("vcpus", "memory_mb", "disk_gb"), ...),
        "amount": 1,
        "affinity": None,
        "resource_properties": "",
    },
    FLAVOR_INSTANCE: {"flavor_id": ..., "amount": 1, "affinity": None},
    PHYSICAL_HOST: {
        "min": None,
        "max": None,
        "amount": 1,
        "before_end": "default",
        **dict.fromkeys(parameters.HOST_PROPERTIES, ""),
    },
}
"""By resource type, the keys of a question with their defaults. ``...`` marks a required one."""

_turn = threading.Lock()


def answer(manager: Any, query: Mapping[str, str]) -> dict[str, Any]:
    """For ``GET /v1/availability``."""
    query = dict(query)
    minutes = parameters.integer(_take(query, "duration"), "duration", 1, _MOST_DAYS * 24 * 60)
    length = minutes * MINUTE
    first, end, last = _window(query.pop("start", None), query.pop("end", None), length)
    values = _reservation(manager, query) | _dates(first, length)
    _check_duration(manager, values)
    wish = _wish(manager, "wish", values)
    with _one_at_a_time():
        try:
            forecast = Forecast(tables.read_book(), [wish], first)
        except db_exceptions.BlazarDBException:
            raise exceptions.MalformedParameter(param="properties (unknown to Blazar)") from None
        start = forecast.earliest_start(last, _repack_seconds(manager, [wish]))
        free = [
            {"start": spelled(since), "end": spelled(until), "amount": amount}
            for since, until, amount in forecast.free(end)
        ]
    return {"earliest_start": None if start is None else spelled(start), "free": free}


def _take(query: dict[str, str], key: str) -> str:
    if key not in query:
        raise exceptions.MissingParameter(param=key)
    return query.pop(key)


def _window(start: str | None, end: str | None, length: float) -> tuple[float, float, float]:
    """Its start and end, and the last start that a lease may have."""
    now = timeutils.utcnow_ts()
    first = _soonest() if start in (None, "now") else max(_parsed(start), now // MINUTE * MINUTE)
    if end is None:
        return first, first + _USUAL_DAYS * _DAY, first + _USUAL_DAYS * _DAY - MINUTE
    if (until := _parsed(end)) <= first:
        raise blazar_exceptions.InvalidInput("end must be later than start, and than now.")
    if until - first > _MOST_DAYS * _DAY:
        raise blazar_exceptions.InvalidInput(f"The window may span at most {_MOST_DAYS} days.")
    return first, until, until - length


def _reservation(manager: Any, query: dict[str, str]) -> dict[str, Any]:
    kind = _take(query, "resource_type")
    plugin = manager.plugins.get(kind)
    # What the stock whole-host plugin admits is what fits without a repack.
    if not (getattr(plugin, "packs", False) or (plugin and kind == PHYSICAL_HOST)):
        raise blazar_exceptions.InvalidInput(f"No availability is known for the type {kind!r}.")
    if unknown := sorted(query.keys() - _KEYS[kind].keys()):
        raise blazar_exceptions.InvalidInput(f"{kind} takes no parameter {', '.join(unknown)}.")
    values = {**_KEYS[kind], **query, "resource_type": kind}
    if missing := [key for key, value in values.items() if value is ...]:
        raise exceptions.MissingParameter(param=", ".join(missing))
    if kind == PHYSICAL_HOST:
        values["min"] = query.get("min", values["amount"])
        values["max"] = query.get("max", values["min"])
    return values


def _check_duration(manager: Any, dates: Mapping[str, Any]) -> None:
    """Blazar's other filter calls a service that may charge for a lease, so it is not asked."""
    for each in manager.enforcement.enabled_filters:
        if isinstance(each, MaxLeaseDurationFilter):
            try:
                each.check_create({"project_id": context.current().project_id}, dates)
            except enforcement_exceptions.MaxLeaseDurationException as error:
                raise blazar_exceptions.InvalidInput(str(error)) from None


def refusal(
    manager: Any,
    reservations: Sequence[Mapping[str, Any]],
    start: datetime.datetime,
    end: datetime.datetime,
    lease_id: str | None = None,
) -> str:
    """The words for a lease that has no room. ``lease_id`` names it if it exists, unstarted."""
    asked, length = unix_time(start), (end - start).total_seconds()
    on_hosts = [each for each in reservations if each["resource_type"] in HOST_TYPES]
    rest = [each for each in reservations if each not in on_hosts]
    wanted = [
        _wish(manager, f"wish-{number}", {**each, **_dates(asked, length)})
        for number, each in enumerate(on_hosts)
    ]

    def rest_fits(moment: float) -> bool:
        try:
            for each in rest:
                plugin = manager.plugins[each["resource_type"]]
                plugin.allocation_candidates({**each, **_dates(moment, length)})
        except exceptions.NotEnoughFloatingIPAvailable:
            return False
        return True

    with _one_at_a_time():
        book = tables.read_book(ask_cloud=False)
        book = book.only(lambda booking: not lease_id or booking.lease_id != lease_id)
        # The start that was asked for has just been refused.
        forecast = Forecast(book, wanted, max(asked + MINUTE, _soonest()))
        seconds, more = _repack_seconds(manager, wanted), _address_releases() if rest else []
        found = forecast.earliest_start(_LAST_DATE, seconds, rest_fits, more)
    if found is not None:
        return f"{_REFUSAL}. The earliest start at which it fits is {spelled(found)} (UTC)."
    return f"{_REFUSAL}. No date will do: {_obstacle(book, wanted)}."


def refusal_of_update(manager: Any, lease_id: str, values: Mapping[str, Any]) -> str:
    """``values`` are the request's, with the dates as Blazar has parsed them."""
    lease = db_api.lease_get(lease_id)
    if lease["status"] != "PENDING":
        return f"{_REFUSAL}. No date will do: the lease has started, so it cannot start later."
    changes = {change["id"]: change for change in values.get("reservations", [])}
    reservations = [
        row | changes.get(row["id"], {})
        for row in lease["reservations"]
        if row["resource_type"] in HOST_TYPES
    ]
    return refusal(manager, reservations, values["start_date"], values["end_date"], lease_id)


def _obstacle(book: Book, wanted: Sequence[Booking]) -> str:
    empty = book.only(lambda booking: False)
    for wish in wanted:
        if (most := len(best_fit(empty, wish))) < wish.amount:
            what = "VMs" if wish.needs else "hosts"
            if most:
                return f"even an empty cloud has room for only {most} of these {wish.amount} {what}"
            if wish.needs and wish.needs.policy and wish.amount > 1:
                return f"no working host can take these {what} with the affinity asked for"
            return "no working host is large enough and has the properties asked for"
    if Forecast(empty, wanted, _soonest()).earliest_start(FOREVER, 0) is None:
        return "even an empty cloud has no room for all these reservations together"
    return "the room is taken by servers or leases that have no end"


def _wish(manager: Any, name: str, values: Mapping[str, Any]) -> Booking:
    kind = values["resource_type"]
    if kind == PHYSICAL_HOST:
        values = parameters.checked_hosts(values)
    # An existing reservation has its flavor already, and the one that it names is private.
    elif not (kind == FLAVOR_INSTANCE and values.get("resource_id")):
        values = manager.plugins[kind].checked(values)
    return wishes.wish(name, kind, values)


def _repack_seconds(manager: Any, wanted: Sequence[Booking]) -> float:
    if not all(getattr(manager.plugins[wish.resource_type], "packs", False) for wish in wanted):
        return 0
    options = CONF.cdbp_blazar
    return min(options.availability_time_limit, options.repack_time_limit / 4)


def _address_releases() -> list[float]:
    """When each floating IP that is booked becomes free."""
    query = sa.select(models.Lease.end_date).join(models.Reservation)
    with facade_wrapper.session_for_read() as session:
        ends = session.scalars(query.join(models.FloatingIPAllocation)).all()
    return [unix_time(end) + CONF.cleaning_time * MINUTE for end in ends]


@contextlib.contextmanager
def _one_at_a_time() -> Iterator[None]:
    """Bookings wait for no answer, and share the processor with at most one."""
    if not _turn.acquire(timeout=_SECONDS_TO_QUEUE):
        raise blazar_exceptions.Timeout("The reservation service is busy. Try again later.")
    try:
        yield
    finally:
        _turn.release()


def _soonest() -> float:
    return (timeutils.utcnow_ts() + _SECONDS_TO_BOOK) // MINUTE * MINUTE


def _parsed(text: Any) -> float:
    with contextlib.suppress(ValueError):
        if (moment := unix_time(timeutils.parse_strtime(text, _DATE_FORMAT))) < _LAST_DATE:
            return moment
    raise exceptions.InvalidDate(date=text, date_format="YYYY-MM-DD HH:MM")


def _dates(start: float, length: float) -> dict[str, datetime.datetime]:
    return {"start_date": blazar_date(start), "end_date": blazar_date(start + length)}

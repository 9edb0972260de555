"""The words for a lease that has no room. Any date in them would be accepted. No host is named."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from blazar.config import CONF
from blazar.manager.exceptions import NotEnoughFloatingIPAvailable
from oslo_log import log

from cdbp_nova.blazar import parameters, timelines
from cdbp_nova.blazar.operations.availability import (
    dates,
    question_solver,
    soonest_start,
    why_too_long,
)
from cdbp_nova.blazar.repository import reservations
from cdbp_nova.blazar.repository.records import LeaseRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.model import Pool
from cdbp_nova.model.text import printable
from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.amendment import Amendment
from cdbp_nova.reservations.best_fit import best_fit
from cdbp_nova.reservations.forecast import Forecast, latest_end
from cdbp_nova.reservations.limits import Allowance, holds_of
from cdbp_nova.reservations.reservation import Reservation, WholeHosts
from cdbp_nova.reservations.rooms import MINUTE
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.reservations.usage import Usage
from cdbp_nova.rules.blazar import HOST_TYPES, LAST_DATE, spelled

LOG = log.getLogger(__name__)

_REFUSAL = "Not enough hosts available"
_PRIVATE = f"{_REFUSAL}. No date is given, since the lease names properties that are not public."

Rows = Sequence[Mapping[str, Any]]


def log_refusal(project_id: str | None, asked: Sequence[Reservation]) -> None:
    """For the operator. The reservations are those of one lease."""
    LOG.info(
        "No room for project %s from %s to %s (UTC): %s",
        project_id,
        spelled(asked[0].start),
        spelled(asked[0].end),
        printable(" and ".join(map(_size, asked))),
    )


def log_limit(project_id: str | None, words: str) -> None:
    LOG.info("Project %s is refused: %s", project_id, words)


def _size(reservation: Reservation) -> str:
    needs = reservation.needs
    if isinstance(needs, WholeHosts):
        return f"{reservation.amount} x whole host"
    size = ",".join(f"{name}={amount}" for name, amount in sorted(needs.resources.items()))
    return f"{reservation.amount} x {size}"


def of_lease(
    runtime: Runtime,
    rows: Rows,
    start: float,
    end: float,
    allowance: Allowance,
    lease_id: str | None = None,
) -> str:
    """``lease_id`` names the lease if it exists, unstarted."""
    if any(map(parameters.private_properties, rows)):
        return _PRIVATE
    if cause := why_too_long(runtime, start, end):
        return f"{_REFUSAL}. No date will do: {cause}"
    on_hosts = [each for each in rows if each["resource_type"] in HOST_TYPES]
    rest = [each for each in rows if each not in on_hosts]
    asked = [timelines.requested(f"asked-{n}", each, start, end) for n, each in enumerate(on_hosts)]

    def rest_fits(moment: float) -> bool:
        try:
            for each in rest:
                plugin = runtime.plugins[each["resource_type"]]
                plugin.allocation_candidates({**each, **dates(moment, moment + end - start)})
        except NotEnoughFloatingIPAvailable:
            return False
        return allowance.allows(holds_of(asked), moment, lease_id)

    # The start that was asked for has just been refused.
    first = max(start + MINUTE, soonest_start())
    timeline = runtime.timelines.read(first).only(
        lambda each: not lease_id or each.lease_id != lease_id
    )
    releases = (
        [end + CONF.cleaning_time * MINUTE for end in reservations.address_ends()] if rest else []
    )
    releases += allowance.starts(holds_of(asked), first, LAST_DATE, lease_id)
    solver = question_solver(runtime, asked)
    found = Forecast(timeline, asked, first).earliest_start(LAST_DATE, solver, rest_fits, releases)
    if found is not None:
        return f"{_REFUSAL}. The earliest start at which it fits is {spelled(found)} (UTC)."
    return f"{_REFUSAL}. No date will do: {_obstacle(timeline, asked)}."


def of_change(
    runtime: Runtime, lease: LeaseRecord, rows: Rows, amendment: Amendment, allowance: Allowance
) -> str:
    if lease.started:
        return f"{_REFUSAL}. No date will do: the lease has started, so it cannot start later."
    return of_lease(runtime, rows, amendment.start, amendment.end, allowance, lease.id)


def of_extension(runtime: Runtime, lease: LeaseRecord, rows: Rows, amendment: Amendment) -> str:
    if any(map(parameters.private_properties, rows)):
        return _PRIVATE
    timeline = runtime.timelines.read(lease.start, amendment.end, lease.id)

    def admits(end: float) -> bool:
        changes = [
            dataclasses.replace(c, reservation=c.reservation._replace(end=end))
            for c in amendment.changes
        ]
        shorter = dataclasses.replace(amendment, end=end, changes=changes)
        return not why_too_long(runtime, lease.start, end) and shorter.decide(timeline) is not None

    end = latest_end(admits, lease.end, amendment.end)
    return f"{_REFUSAL}. The latest end at which it fits is {spelled(end)} (UTC)."


def _obstacle(timeline: Timeline, asked: Sequence[Reservation]) -> str:
    empty = timeline.expecting(asked).only(lambda each: False)
    if admit(empty, asked) is not None:
        return "the room is taken by servers or leases that have no end"
    return why_never(timeline, asked) or (
        "a host that it needs is out of service. Try again once that is back"
    )


def why_never(timeline: Timeline, asked: Sequence[Reservation]) -> str | None:
    """``None`` if they would fit an empty cloud in which every host works."""
    empty = timeline.expecting(asked).only(lambda each: False)
    repaired = Pool(tuple(dataclasses.replace(host, enabled=True) for host in empty.pool.hosts))
    if admit(dataclasses.replace(empty, pool=repaired), asked) is not None:
        return None
    for each in asked:
        what = "hosts" if each.whole_hosts else "VMs"
        if (room := len(best_fit(empty, Usage(empty), each))) >= each.amount:
            continue
        if room:
            return f"even an empty cloud has room for only {room} of these {each.amount} {what}"
        if each.policy and each.amount > 1:
            return f"no working host can take these {what} with the affinity asked for"
        zoned = each.whole_hosts and any(tree.has_zone for tree in empty.trees.values())
        return "no working host is large enough and has the properties asked for" + zoned * (
            ". A host in an availability zone cannot be reserved as a whole"
        )
    return "even an empty cloud has no room for all these reservations together"

"""Reservations in Unix time, with their cleaning time."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

from oslo_config import cfg

from cdbp_nova.model import Request
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.sources.protocols import Leases

_FIRST_UNIX_TIME = 10**9


@dataclass(frozen=True)
class DatedLeases:
    """A lease source's requests, with the times that relative ones have been given."""

    reservations: Mapping[str, Request]
    """By id, in the source's order, including those that have ended."""
    origin: float | None
    starts: Mapping[str, float]


def in_unix_time(
    leases: Leases, options: cfg.ConfigOpts, earlier: PlanNotes, now: float
) -> DatedLeases:
    """``earlier`` holds the origin and the starts that were given before, which stand."""
    configured, cleaning_time = options.time_origin, options.cleaning_time
    first_read = math.floor(now) if earlier.origin is None else earlier.origin
    origin = None

    def unix(time: float) -> float:
        nonlocal origin
        if leases.dated:
            return time
        if configured is not None:
            return time + configured
        if time >= _FIRST_UNIX_TIME:
            return time
        origin = first_read
        return time + first_read

    reservations, starts = {}, {}
    for request in leases.requests:
        if request.starts_now:
            start = starts[request.id] = earlier.starts.get(request.id, math.floor(now))
        else:
            start = unix(request.start)
        floating = request.id in leases.floating_ends
        end = start + (request.end - request.start) if floating else unix(request.end)
        if start < end:
            reservations[request.id] = dataclasses.replace(
                request, start=float(start), end=float(end + cleaning_time)
            )
    return DatedLeases(reservations, origin, starts)

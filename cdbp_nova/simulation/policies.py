"""The ways of serving bookings that are compared, and the windows that are assumed."""

import random
from collections.abc import Sequence
from dataclasses import dataclass

from cdbp_nova.model.history import Booking


@dataclass(frozen=True)
class Policy:
    name: str
    description: str
    packs: bool = True
    queues: bool = False
    notice: float = 0
    reclaim_after: float | None = None
    """In seconds, as is the notice."""


def side_by_side(notice: float, reclaim_after: float | None) -> list[Policy]:
    """Each adds one thing to the one before it."""
    policies = [
        Policy("stock", "first fit, or refuse", packs=False),
        Policy("packing", "our plugins, with fixed dates"),
        Policy("queue", "also flexible starts and a waiting list", queues=True, notice=notice),
    ]
    if reclaim_after:
        words = "also taking back what is unused"
        policies.append(Policy("reclaiming", words, True, True, notice, reclaim_after))
    return policies


def with_windows(
    bookings: Sequence[Booking], window: float | None, flexible: float, seed: int
) -> list[Booking]:
    """That share of the projects gives a window. A booking's own is never made wider."""
    projects = sorted({each.project_id for each in bookings})
    chosen = set(random.Random(seed).sample(projects, round(flexible * len(projects))))

    def latest_start(booking: Booking) -> float | None:
        given = None if window is None else booking.start + window
        latest = min((t for t in (given, booking.latest_start) if t is not None), default=None)
        return latest if booking.project_id in chosen else None

    return [each._replace(latest_start=latest_start(each)) for each in bookings]

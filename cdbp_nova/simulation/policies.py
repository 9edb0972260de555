"""The ways of serving bookings that are compared, and the windows and growth that are assumed."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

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


def with_growth(bookings: Sequence[Booking], growth: float) -> list[Booking]:
    """With copies of an even sample at the same dates, so that hours and peaks grow alike."""

    def stratum(each: Booking) -> tuple[object, ...]:
        asked = sorted(each.resources.items()), sorted(each.traits), each.zone or ""
        return not each.hours, asked, each.amount * each.kept, each.created

    grown, ids, share = list(bookings), {each.id for each in bookings}, Fraction(str(growth))
    for seen, each in enumerate(sorted(bookings, key=stratum) if growth else (), 1):
        key = each.id
        while len(grown) - len(bookings) < math.floor(seen * share + Fraction(1, 2)):
            while key in ids:
                key += "+"
            ids.add(key)
            grown.append(each._replace(id=key))
    return grown

"""How much each project has lately had, which orders the queue."""

from collections.abc import Iterable
from typing import NamedTuple

from cdbp_nova.reservations.repack import PooledHosts
from cdbp_nova.reservations.reservation import Reservation

LATELY = 7 * 86400
"""In seconds."""


class Holding(NamedTuple):
    """A lease, from its start to its real end."""

    start: float
    end: float
    share: float


def share_of(pooled: PooledHosts, reservations: Iterable[Reservation]) -> float:
    """Of the whole pool, by the resource of which each takes most: its dominant share."""
    return sum(
        each.amount
        * max(n / (pooled.capacity.get(name) or n or 1) for name, n in pooled.size_of(each).items())
        for each in reservations
    )


def lately_had(holdings: Iterable[Holding], now: float) -> float:
    """In seconds of the whole pool."""
    return sum(h.share * max(0, min(h.end, now) - max(h.start, now - LATELY)) for h in holdings)

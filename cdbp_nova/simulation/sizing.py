"""How many hosts a policy needs to serve as many bookings as another."""

import collections
import itertools
from collections.abc import Callable

from cdbp_nova.model import Host, Pool

MOST_GROWTH = 4
"""No fleet is tried that is more than this many times the given one."""
_PRECISION = 0.05
"""As a share of the given fleet."""


def grown(pool: Pool, count: int) -> Pool:
    """Its working hosts, and copies of them in the same mix, up to that count."""
    working = [host for host in pool.hosts if host.enabled]
    totals, seen = collections.Counter(h.type.shape for h in working), collections.Counter[object]()

    def place_in_its_type(host: Host) -> float:
        seen[host.type.shape] += 1
        return (seen[host.type.shape] - 0.5) / totals[host.type.shape]

    mix = itertools.cycle(sorted(working, key=place_in_its_type))
    longest = max(len(host.name) for host in working)  # So that no name is there already.
    added = (Host(f"{'+' * longest}{n}", next(mix).type) for n in range(count - len(working)))
    return Pool((*working, *added))


def hosts_needed(given: int, is_enough: Callable[[int], bool]) -> int | None:
    """More than the given number, which is too few. ``None`` if no fleet that is tried will do.

    A replay that fails stops early, so the search comes from below.
    """
    few, step = given, max(1, round(given * _PRECISION))
    precision = step
    while not is_enough(enough := min(few + step, given * MOST_GROWTH)):
        if enough == given * MOST_GROWTH:
            return None
        few, step = enough, max(step, (enough - given) // 2)
    while enough - few > precision:
        middle = (few + enough) // 2
        few, enough = (few, middle) if is_enough(middle) else (middle, enough)
    return enough

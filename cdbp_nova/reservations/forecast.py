"""When a lease would fit, and how much room there is over time, by the rules of admission."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

from cdbp_nova.model import FOREVER
from cdbp_nova.model.resources import how_many_fit
from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.repack import PooledHosts, Solver
from cdbp_nova.reservations.reservation import Reservation
from cdbp_nova.reservations.rooms import MINUTE, Rooms, Steps, next_minute
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.reservations.usage import Usage, capacity_of

# Reservations that each fit alone may still not fit together. After this many such starts, only
# the one after all other leases is tried.
_MOST_MISSES = 20
_MOST_REPACKS = 8
"""Each has half the budget of the one before."""
_IN_CELLS = "room in cells"


class Forecast:
    """For the reservations of one lease, at any start from ``first`` on. It changes nothing."""

    def __init__(self, timeline: Timeline, requested: Sequence[Reservation], first: float) -> None:
        self._timeline = timeline.expecting(requested).without({each.id for each in requested})
        self._requested, self._first = requested, first
        self._length = requested[0].end - requested[0].start
        self._rooms = self._rooms_beside(self._timeline)

    def free(self, end: float) -> Iterator[tuple[float, float, int]]:
        """Periods, each with how many slots of the first reservation a lease for it could have."""
        length = MINUTE + self._timeline.cleaning_time
        steps = self._rooms[0].counts(length, self._requested[0].policy)
        for (start, count), (until, _) in itertools.pairwise([*steps, (FOREVER, 0)]):
            if start < end:
                yield start, min(until, end), count

    def earliest_start(
        self,
        last: float,
        solver: Solver | None = None,
        rest_fits: Callable[[float], bool] = lambda start: True,
        more_starts: Iterable[float] = (),
    ) -> float | None:
        """Up to ``last``. ``rest_fits`` judges the lease's other reservations at a start.

        It may change its mind only at one of ``more_starts``.
        """
        as_it_is, cleaning = self._counts(self._rooms), self._timeline.cleaning_time
        ends = {
            *(each.end + cleaning for each in self._timeline.reservations.values()),
            *more_starts,
        }
        later = {next_minute(end) for end in ends if self._first < end < FOREVER}
        starts = sorted(start for start in later | {self._first} if start <= last)
        parts = (solver.part(0.5**n) for n in range(1, _MOST_REPACKS + 1) if solver)
        misses, part = 0, next(parts, None)
        for start in starts:
            if self._enough(as_it_is, start):
                if misses >= _MOST_MISSES and start != starts[-1]:
                    continue
                # The counts are exact for one reservation.
                if rest_fits(start) and (len(self._requested) == 1 or self._admits(start, part)):
                    return start
                misses += 1
            elif part and not part.exhausted and self._hopeful(start) and rest_fits(start):
                if self._admits(start, part):
                    return start
            else:
                continue
            part = next(parts, None)
        return None

    def _admits(self, start: float, solver: Solver | None) -> bool:
        moved = [each._replace(start=start, end=start + self._length) for each in self._requested]
        return admit(self._timeline, moved, solver) is not None

    def _enough(self, counts: Sequence[Steps], start: float) -> bool:
        return all(
            steps[bisect.bisect_right(steps, (start, math.inf)) - 1][1] >= each.amount
            for each, steps in zip(self._requested, counts, strict=True)
        )

    def _hopeful(self, start: float) -> bool:
        return all(self._enough(bound, start) for bound in self._bounds)

    @cached_property
    def _bounds(self) -> list[list[Steps]]:
        """On what a repack can reach: by what cannot move, and by the whole pool."""
        timeline, pooled = self._timeline, PooledHosts(self._timeline)
        loads = [(0, *load) for load in pooled.loads(timeline.reservations.values())]
        length = self._length + timeline.cleaning_time
        by_pool = [
            Rooms.of(self._first, pooled.size_of(each), [pooled.capacity], loads).counts(length)
            for each in self._requested
        ]
        fixed = timeline.only(lambda each: not each.movable)
        return [by_pool, self._counts(self._rooms_beside(fixed))]

    def _counts(self, rooms: Sequence[Rooms]) -> list[Steps]:
        length = self._length + self._timeline.cleaning_time
        return [
            r.counts(length, each.policy) for each, r in zip(self._requested, rooms, strict=True)
        ]

    def _rooms_beside(self, timeline: Timeline) -> list[Rooms]:
        usage, cleaning, known = Usage(timeline), timeline.cleaning_time, []
        for each in self._requested:
            hosts = timeline.suitable(each)
            loads = [
                (number, slot.start, slot.end + cleaning, usage.size_of(slot))
                for number, host in enumerate(hosts)
                for slot in usage.slots_on(host.name)
            ]
            size, capacities = usage.size_of(each), list(map(capacity_of, hosts))
            for number, host in enumerate(hosts if each.guest else ()):
                # As one more resource, of which each company takes what it does not leave.
                most = how_many_fit(size, capacities[number], {})
                (_, _, most), *rest = usage.rooms_in_cells(
                    each, host.name, most, self._first, FOREVER
                )
                capacities[number] = {**capacities[number], _IN_CELLS: most}
                loads += [(number, since, until, {_IN_CELLS: most - n}) for since, until, n in rest]
            size = {**size, _IN_CELLS: int(bool(each.guest))}
            known.append(Rooms.of(self._first, size, capacities, loads))
        return known


def latest_end(admits: Callable[[float], bool], end: float, refused: float) -> float:
    """The last minute before ``refused`` until which a lease that has ``end`` can be extended."""
    minutes = range(int(end) + MINUTE, int(refused), MINUTE)
    return end + MINUTE * bisect.bisect_left(minutes, True, key=lambda each: not admits(each))

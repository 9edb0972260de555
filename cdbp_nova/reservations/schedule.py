"""A timeline that changes in place, for the many small questions that a queue asks.

Arrays tell at which starts, and on which hosts, sizes fit. ``admit`` then decides among those few
hosts, by all the rules.
"""

import bisect
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from cdbp_nova.model import Policy, Pool
from cdbp_nova.model.whole_hosts import SHARE
from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.reservation import Moves, Reservation
from cdbp_nova.reservations.rooms import MINUTE, Rooms, Steps, next_minute
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.reservations.usage import capacity_of
from cdbp_nova.rules.sparing import devices_left, idle_classes

_Floats: TypeAlias = npt.NDArray[np.float64]
_Numbers: TypeAlias = npt.NDArray[np.intp]
_SPARE_HOSTS = 1
"""``admit`` is first shown this many hosts more than it needs."""
_MOST_KINDS = 256


@dataclass
class _Kind:
    """What is worked out for the slots of one size, by host and step."""

    size: _Floats
    devices: _Floats
    """By class, 1 for the scarce ones that it uses."""
    suits: npt.NDArray[np.bool_]
    shunned: _Floats
    """By host, how much a slot should keep off it."""
    versions: npt.NDArray[np.int64]
    rooms: _Floats
    lasts: _Floats
    """Until when there is room for one without a break."""
    version: int = -1


class Schedule:
    """The timeline must be ``expecting`` all that will be asked of it."""

    def __init__(self, timeline: Timeline) -> None:
        self.bare = timeline.only(lambda each: False)
        self.hosts = hosts = timeline.pool.hosts
        self._numbers = {host.name: number for number, host in enumerate(hosts)}
        capacities = list(map(capacity_of, hosts))
        self._classes = sorted({SHARE}.union(*capacities))
        rows = [[each.get(name, 0) for name in self._classes] for each in capacities]
        self._capacities = np.array(rows, float).reshape(len(hosts), len(self._classes))
        self._slots: list[list[Reservation]] = [[] for _ in hosts]
        self._sizes: dict[object, tuple[object, list[int]]] = {}
        self._kinds: dict[object, tuple[object, _Kind]] = {}
        self._versions, self._version = np.zeros(len(hosts), np.int64), 0
        self._stale: set[int] = set()
        self._widen(4)
        for each in timeline.reservations.values():
            self.add(each)

    def add(self, reservation: Reservation) -> None:
        for number in map(self._numbers.__getitem__, reservation.hosts):
            self._slots[number].append(reservation)
            self._stale.add(number)

    def remove(self, reservation: Reservation) -> None:
        for number in map(self._numbers.__getitem__, set(reservation.hosts)):
            self._slots[number] = [r for r in self._slots[number] if r.id != reservation.id]
            self._stale.add(number)

    def timeline(self) -> Timeline:
        return self.bare.including(each for slots in self._slots for each in slots)

    def numbers_of(self, reservations: Iterable[Reservation]) -> list[int]:
        """Of their hosts."""
        return [self._numbers[host] for each in reservations for host in each.hosts]

    def beside(self, reservation: Reservation, number: int) -> list[Reservation]:
        """The slots that it would meet on the host with this number."""
        cleaning = self.bare.cleaning_time
        start, end = reservation.start - cleaning, reservation.end + cleaning
        return [each for each in self._slots[number] if each.start < end and start < each.end]

    def rooms(self, reservation: Reservation) -> _Floats:
        """By host, for how many of its slots there is room, judged by their size alone."""
        rooms = self._kind(reservation).rooms
        least = np.where(self._during(reservation, slice(None)), rooms, np.inf).min(axis=1)
        return self._within_policy(reservation, least)

    def fit(self, requested: Sequence[Reservation], among: Sequence[int] = ()) -> Moves | None:
        """Their hosts, with nothing else moved. The hosts ``among`` are tried first."""
        few, possible = set(among), set()
        for each in requested:
            rooms = self.rooms(each)
            if rooms.sum() < each.amount:
                return None
            ranked = self._ranked(each, rooms.nonzero()[0])
            enough = rooms[ranked].cumsum().searchsorted(max(each.amount, each.max_amount)) + 1
            few.update(() if among else ranked[: enough + _SPARE_HOSTS].tolist())
            possible.update(ranked.tolist())
        moves = admit(self._on(few, requested), requested)
        if moves is None and not possible <= few:
            moves = admit(self._on(possible, requested), requested)
        return moves

    def starts(
        self, requested: Sequence[Reservation], first: float, last: float
    ) -> Iterator[float]:
        """The minutes from which their sizes fit on other hosts than before, and the last one."""
        counts = []
        for each in requested:
            counts.append(self._counts(each, first, last))
            if not counts[-1]:
                return
        times = {last, *(time for steps in counts for time, _ in steps)}
        if any(each.guest for each in requested):
            # Room in cells may come free where the count stays the same.
            ends = self._times[(first < self._times) & (self._times <= last)]
            times.update(map(next_minute, ends.tolist()))
        for start in sorted(time for time in times if first <= time <= last):
            if all(
                steps[bisect.bisect_right(steps, (start, math.inf)) - 1][1] >= each.amount
                for each, steps in zip(requested, counts, strict=True)
            ):
                yield start

    def prospects(self, reservation: Reservation, first: float, last: float) -> _Floats:
        """By host, a figure that grows if it gains room in this window, or gains it sooner."""
        rooms = self._openings(reservation, first, last)
        return (rooms * (last + MINUTE - np.maximum(self._times[:, :-1], first)).clip(0)).max(
            axis=1, initial=0
        )

    def may_start_sooner(self, reservation: Reservation, first: float) -> bool:
        """A quick bound, for a reservation that holds its room."""
        start = reservation.start
        rooms = self._openings(reservation, first, start - MINUTE, needed_until=start)
        return bool(rooms.max(axis=1, initial=0).sum() >= reservation.amount)

    def _counts(self, reservation: Reservation, first: float, last: float) -> Steps:
        """Empty if there is no start."""
        most = self._openings(reservation, first, last).max(axis=1, initial=0)
        if self._within_policy(reservation, most).sum() < reservation.amount:
            return []
        rows, length = most.nonzero()[0], self._length(reservation)
        times, rooms = self._times[rows], self._kind(reservation).rooms[rows]
        steps = (times[:, 1:] > first) & (times[:, :-1] < last + length)
        known = Rooms.of_steps(first, steps.nonzero()[0], times[:, :-1][steps], rooms[steps])
        return known.counts(length, reservation.policy)

    def _openings(
        self, reservation: Reservation, first: float, last: float, needed_until: float = math.inf
    ) -> _Floats:
        """The room of each step in which one slot could start."""
        kind = self._kind(reservation)
        starts = np.maximum(self._times[:, :-1], first)
        ends = np.minimum(starts + self._length(reservation), needed_until)
        return kind.rooms * (
            (starts <= last) & (starts < self._times[:, 1:]) & (ends <= kind.lasts)
        )

    def _length(self, reservation: Reservation) -> float:
        return reservation.end - reservation.start + self.bare.cleaning_time

    def _during(self, reservation: Reservation, rows: slice | _Numbers) -> npt.NDArray[np.bool_]:
        times, end = self._times[rows], reservation.end + self.bare.cleaning_time
        return (times[:, :-1] < end) & (times[:, 1:] > reservation.start)

    def _within_policy(self, reservation: Reservation, rooms: _Floats) -> _Floats:
        if reservation.hosts and not reservation.movable:
            own = self.numbers_of([reservation])
            return np.minimum(rooms, np.bincount(own, minlength=len(rooms)))
        if reservation.policy is Policy.AFFINITY:
            return rooms * (rooms >= reservation.amount)
        return np.minimum(rooms, 1) if reservation.policy else rooms

    def _ranked(self, reservation: Reservation, rows: _Numbers) -> _Numbers:
        """Roughly as ``best_fit`` has them: devices spared, then the fullest, then by size."""
        if len(rows) <= 1 + _SPARE_HOSTS:
            return rows
        if reservation.whole_hosts and self.bare.shuffle_seed is not None:
            return np.random.default_rng(self.bare.shuffle_seed).permutation(rows)
        kind, capacities = self._kind(reservation), np.maximum(self._capacities[rows], 1)
        during = self._during(reservation, rows)[:, None, :]
        peaks = (self._loads[rows] * during).max(axis=2)
        fullness = (peaks / capacities) @ (kind.size > 0)
        shares = (kind.size / capacities).max(axis=1)
        size = capacities.sum(axis=1) if reservation.whole_hosts else shares
        unused = self._times[rows, 1] == np.inf
        left = (self._capacities[rows] - peaks) @ kind.devices
        return rows[np.lexsort((size, unused, -fullness, left, kind.shunned[rows]))]

    def _on(self, numbers: set[int], requested: Sequence[Reservation]) -> Timeline:
        """As much of the timeline as the requested reservations can meet on these hosts."""
        hosts = tuple(self.hosts[number] for number in sorted(numbers))
        held = {each.id: each for n in numbers for each in self.beside(requested[0], n)}
        in_use = frozenset(self.hosts[number].name for number in numbers if self._slots[number])
        return dataclasses.replace(self.bare, pool=Pool(hosts), reservations=held, in_use=in_use)

    def _size(self, reservation: Reservation) -> list[int]:
        key = id(reservation.needs), reservation.stand_in
        if key not in self._sizes:
            size = {SHARE: 1, **self.bare.size_of(reservation)}
            # The needs are kept, so that their identity is not used again.
            self._sizes[key] = reservation.needs, [size.get(name, 0) for name in self._classes]
        return self._sizes[key][1]

    def _kind(self, reservation: Reservation) -> _Kind:
        """Up to date."""
        while self._stale:
            self._measure(self._stale.pop())
        key = id(reservation.needs), reservation.resource_type
        if key not in self._kinds:
            if len(self._kinds) >= _MOST_KINDS:
                self._kinds.clear()
            self._kinds[key] = reservation.needs, self._new_kind(reservation)
        kind = self._kinds[key][1]
        if kind.version != self._version:
            rows, used = (kind.versions != self._versions).nonzero()[0], kind.size.nonzero()[0]
            free = (self._capacities[rows, :, None] - self._loads[rows])[:, used]
            rooms = np.floor((free / kind.size[used, None]).min(axis=1))
            kind.rooms[rows] = rooms = np.maximum(rooms, 0) * kind.suits[rows, None]
            full = np.where(rooms > 0, np.inf, self._times[rows, :-1])
            kind.lasts[rows] = np.minimum.accumulate(full[:, ::-1], axis=1)[:, ::-1]
            kind.versions, kind.version = self._versions.copy(), self._version
        return kind

    def _new_kind(self, reservation: Reservation) -> _Kind:
        bare, size = self.bare, self.bare.size_of(reservation)
        try:
            suitable = {host.name for host in bare.suitable(reservation)}
        except ValueError:
            suitable = set()
        shunned = [
            (host.name in bare.disabled) * 10**4
            + bare.spares_devices * 2 * len(idle_classes(size, host.type.resources))
            + (not bare.knows_cells(reservation, [host.name]))
            for host in self.hosts
        ]
        steps = self._times[:, 1:]
        return _Kind(
            np.array(self._size(reservation), float),
            np.array(
                [bare.spares_devices and devices_left(size, {n: 1}, {}) for n in self._classes]
            ),
            np.array([host.name in suitable for host in self.hosts], bool),
            np.array(shunned, float),
            np.full(len(self.hosts), -1),
            np.zeros_like(steps),
            np.zeros_like(steps),
        )

    def _measure(self, number: int) -> None:
        slots, cleaning = self._slots[number], self.bare.cleaning_time
        starts, ends = [each.start for each in slots], [each.end + cleaning for each in slots]
        times = np.array([-math.inf, *sorted({*starts, *ends})])
        if len(times) >= self._times.shape[1]:
            self._widen(len(times) + len(times) // 4 + 1)
            return
        self._times[number], self._loads[number] = np.inf, 0
        self._times[number, : len(times)] = times
        if slots:
            present = (np.array(starts)[:, None] <= times) & (times < np.array(ends)[:, None])
            sizes = np.array(list(map(self._size, slots)), float)
            self._loads[number, :, : len(times)] = sizes.T @ present
        self._version += 1
        self._versions[number] = self._version

    def _widen(self, steps: int) -> None:
        """A host's load holds from one of its times to the next. Spare steps begin at infinity."""
        self._times = np.full((len(self.hosts), steps + 1), np.inf)
        self._loads = np.zeros((len(self.hosts), len(self._classes), steps))
        self._stale = set(range(len(self.hosts)))
        self._kinds.clear()

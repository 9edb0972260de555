"""Who starts when: the earliest start, moving up into freed room, and making way."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.entry import Entry
from cdbp_nova.reservations.forecast import Forecast
from cdbp_nova.reservations.limits import Allowance, holds_of
from cdbp_nova.reservations.repack import Solver
from cdbp_nova.reservations.reservation import Moves
from cdbp_nova.reservations.rooms import MINUTE
from cdbp_nova.reservations.schedule import Schedule
from cdbp_nova.reservations.timeline import Timeline

LAST_CHANCE = 86400
"""An entry whose window closes within this many seconds goes before those that can wait."""
_MOST_MISSES = 20
"""Starts at which the sizes fit, and another rule then refuses."""
_DEPTH = 1
"""Those who make way may ask others to, and so on this many times."""
_STARTS = 3
"""At which way is sought for one entry."""
_BUDGET = 12
"""A search for a way tries nothing new once it has taken up this many entries."""
_SECOND_SEARCHES = 72
"""Divided by the number of hosts, for each round. A search for a way takes longer in a large pool,
so there it is repeated only for an entry that has new prospects."""
_COST_OF_NO_SLACK = 4


class Change(NamedTuple):
    before: Entry
    after: Entry


Prospects: TypeAlias = dict[str, npt.NDArray[np.float64]]
"""By waiting entry, the room that what is fixed left it when it last had a turn."""
Step: TypeAlias = list[Change]
"""Changes that hold only together. The first is the one for whose sake the others are made."""


class Queue:
    """The entries, and the unstarted leases whose hosts may change, beside all that is fixed.

    Each decision takes effect here at once. One that cannot be committed is undone.
    """

    def __init__(self, timeline: Timeline, entries: Iterable[Entry] = ()) -> None:
        """The timeline has the promised entries' reservations, and is ``expecting`` all others."""
        self.entries = {each.id: each for each in entries}
        self._owners = {r.id: key for key, each in self.entries.items() for r in each.reservations}
        self.schedule = Schedule(timeline)
        self._fixed = Schedule(timeline.without(self._owners.keys()))
        self._journal: Step = []
        self._budget = self._second_searches = 0
        self.prospects: Prospects = {}
        self.allowances: Mapping[str, Allowance] = {}
        """By project that has limits, with what it held when the timeline was read."""

    def book(self, entry: Entry, now: float, solver: Solver | None = None) -> Step:
        """The first answer. It is empty if there is no room, and the entry then waits."""
        self._put(entry)
        first, last = self._window(entry, now, first_answer=True)
        found = self._earliest(entry, first, last)
        sooner = found.start - MINUTE if found else last
        if not (solver and self._repack(entry, first, sooner, solver)):
            self._take_room(entry, found, first, last, now)
        return self._step_for(entry)

    def grant(self, entry: Entry, hosts: Moves) -> Step:
        """Give it hosts that the caller has chosen, at its own dates."""
        self._put(entry)
        self._change(entry.on(hosts))
        return self._step_for(entry)

    def serve(self, now: float, usage: Callable[[str], float]) -> Iterator[Step]:
        """Hand out the room that is free. The project whose ``usage`` is least goes first."""
        has_moved, self._second_searches = True, _SECOND_SEARCHES // len(self.schedule.hosts or [0])
        while has_moved:
            hopeful = [each for each in self.entries.values() if each.hopes(now)]
            had = {project: usage(project) for project in {each.project_id for each in hopeful}}
            hopeful.sort(key=lambda e: (e.latest > now + LAST_CHANCE, had[e.project_id], e.latest))
            has_moved = False
            for key in [each.id for each in hopeful]:
                if (entry := self.entries.get(key)) and self._improve(entry, now):
                    yield (step := self._step_for(entry))
                    # The room that it has left may suit one who has had a turn.
                    has_moved |= entry.promised and self.entries.get(key) == step[0].after

    def undo(self, step: Step) -> None:
        for change in step:
            self._put(change.before)

    def fix(self, key: str) -> None:
        """From now on the promised entry keeps its dates and its hosts."""
        for each in self.entries.pop(key).reservations:
            del self._owners[each.id]
            self._fixed.add(each)

    def release(self, entry: Entry) -> None:
        """It has ended or gone, whether it was waiting, promised or fixed."""
        was_fixed = self.entries.pop(entry.id, None) is None
        self.prospects.pop(entry.id, None)
        for each in entry.reservations:
            self._owners.pop(each.id, None)
            if entry.promised:
                self.schedule.remove(each)
            if was_fixed:
                self._fixed.remove(each)

    def allowance(self, entry: Entry) -> Allowance:
        """That of its project, with the entries where they are now."""
        if not (allowance := self.allowances.get(entry.project_id)):
            return Allowance()
        own = (each for each in self.entries.values() if each.project_id == entry.project_id)
        return allowance.holding({e.id: holds_of(e.reservations) * e.promised for e in own})

    def _window(
        self, entry: Entry, now: float, *, first_answer: bool = False
    ) -> tuple[float, float]:
        first, last = entry.window(now, first_answer=first_answer)
        return self._opening(entry, first, last), last

    def _opening(self, entry: Entry, first: float, last: float) -> float:
        """The first start that its project's limits allow, or one after ``last``."""
        if entry.project_id not in self.allowances:
            return first
        starts = self.allowance(entry).starts(holds_of(entry.reservations), first, last, entry.id)
        return next(starts, last + MINUTE)

    def _allowed(self, entry: Entry, start: float) -> Entry | None:
        """With that start, and with no more hosts than the limits leave it."""
        asked = entry.at(start)
        if entry.project_id not in self.allowances:
            return asked
        if (allowance := self.allowance(entry)).breach(holds_of(asked.reservations), entry.id):
            return None
        return asked._replace(reservations=tuple(allowance.capped(asked.reservations, entry.id)))

    def _improve(self, entry: Entry, now: float) -> bool:
        first, last = self._window(entry, now)
        if first > last:
            return False
        if not entry.promised:
            found = self._earliest(entry, first, last)
            if not (found or self._has_new_prospects(entry, first, last)):
                self._second_searches -= 1
                if self._second_searches < 0:
                    return False
            return self._take_room(entry, found, first, last, now)
        if not all(self.schedule.may_start_sooner(each, first) for each in entry.reservations):
            return False
        self._put(entry.lifted())
        found = self._earliest(entry, first, entry.start - MINUTE)
        self._put(entry)
        if found:
            self._change(found)
        return bool(found)

    def _has_new_prospects(self, entry: Entry, first: float, last: float) -> bool:
        before = self.prospects.get(entry.id)
        now = self.prospects[entry.id] = np.concatenate(
            [self._fixed.prospects(each, first, last) for each in entry.reservations]
        )
        return before is None or before.shape != now.shape or bool((now > before).any())

    def _take_room(
        self, entry: Entry, found: Entry | None, first: float, last: float, now: float
    ) -> bool:
        """Others make way only for one that has ``found`` no room."""
        if found:
            self._change(found)
            return True
        self._budget = _BUDGET
        return self._push_in(entry, first, last, now, frozenset())

    def _earliest(self, entry: Entry, first: float, last: float) -> Entry | None:
        """With nothing else moved. The entry must hold no room."""

        def starts() -> Iterator[float]:
            yield first
            if first < last:
                yield from self.schedule.starts(entry.reservations, first + MINUTE, last)

        for start in itertools.islice(starts(), _MOST_MISSES if first <= last else 0):
            if (asked := self._allowed(entry, start)) is None:
                return self._earliest(entry, self._opening(entry, start + MINUTE, last), last)
            if (hosts := self.schedule.fit(asked.reservations)) is not None:
                return asked.on(hosts)
        return None

    def _repack(self, entry: Entry, first: float, last: float, solver: Solver) -> bool:
        """Others change their hosts, and none its dates."""
        if first > last:
            return False
        timeline = self.schedule.timeline()
        start = Forecast(timeline, entry.at(first).reservations, first).earliest_start(last, solver)
        if start is None or (asked := self._allowed(entry, start)) is None:
            return False
        moves = admit(timeline, asked.reservations, solver)
        if not moves or not moves.keys() <= self._owners.keys():
            return False
        self._change(asked.on(moves))
        for key in sorted({self._owners[each] for each in moves} - {entry.id}):
            other = self.entries[key]
            self._change(other.on({r.id: r.hosts for r in other.reservations} | moves))
        return True

    def _push_in(
        self, entry: Entry, first: float, last: float, now: float, pushers: frozenset[str]
    ) -> bool:
        """Take the room of promised entries, each of which then gets other room in its window.

        The ``pushers`` have done so before it in this search, and stay where they are.
        """
        if first > last or len(pushers) > _DEPTH:
            return False
        for start in list(
            itertools.islice(self._fixed.starts(entry.reservations, first, last), _STARTS)
        ):
            if self._budget <= 0:
                break
            if (asked := self._allowed(entry, start)) is None:
                continue
            mark = len(self._journal)
            hosts, ousted = self._cheapest_room(asked, pushers)
            self._budget -= 1 + len(ousted)
            for each in ousted:
                self._change(each.lifted())
            if (moves := self.schedule.fit(asked.reservations, hosts)) is not None:
                self._change(placed := asked.on(moves))
                for reservation in placed.reservations:
                    self._fixed.add(reservation)
                rehoused = self._rehouse(ousted, now, pushers | {entry.id})
                for reservation in placed.reservations:
                    self._fixed.remove(reservation)
                if rehoused:
                    return True
            while len(self._journal) > mark:
                self._put(self._journal.pop().before)
        return False

    def _cheapest_room(
        self, entry: Entry, pushers: frozenset[str]
    ) -> tuple[list[int], list[Entry]]:
        """Hosts for it, and the entries on them. Those that can wait for its end give way first."""
        numbers: list[int] = []
        ousted: dict[str, Entry] = {}
        for each in entry.reservations:
            free, possible = self.schedule.rooms(each), self._fixed.rooms(each)
            numbers += free.nonzero()[0].tolist()
            missing, offers = each.amount - free.sum(), []
            for number in (possible > free).nonzero()[0].tolist():
                beside = {self._owners.get(r.id) for r in self.schedule.beside(each, number)}
                there = [self.entries[key] for key in beside - pushers if key is not None]
                cost = sum(_cost_of_ousting(other, each.end) for other in there)
                offers.append((cost, number, there))
            # Its size may fit as things are, and its cells not.
            missing = missing if missing > 0 or not each.guest else each.amount
            for _, number, there in sorted(offers, key=lambda offer: offer[:2]):
                if missing <= 0:
                    break
                numbers.append(number)
                ousted |= {other.id: other for other in there}
                missing -= possible[number] - free[number]
        return numbers, sorted(ousted.values(), key=lambda each: (each.latest, each.id))

    def _rehouse(self, ousted: Sequence[Entry], now: float, pushers: frozenset[str]) -> bool:
        """Those that still fit at their dates keep them, and their hosts if they can."""
        late = []
        for each in ousted:
            own = self.schedule.numbers_of(each.reservations)
            if (hosts := self.schedule.fit(each.reservations, own)) is not None:
                self._change(each.on(hosts))
            else:
                late.append(each)
        for each in late:
            first, last = each.window(now)
            if found := self._earliest(each, first, last):
                self._change(found)
            elif not self._push_in(each, first, last, now, pushers):
                return False
        return True

    def _change(self, entry: Entry) -> None:
        self._journal.append(Change(self.entries[entry.id], entry))
        self._put(entry)

    def _put(self, entry: Entry) -> None:
        old = self.entries.get(entry.id)
        for each in old.reservations if old and old.promised else ():
            self.schedule.remove(each)
        for each in entry.reservations:
            self._owners[each.id] = entry.id
            if entry.promised:
                self.schedule.add(each)
        self.entries[entry.id] = entry

    def _step_for(self, entry: Entry) -> Step:
        former = {change.before.id: change.before for change in reversed(self._journal)}
        self._journal = []
        step = (Change(each, self.entries[key]) for key, each in sorted(former.items()))
        return sorted(
            (c for c in step if c.before != c.after), key=lambda c: c.after.id != entry.id
        )


def _cost_of_ousting(entry: Entry, until: float) -> int:
    slots = sum(each.amount for each in entry.reservations)
    return slots if entry.latest >= until else slots * _COST_OF_NO_SLACK

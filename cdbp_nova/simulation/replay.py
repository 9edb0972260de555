"""One history on one pool under one policy. The decisions see nothing before it happens."""

import collections
import enum
import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cdbp_nova.model import Pool
from cdbp_nova.model.history import Booking
from cdbp_nova.reservations.entry import MOST_WAITING, Entry
from cdbp_nova.reservations.fair_share import LATELY, Holding, lately_had, share_of
from cdbp_nova.reservations.queue import Queue, Step
from cdbp_nova.reservations.reclaiming import Idleness
from cdbp_nova.reservations.repack import PooledHosts
from cdbp_nova.reservations.reservation import Reservation, WholeHosts
from cdbp_nova.reservations.rooms import MINUTE, next_minute
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import Needs
from cdbp_nova.simulation.hardware import suits
from cdbp_nova.simulation.policies import Policy

_ARRIVALS_PER_REPORT = 256


class Start(NamedTuple):
    start: float
    end: float
    """When it really gave its room back."""
    hosts: tuple[str, ...]


@dataclass
class Outcome:
    """Bookings go by their ids."""

    started: dict[str, Start] = field(default_factory=dict)
    promised: dict[str, None] = field(default_factory=dict)
    moves: int = 0
    """How often a promised start was changed."""
    reclaimed: int = 0
    lost: int = 0
    """Bookings that would have been used, and were refused or have lapsed."""


class _Event(enum.IntEnum):
    """In the order in which they happen within one minute."""

    RELEASE = enum.auto()
    LAPSE = enum.auto()
    ROUND = enum.auto()
    ARRIVAL = enum.auto()
    START = enum.auto()


def replay(
    bookings: Sequence[Booking],
    pool: Pool,
    policy: Policy,
    most_lost: float = math.inf,
    progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """It stops once more than ``most_lost`` bookings are lost."""
    return _Replay(bookings, pool, policy).run(most_lost, progress)


class _Replay:
    def __init__(self, bookings: Sequence[Booking], pool: Pool, policy: Policy) -> None:
        timeline, self._pool = Timeline(pool, lambda each: self._hosts[id(each.needs)]), pool
        self._hosts: dict[int, frozenset[str] | None] = {}
        self._bookings, self._policy = {each.id: each for each in bookings}, policy
        self._queue, self._pooled = Queue(timeline), PooledHosts(timeline)
        self._needs: dict[object, Needs | WholeHosts] = {}
        self._running: dict[str, Entry] = {}
        self._waiting = collections.defaultdict[str, set[str]](set)
        self._holdings = collections.defaultdict[str, dict[str, Holding]](dict)
        self._events: list[tuple[float, _Event, int, str]] = []
        self._order, self._round_at, self._now = itertools.count(), math.nan, -math.inf
        self._outcome = Outcome()
        for each in bookings:
            self._at(each.created, _Event.ARRIVAL, each.id)

    def run(self, most_lost: float, progress: Callable[[float], None]) -> Outcome:
        actions = {
            _Event.RELEASE: self._release,
            _Event.LAPSE: self._lapse,
            _Event.ROUND: self._serve,
            _Event.ARRIVAL: self._arrive,
            _Event.START: self._start,
        }
        arrivals = 0
        while self._events and self._outcome.lost <= most_lost:
            self._now, event, _, key = heapq.heappop(self._events)
            actions[event](key)
            if event is _Event.ARRIVAL and (arrivals := arrivals + 1) % _ARRIVALS_PER_REPORT == 0:
                progress(arrivals / len(self._bookings))
        return self._outcome

    def _at(self, time: float, event: _Event, key: str = "") -> None:
        heapq.heappush(self._events, (time, event, next(self._order), key))

    def _arrive(self, key: str) -> None:
        booking = self._bookings[key]
        entry, waiting = self._entry(booking), self._waiting[booking.project_id]
        if (
            step := self._queue.book(entry, self._now)
            if self._policy.packs
            else self._first_fit(entry)
        ):
            self._note(step)
        elif (
            self._policy.queues and booking.latest_start is not None and len(waiting) < MOST_WAITING
        ):
            waiting.add(key)
            self._at(entry.latest + MINUTE, _Event.LAPSE, key)
        else:
            self._lose(key)
        if booking.kept <= 0:
            self._at(max(self._now, booking.start + booking.kept), _Event.RELEASE, key)

    def _entry(self, booking: Booking) -> Entry:
        """All that its tenant tells of a booking."""
        if (needs := self._needs.get(booking.kind)) is None:
            needs = WholeHosts() if booking.whole_host else Needs(booking.resources)
            self._needs[booking.kind], self._hosts[id(needs)] = needs, self._suitable(booking)
        period = booking.start, booking.end
        asked = Reservation(booking.id, "", needs, *period, booking.amount)
        latest = booking.latest_start if self._policy.queues else None
        window = booking.start, booking.start if latest is None else latest, self._policy.notice
        return Entry(booking.id, booking.project_id, (asked,), *window)

    def _suitable(self, booking: Booking) -> frozenset[str] | None:
        if not (booking.whole_host or booking.traits or booking.zone):
            return None
        names = frozenset(host.name for host in self._pool.hosts if suits(host.type, booking))
        return names if len(names) < len(self._pool.hosts) else None

    def _first_fit(self, entry: Entry) -> Step:
        """Stock Blazar's way, if its own check of capacity were right."""
        schedule, (asked,) = self._queue.schedule, entry.reservations
        rooms = schedule.rooms(asked)
        if rooms.sum() < asked.amount or entry.start < self._now:
            return []
        slots = (schedule.hosts[n].name for n in rooms.nonzero()[0] for _ in range(int(rooms[n])))
        return self._queue.grant(entry, {asked.id: tuple(itertools.islice(slots, asked.amount))})

    def _note(self, step: Step) -> None:
        for before, after in step:
            if not before.promised:
                self._outcome.promised[after.id] = None
                self._waiting[after.project_id].discard(after.id)
            if not before.promised or before.start != after.start:
                self._outcome.moves += before.promised
                self._at(after.start, _Event.START, after.id)
        if len(step) > 1:
            self._call_a_round()

    def _call_a_round(self) -> None:
        if self._policy.queues and self._round_at != self._now:
            self._round_at = self._now
            self._at(self._now, _Event.ROUND)

    def _serve(self, _: str) -> None:
        for step in self._queue.serve(self._now, self._lately_had):
            self._note(step)
        self._round_at = math.nan

    def _lately_had(self, project_id: str) -> float:
        held = self._holdings[project_id]
        for key in [key for key, each in held.items() if each.end < self._now - LATELY]:
            del held[key]
        return lately_had(held.values(), self._now)

    def _start(self, key: str) -> None:
        entry, booking = self._queue.entries.get(key), self._bookings[key]
        if not (entry and entry.promised and entry.start == self._now):
            return  # It has moved, or is cancelled.
        self._queue.fix(key)
        self._running[key], end = entry, self._now + booking.kept
        if not booking.used and (after := self._policy.reclaim_after):
            warned_at = Idleness(self._now).next_step_at(after)
            taken_at = next_minute(Idleness(self._now, warned_at).next_step_at(after))
            self._outcome.reclaimed += taken_at < end
            end = min(end, taken_at)
        if self._policy.queues:
            share = share_of(self._pooled, entry.reservations)
            self._holdings[entry.project_id][key] = Holding(self._now, end, share)
        self._outcome.started[key] = Start(self._now, end, entry.reservations[0].hosts)
        self._at(end, _Event.RELEASE, key)

    def _release(self, key: str) -> None:
        if entry := self._running.pop(key, None) or self._queue.entries.get(key):
            self._queue.release(entry)
            self._waiting[entry.project_id].discard(key)
            if entry.promised and self._now < entry.end:
                self._call_a_round()

    def _lapse(self, key: str) -> None:
        if (entry := self._queue.entries.get(key)) and not entry.promised:
            self._lose(key)

    def _lose(self, key: str) -> None:
        self._release(key)
        self._outcome.lost += self._bookings[key].hours > 0

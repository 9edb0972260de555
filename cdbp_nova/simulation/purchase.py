"""The cheapest hosts to add, so that a replay serves a wanted share of the bookings.

One more host can serve fewer bookings, as it lets a large one in that crowds out small ones. So no
purchase is ruled out because a larger one has failed.
"""

import collections
import functools
import heapq
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from cdbp_nova.model import Host, HostType, Pool
from cdbp_nova.model.history import Booking
from cdbp_nova.model.resources import how_many_fit
from cdbp_nova.model.text import tidy
from cdbp_nova.simulation.comparison import Service
from cdbp_nova.simulation.hardware import MOST_HOSTS, Model, Offer, suits
from cdbp_nova.simulation.replay import replay

_Counts: TypeAlias = tuple[int, ...]
"""How many are bought of each offer."""
_MOST_LISTED = 20_000
"""With more purchases than this below the best one, no proof is attempted."""
_MOST_STEPS = 5


class Trial(NamedTuple):
    """What the fleet serves with these hosts added."""

    hosts: tuple[tuple[Model, int], ...]
    served: int
    hours: float

    @property
    def cost(self) -> float:
        return tidy(math.fsum(model.cost * count for model, count in self.hosts))


@dataclass(frozen=True)
class Purchase:
    share: float
    """Of the used bookings, that which is wanted."""
    one_more: Sequence[Trial]
    """For each offer that some booking can use."""
    useless: Sequence[Model]
    hopeless: Sequence[Booking]
    """Those that find no room even if all is bought, and nobody else books."""
    steps: Sequence[Trial]
    """From no host up to the purchase, or to the most that was tried if none is enough."""
    is_enough: bool
    lower_bound: float
    """No cheaper purchase serves the share. It is infinite if none does."""

    @property
    def optimal(self) -> bool:
        return self.is_enough and self.lower_bound >= self.steps[-1].cost


def cheapest(
    bookings: Sequence[Booking],
    fleet: Pool,
    today: Service,
    offers: Sequence[Offer],
    share: float,
    time_limit: float,
    progress: Callable[[str, float], None],
) -> Purchase:
    """The time limit is for bettering the first purchase that is enough, and for the proof."""
    kinds = {each.kind: each for each in bookings}.values()
    usable = [o for o in offers if any(suits(o.model, each) for each in kinds)]
    search = _Search(bookings, fleet, today, usable, share, progress)
    one_more = [search.trial(_plus(search.nothing, n, 1)) for n in range(len(usable))]
    counts, bound = search.nothing, math.inf
    if len(search.hopeless) <= search.most_lost:
        counts = search.first()
        counts, bound = (
            search.bettered(counts, time_limit) if search.serves(counts) else (counts, 0)
        )
    is_enough = search.serves(counts)
    return Purchase(
        share,
        one_more,
        [each.model for each in offers if each not in usable],
        search.hopeless,
        search.steps_to(counts),
        is_enough,
        bound,
    )


class _Search:
    def __init__(
        self,
        bookings: Sequence[Booking],
        fleet: Pool,
        today: Service,
        offers: Sequence[Offer],
        share: float,
        progress: Callable[[str, float], None],
    ) -> None:
        self._bookings, self._fleet, self._today = bookings, fleet, today
        self._offers, self._progress = offers, progress
        self._models, self._numbers = [each.model for each in offers], range(len(offers))
        self._needed = math.ceil(Fraction(str(tidy(share))) * len(today.wanted))
        self.most_lost, self.nothing = len(today.wanted) - self._needed, (0,) * len(offers)
        self._trials = {self.nothing: Trial((), len(today.served), today.hours)}
        self._failed: set[_Counts] = set()
        self._deadline, self._seconds = math.inf, [0.0]

        # Bookings of one kind and amount form a group. These are its slots on empty hosts.
        groups = collections.defaultdict[object, list[Booking]](list)
        for each in today.wanted:
            groups[each.kind, each.amount, _is_late(each)].append(each)
        self._groups = list(groups.values())
        types = collections.Counter(id(host.type) for host in fleet.hosts)
        owned = {id(host.type): host.type for host in fleet.hosts}
        self._missing = np.array(
            [
                each.amount - sum(n * _slots(owned[key], each) for key, n in types.items())
                for each, *_ in self._groups
            ]
        )
        self._slots = np.array([[_slots(m, g[0]) for m in self._models] for g in self._groups])
        self._sizes = np.array(list(map(len, self._groups)))
        everything = tuple(self._room(self.nothing, n) for n in self._numbers)
        self._is_hopeless = self._unfit(everything)
        self.hopeless = list(itertools.chain(*itertools.compress(self._groups, self._is_hopeless)))
        self._lost = {self.nothing: self._lost_in(today)}

    def trial(self, counts: _Counts) -> Trial:
        if counts not in self._trials:
            self._replay(counts, math.inf)
        return self._trials[counts]

    def serves(self, counts: _Counts) -> bool:
        """``False`` also if there is no time left to find out."""
        if self._is_open(counts) and time.monotonic() < self._deadline:
            self._replay(counts, self.most_lost)
        return counts in self._trials and self._trials[counts].served >= self._needed

    def first(self) -> _Counts:
        """Add what has lately gained most for its price, until it is enough or nothing is left."""
        counts = self.nothing
        # A gain is a share of the lost bookings that the model suits, and so falls with them.
        rates = np.array(list(map(self._gain, self._numbers))) / self._helps(counts).clip(1)
        while (short := self._needed - (before := self.trial(counts).served)) > 0:
            gains = rates * (helps := self._helps(counts))
            left = [n for n in self._numbers if helps[n] and self._room(counts, n)]
            if not left:
                # Other models may still take bookings off the hosts that the lost ones need.
                for n in self._numbers:
                    wanted = max(0, len(self._fleet.hosts) - counts[n])
                    counts = _plus(counts, n, min(wanted, self._room(counts, n)))
                return counts
            _, _, n = max(
                (self._value(min(gains[n], short), n), self._value(helps[n], n), n) for n in left
            )
            step = min(short, helps[n]) // gains[n] if gains[n] else counts[n]
            most = min(max(counts[n], len(self._fleet.hosts)), self._room(counts, n))
            counts = _plus(counts, n, added := max(1, min(int(step), most)))
            rates[n] = max(0, self.trial(counts).served - before) / added / helps[n]
        return counts

    def bettered(self, counts: _Counts, time_limit: float) -> tuple[_Counts, float]:
        """A purchase that costs no more, and a lower bound."""
        self._deadline = time.monotonic() + time_limit
        counts = self._trimmed(counts)
        while swapped := next(filter(self.serves, self._swaps(counts)), None):
            counts = self._trimmed(swapped)
        listed = list(itertools.islice(self._cheaper_than(self._cost(counts)), _MOST_LISTED))
        seconds = sum(map(self._is_open, listed)) * min(self._seconds[1:], default=0)
        if time.monotonic() + seconds > self._deadline:
            self._deadline = -math.inf
        for each in listed:
            if self.serves(each):
                return each, self._cost(each)
            if self._is_open(each):
                return counts, self._cost(each)
        return counts, self._cost(counts if len(listed) < _MOST_LISTED else listed[-1])

    def steps_to(self, counts: _Counts) -> list[Trial]:
        """The hosts that gain most for their price come first. A long list is sampled."""
        order = sorted(self._numbers, key=lambda n: -self._value(self._gain(n), n))
        hosts = [n for n in order for _ in range(counts[n])]
        ends = sorted({math.ceil(len(hosts) * n / _MOST_STEPS) for n in range(_MOST_STEPS + 1)})
        return [self.trial(tuple(map(hosts[:end].count, self._numbers))) for end in ends]

    def _trimmed(self, counts: _Counts) -> _Counts:
        for n in sorted(self._numbers, key=lambda n: -self._models[n].cost):
            step = 1
            while step:
                if step <= counts[n] and self.serves(fewer := _plus(counts, n, -step)):
                    counts, step = fewer, step * 2
                else:
                    step //= 2
        return counts

    def _swaps(self, counts: _Counts) -> list[_Counts]:
        """Some of one model for as many of another as cost less. The likeliest come first."""
        swaps = {}
        for out, into in itertools.permutations(self._numbers, 2):
            saved, price = self._models[out].cost, self._models[into].cost
            for fewer in (1, int(price // saved) + 1, counts[out]) if saved else ():
                rest = _plus(counts, out, -fewer)
                more = math.ceil(fewer * saved / price) - 1 if price else len(self._fleet.hosts)
                if 0 < fewer <= counts[out] and (more := min(more, self._room(rest, into))) > 0:
                    gain = more * self._gain(into) - fewer * self._gain(out)
                    swaps[_plus(rest, into, more)] = -gain
        cheaper = (each for each in swaps if self._cost(each) < self._cost(counts))
        return sorted(cheaper, key=swaps.__getitem__)

    def _cheaper_than(self, cost: float) -> Iterator[_Counts]:
        """Every such purchase once, the cheapest first."""
        heap = [(0.0, self.nothing, 0)]
        while heap and heap[0][0] < cost:
            _, counts, last = heapq.heappop(heap)
            yield counts
            for n in self._numbers[last:]:
                if self._room(counts, n):
                    heapq.heappush(heap, (self._cost(more := _plus(counts, n, 1)), more, n))

    def _is_open(self, counts: _Counts) -> bool:
        """Whether only a replay can tell if it is enough."""
        is_known = counts in self._trials or counts in self._failed
        return not is_known and self._sizes @ self._unfit(counts) <= self.most_lost

    def _replay(self, counts: _Counts, most_lost: float) -> None:
        hosts = tuple((model, n) for model, n in zip(self._models, counts, strict=True) if n)
        mark = "+" * max(len(host.name) for host in self._fleet.hosts)  # No name is there already.
        models = (model for model, n in hosts for _ in range(n))
        pool = Pool((*self._fleet.hosts, *(Host(f"{mark}{n}", m) for n, m in enumerate(models))))
        tell = functools.partial(self._progress, f"purchase {len(self._seconds)}")
        policy, began = self._today.policy, time.monotonic()
        outcome = replay(self._bookings, pool, policy, most_lost, tell)
        self._seconds.append(time.monotonic() - began)
        if outcome.lost > most_lost:
            self._failed.add(counts)
        else:
            service = Service(policy, outcome, self._today.wanted)
            self._trials[counts] = Trial(hosts, len(service.served), service.hours)
            self._lost[counts] = self._lost_in(service)

    def _lost_in(self, service: Service) -> np.ndarray:
        started = service.outcome.started
        return np.array([sum(each.id not in started for each in group) for group in self._groups])

    def _helps(self, counts: _Counts) -> np.ndarray:
        """By offer, how many of the bookings that this purchase loses could use it."""
        return np.asarray((self._lost[counts] * ~self._is_hopeless) @ (self._slots > 0))

    def _unfit(self, counts: _Counts) -> np.ndarray:
        return np.asarray(self._slots @ np.array(counts, int) < self._missing)

    def _room(self, counts: _Counts, n: int) -> int:
        """How many more of this offer can be had."""
        name = self._models[n].name
        taken = sum(c for model, c in zip(self._models, counts, strict=True) if model.name == name)
        return min(self._offers[n].stock - taken, MOST_HOSTS - len(self._fleet.hosts) - sum(counts))

    def _cost(self, counts: _Counts) -> float:
        return tidy(math.fsum(m.cost * n for m, n in zip(self._models, counts, strict=True)))

    def _gain(self, n: int) -> float:
        """In bookings, from the first host of this offer."""
        return max(0, self.trial(_plus(self.nothing, n, 1)).served - len(self._today.served))

    def _value(self, bookings: float, n: int) -> float:
        return bookings / (self._models[n].cost or 1e-9)


def _plus(counts: _Counts, n: int, more: int) -> _Counts:
    return *counts[:n], counts[n] + more, *counts[n + 1 :]


def _is_late(booking: Booking) -> bool:
    """It was made after its start, and has lost the window that allowed that."""
    return booking.created > (booking.latest_start or booking.start)


def _slots(host_type: HostType, booking: Booking) -> int:
    if _is_late(booking) or not suits(host_type, booking):
        return 0
    most = 1 if booking.whole_host else booking.amount
    return how_many_fit(booking.resources, host_type.resources, {}, most)

"""How much one project may hold at an instant, and for how many hours in a rolling period."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import numpy.typing as npt

from cdbp_nova.model.resources import Resources
from cdbp_nova.reservations.reservation import Reservation, WholeHosts
from cdbp_nova.reservations.rooms import MINUTE, next_minute

HOSTS = "hosts"
"""In place of a resource class, for whole hosts."""
AT_ONCE, HOURS = "class", "hours"
"""A limit's name is one of these, a colon and a resource class."""
HOUR = 3600
_MOST_TRIES = 200
"""Starts that are tried one by one. After these comes the one behind all that the project holds."""
_ROUNDING = 1e-6

Floats: TypeAlias = npt.NDArray[np.float64]


class Hold(NamedTuple):
    start: float
    end: float
    size: Resources
    amount: int = 1

    @classmethod
    def of(cls, reservation: Reservation) -> Self:
        return cls(reservation.start, reservation.end, size_of(reservation), reservation.amount)


class Breach(NamedTuple):
    name: str
    limit: int
    use: float
    """Of the project's other leases, where the excess is greatest."""
    asked: float
    at: float
    """That instant, or the start of that period."""


def size_of(reservation: Reservation) -> Resources:
    needs = reservation.needs
    return {HOSTS: 1} if isinstance(needs, WholeHosts) else needs.resources


def holds_of(reservations: Iterable[Reservation]) -> list[Hold]:
    return list(map(Hold.of, reservations))


@dataclass(frozen=True)
class Allowance:
    """A project that is over a limit keeps what it has, and may change that for less."""

    limits: Mapping[str, int] = field(default_factory=dict)
    period: float = 0
    """In seconds. Each period of this length has the hours' limits, wherever it begins."""
    held: Mapping[str, Sequence[Hold]] = field(default_factory=dict)
    """By lease."""
    now: float = 0
    """What is asked for counts from then on."""

    def holding(self, leases: Mapping[str, Sequence[Hold]]) -> Self:
        return replace(self, held={**self.held, **leases})

    def breach(self, asked: Sequence[Hold], lease: str | None = None) -> Breach | None:
        """``asked`` takes the place of what the lease holds."""
        others = [each for key, own in self.held.items() if key != lease for each in own]
        asked = [each._replace(start=max(each.start, self.now)) for each in asked]
        groups = others, () if lease is None else self.held.get(lease, ()), asked
        for name, limit in sorted(self.limits.items()):
            kind, _, resource_class = name.partition(":")
            if not any(each.size.get(resource_class) and each.start < each.end for each in asked):
                continue
            loads = [_Load(each, resource_class) for each in groups]
            at = np.concatenate([each.times for each in loads])
            if kind == HOURS:
                at = np.concatenate([at, at - self.period])
                use, old, new = (each.hours(at, at + self.period) for each in loads)
            else:
                use, old, new = (each.level(at) for each in loads)
            excess = np.where(new > old + _ROUNDING, use + new - limit, 0)
            if excess.max() > _ROUNDING:
                worst = np.lexsort((-at, -excess.round(6)) if kind == HOURS else (at, -excess))[0]
                return Breach(name, limit, use[worst], new[worst], at[worst])
        return None

    def together(self, leases: Mapping[str, Sequence[Hold]]) -> Breach | None:
        """For several leases that change at once."""
        old = [each for key in leases for each in self.held.get(key, ())]
        merged = self.holding({**dict.fromkeys(leases, ()), "": old})
        return merged.breach([each for own in leases.values() for each in own], "")

    def alone(self, asked: Sequence[Hold]) -> Breach | None:
        """What no date and no wait would mend."""
        return replace(self, held={}).breach(asked)

    def allows(self, asked: Sequence[Hold], start: float, lease: str | None = None) -> bool:
        """If they had that start."""
        shift = start - asked[0].start
        moved = [each._replace(start=start, end=each.end + shift) for each in asked]
        return not self.breach(moved, lease)

    def starts(
        self, asked: Sequence[Hold], first: float, last: float, lease: str | None = None
    ) -> Iterator[float]:
        """The beginning of each stretch of starts at which a lease of these would be allowed."""

        allows = functools.partial(self.allows, asked, lease=lease)
        times = {moment for own in self.held.values() for each in own for moment in each[:2]}
        later = {next_minute(each + more) for each in times for more in (0, self.period)}
        tries = sorted(each for each in later | {first, last} if first <= each <= last)
        refused: float | None = None
        for start in [*tries[:_MOST_TRIES], *tries[_MOST_TRIES:][-2:]]:
            if not allows(start):
                refused = start
                continue
            # Hours free minute by minute.
            while refused is not None and refused + MINUTE < start:
                middle = next_minute((refused + start - MINUTE) / 2)
                refused, start = (refused, middle) if allows(middle) else (middle, start)
            if refused is not None or start == first:
                yield start
            refused = None

    def capped(self, asked: Sequence[Reservation], lease: str | None = None) -> list[Reservation]:
        """A range of whole hosts ends where the limits do."""
        if not self.limits:
            return list(asked)
        taken = list(asked)
        for number, each in enumerate(asked):
            least, most = each.amount, each.max_amount
            while least < most:
                middle = (least + most + 1) // 2
                taken[number] = each._replace(amount=middle)
                fits = not self.breach(holds_of(taken), lease)
                least, most = (middle, most) if fits else (least, middle - 1)
            taken[number] = each._replace(amount=least)
        pairs = zip(asked, taken, strict=True)
        return [each._replace(max_amount=min(each.max_amount, got.amount)) for each, got in pairs]


class _Load:
    """Of one resource class over time."""

    def __init__(self, holds: Sequence[Hold], resource_class: str) -> None:
        own = [(h, h.amount * h.size.get(resource_class, 0)) for h in holds if h.start < h.end]
        steps = sorted(step for h, n in own if n for step in ((h.start, n), (h.end, -n)))
        self.times, changes = np.array(steps, dtype=float).reshape(-1, 2).T
        self._levels = np.concatenate([[0], changes.cumsum()])

    def level(self, at: Floats) -> Floats:
        return self._levels[self.times.searchsorted(at, side="right")]

    def hours(self, start: Floats, end: Floats) -> Floats:
        if not self.times.size:
            return np.zeros_like(start)
        so_far = np.concatenate([[0], (self._levels[1:-1] * np.diff(self.times)).cumsum()]) / HOUR
        return np.interp(end, self.times, so_far) - np.interp(start, self.times, so_far)

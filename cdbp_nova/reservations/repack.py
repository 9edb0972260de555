"""Making room by moving unstarted reservations."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Protocol

from cdbp_nova.model import Load, Plan, Problem, Request, Resources
from cdbp_nova.model.whole_hosts import SHARE, with_shares
from cdbp_nova.reservations.best_fit import best_fit
from cdbp_nova.reservations.reservation import Moves, Reservation
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.reservations.usage import Usage, capacity_of
from cdbp_nova.rules.spared_plans import Sparing


class Solver(Protocol):
    """A search for a plan that places everything, and the budget that it has."""

    @property
    def exhausted(self) -> bool: ...

    def solve(self, problem: Problem, initial: Plan) -> Plan | None: ...

    def part(self, share: float) -> "Solver":
        """With this share of the budget."""


def repack(others: Timeline, requested: Sequence[Reservation], solver: Solver) -> Moves | None:
    """``others`` is the timeline without the requested reservations."""
    others = others.avoiding(others.disabled)
    if solver.exhausted or _hopeless(others, requested):
        return None
    problem, homes = _problem(others, [each for each in requested if each.amount])
    cells = others.cell_rule((*others.reservations.values(), *requested))

    def solve(problem: Problem, initial: Plan | None, share: float) -> Plan | None:
        return None if solver.exhausted else solver.part(share).solve(problem, initial or homes)

    if others.spares_devices:
        plan = Sparing(problem, cells).solve(solve, homes, homes)
    else:
        plan = cells.solve(solve, problem, homes, homes)
    if plan is None or plan.unplaced(problem):
        return None
    return others.differences(plan.assignments) | {r.id: plan.hosts_of(r.id) for r in requested}


def _hopeless(others: Timeline, requested: Sequence[Reservation]) -> bool:
    """Whether what cannot move, or the size of the whole pool, rules out any repack."""
    fixed = Usage(others.only(lambda each: not each.movable))
    if any(len(best_fit(others, fixed, each)) < each.amount for each in requested):
        return True
    pooled, cleaning = PooledHosts(others), others.cleaning_time
    start, end = min(r.start for r in requested), max(r.end for r in requested) + cleaning
    beside = (r for r in others.reservations.values() if r.start < end and start < r.end + cleaning)
    total = Load(pooled.loads((*beside, *requested)))
    for each in (each for each in requested if not each.granted):
        peak = total.peak(each.start, each.end + cleaning)
        if any(peak.get(name, 0) > pooled.capacity.get(name, 0) for name in pooled.size_of(each)):
            return True
    return False


class PooledHosts:
    """All hosts as if they were one, which bounds what any repack can reach."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        sizes = list(map(capacity_of, timeline.pool.hosts))
        self.capacity: Resources = Load((0, 1, size) for size in sizes).peak()
        self._smallest = {name: min(size.get(name, 0) for size in sizes) for name in self.capacity}

    def size_of(self, reservation: Reservation) -> Resources:
        """The least that one slot takes."""
        if reservation.whole_hosts:
            return self._smallest
        return {SHARE: 1, **self._timeline.size_of(reservation)}

    def loads(self, reservations: Iterable[Reservation]) -> list[tuple[float, float, Resources]]:
        cleaning = self._timeline.cleaning_time
        return [
            (r.start, r.end + cleaning, {name: n * r.amount for name, n in self.size_of(r).items()})
            for r in reservations
        ]


def _problem(others: Timeline, requested: Sequence[Reservation]) -> tuple[Problem, Plan]:
    overbooked = {each.id for each in Usage(others).overbooked()}
    suitable: dict[object, frozenset[str]] = {}

    def request_for(each: Reservation) -> Request:
        """One that is in trouble already stays, or its trouble would get every request refused."""
        if each.movable and each.id not in overbooked:
            key = id(each.needs), each.resource_type
            try:
                if key not in suitable:
                    names = (host.name for host in others.suitable(each))
                    suitable[key] = frozenset(n for n in names if others.knows_cells(each, [n]))
            except ValueError:
                suitable[key] = frozenset()
            if suitable[key].issuperset(each.hosts):
                return dataclasses.replace(others.to_place(each), hosts=suitable[key])
        return others.as_it_stands(each)

    requests = (*map(request_for, others.reservations.values()), *map(others.to_place, requested))
    initial = Plan({each.id: each.hosts for each in others.reservations.values()})
    return with_shares(requests, others.pool), initial

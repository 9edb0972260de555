"""The earliest window in which one host can be emptied, with nothing that has started moved."""

import dataclasses
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cdbp_nova.model import FOREVER, InputError, Plan, Problem, Request
from cdbp_nova.model.text import listed
from cdbp_nova.planner.cloud_state import CloudState
from cdbp_nova.rules.cells.plans import CellRule
from cdbp_nova.solvers import Limits, solve

_BLOCK = "maintenance window"
_MINUTE = 60


@dataclass(frozen=True)
class Window:
    """A period in which a host can be empty, and the moves that this takes."""

    start: float
    end: float
    moves: Mapping[str, tuple[tuple[str, ...], tuple[str, ...]]]
    """By reservation id, its hosts before and after."""
    every_start_tried: bool
    waits_for: Sequence[Request] = ()
    """What was in the way of the earlier starts, the earliest end first."""
    sought: frozenset[str] = frozenset()
    """The ids of those for which other room was sought."""


def earliest_window(
    state: CloudState, host: str, first: float, duration: float, seconds: float
) -> Window:
    """``seconds`` is the time for finding moves; with none, only what is empty already counts."""
    problem, present = state.problem(), _present(state)
    problem = state.with_whole_hosts_unpinned(problem)
    length = duration + state.options.cleaning_time
    guests = [r for r in problem.requests if host in present.hosts_of(r.id) or host in r.pins]
    ends = (
        math.ceil(r.end / _MINUTE) * _MINUTE for r in problem.requests if first < r.end < FOREVER
    )
    deadline, every_start_tried = time.monotonic() + seconds, True
    obstacles: dict[str, Request] = {}
    sought = frozenset[str]()
    for start in sorted({first, *ends}):
        waits_for = sorted(obstacles.values(), key=lambda r: (r.end, r.id))
        in_the_way = [r for r in guests if r.overlaps(start, start + length)]
        if not in_the_way:
            return Window(start, start + duration, {}, every_start_tried, waits_for, sought)
        pinned = [r for r in in_the_way if host in r.pins]
        obstacles |= {r.id: r for r in (seconds and pinned) or in_the_way}
        if pinned or not seconds:
            continue
        # A start that has no room takes all the time that it gets, so some is kept for later ones.
        if (share := (deadline - time.monotonic()) / 4) < seconds / 100:
            every_start_tried = False
            continue
        block = Request(_BLOCK, {}, start, start + length, pins=(host,), running=1, whole_host=True)
        if plan := _around(problem, present, block, share, state.reading.hardware.cells):
            hosts = {r.id: (present.hosts_of(r.id), plan.hosts_of(r.id)) for r in problem.requests}
            moves = {k: (old, new) for k, (old, new) in hosts.items() if sorted(old) != sorted(new)}
            moves = {key: move for key, move in moves.items() if move[0]}
            return Window(start, start + duration, moves, every_start_tried, waits_for, sought)
        sought |= {r.id for r in in_the_way}
    endless = [r.id for r in guests if r.end == FOREVER]
    raise InputError(f"{host} can never be emptied: it holds {listed(endless)}, without an end")


def _present(state: CloudState) -> Plan:
    """The hosts that the scheduler follows now."""
    problem, allocations = state.problem(), state.reading.leases.allocations
    earlier = state.earlier.result.plan if state.earlier else None
    if not allocations:
        return solve(problem, Limits(1, target=math.inf), initial=earlier).plan
    return Plan({r.id: r.pins or allocations[r.id] for r in problem.requests})


def _around(
    problem: Problem, present: Plan, block: Request, seconds: float, cells: CellRule
) -> Plan | None:
    """A plan in which every slot that has a host today still has one."""
    promised = (
        dataclasses.replace(r, amount=max(len(hosts), len(r.pins)))
        for r in problem.requests
        if (hosts := present.hosts_of(r.id))
    )
    blocked = dataclasses.replace(problem, requests=(block, *promised))
    deadline = time.monotonic() + seconds

    def solve_once(problem: Problem, initial: Plan | None, share: float) -> Plan | None:
        limits = Limits(share * max(0, deadline - time.monotonic()), target=math.inf)
        result = solve(problem, limits, initial=initial)
        return None if result.unplaced else result.plan

    plan = cells.solve(solve_once, blocked, present, present)
    return None if plan is None or plan.unplaced(blocked) else plan

"""Branch and bound over every pattern that a fleet below a given value could use."""

import bisect
from typing import NamedTuple

import numpy as np

from cdbp_nova.solvers.fleets import Fleets
from cdbp_nova.solvers.instance import Instance, Ints
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.master import Master
from cdbp_nova.solvers.seating import Use

_SECONDS_PER_PATTERN = 2e-4
_FEW_PATTERNS = 1500
_DOUBLING_PATTERNS = 3000
"""At this many, each pattern costs HiGHS twice the time."""
_MOST_PATTERNS = 8000
"""Beyond this many, HiGHS goes for seconds without a look at the clock."""
_NEAR_SHAPE = 0.85


class Verdict(NamedTuple):
    bound: float
    fleet: Ints | None = None
    """If a fleet holds the snapshots, and the patterns for the first of them."""
    uses: tuple[Use, ...] = ()


def branch_and_bound(
    instance: Instance, fleets: Fleets, master: Master, value: float, effort: Effort
) -> Verdict | None:
    """Find the cheapest fleet below ``value`` that holds the master's snapshots.

    ``None`` if the patterns are too many for the effort.
    """
    from cdbp_nova.solvers.program import Program

    value_of_all = fleets.value(fleets.stock)
    unit = fleets.unit(min(value, value_of_all))
    stepped = unit == instance.price_step
    budget = min(value - unit * stepped, value_of_all) - fleets.paid
    patterns = _patterns(instance, master, budget, effort)
    if patterns is None:
        return None
    program = Program()
    for price, most in zip(instance.price, fleets.stock, strict=True):
        program.variable(price / unit, most)
    program.at_most(enumerate(instance.price / unit), budget / unit + 1e-3)
    first: dict[int, tuple[int, Ints]] = {}
    for snapshot, by_bin in zip(master.snapshots, patterns, strict=True):
        variables = []
        for index, (chosen, listed) in enumerate(zip(snapshot.bins, by_bin, strict=True)):
            own = [program.variable() for _ in listed]
            supply = [] if chosen.taken else [(chosen.host_class, -1)]
            program.at_most([*((variable, 1) for variable in own), *supply], len(chosen.taken))
            variables += own
            if snapshot is master.snapshots[0]:
                first.update((v, (index, pattern)) for v, pattern in zip(own, listed, strict=True))
        table = np.vstack([np.zeros((0, len(snapshot.demand))), *by_bin])
        for counts, demand in zip(table.T, snapshot.demand, strict=True):
            if not counts.any():
                return Verdict(value)
            program.at_least(((variables[i], counts[i]) for i in np.flatnonzero(counts)), demand)
    size = sum(len(listed) for by_bin in patterns for listed in by_bin)
    nodes = int(50 + 200 * max(0, effort.left))
    solution = program.solve(effort.clock, mip_max_nodes=nodes)
    effort.spend(_seconds_for(size))
    bound = min(value, fleets.paid + unit * solution.bound)
    floors = np.floor(fleets.shape * _NEAR_SHAPE)
    if solution.values is not None and (solution.values[: len(floors)] + 0.5 < floors).any():
        # A lopsided fleet suits these peaks, but hardly the others.
        for host_class in np.flatnonzero(floors).tolist():
            program.at_least([(host_class, 1)], floors[host_class])
        effort.spend(_seconds_for(size))
        if (nearer := program.solve(effort.clock, mip_max_nodes=nodes)).values is not None:
            solution = nearer
    if solution.values is None:
        return Verdict(bound)
    whole = solution.values.round().astype(np.int64)
    uses = tuple(Use(*first[v], int(whole[v])) for v in first if whole[v])
    return Verdict(bound, whole[: len(fleets.stock)], uses)


def _seconds_for(patterns: int) -> float:
    return 0.02 + _SECONDS_PER_PATTERN * patterns * (1 + patterns / _DOUBLING_PATTERNS)


def _patterns(
    instance: Instance, master: Master, budget: float, effort: Effort
) -> list[list[Ints]] | None:
    """By snapshot and bin. A pattern that wastes more than the budget leaves over is no use."""
    if not master.valuations:
        return None
    supply = sum(valuation.cut.supply for valuation in master.valuations)
    least = sum(valuation.cut.need for valuation in master.valuations)
    least += float(np.minimum(instance.price / master.unit - supply, 0) @ master.stock)
    waste = budget / master.unit - least + 1e-6 * (1 + abs(least))
    affordable = bisect.bisect(range(_MOST_PATTERNS - _FEW_PATTERNS), effort.left, key=_seconds_for)
    space = _FEW_PATTERNS + affordable
    patterns: list[list[Ints]] = []
    for snapshot, valuation in zip(master.snapshots, master.valuations, strict=True):
        pricers = snapshot.pricers(valuation.value, snapshot.demand, effort)
        patterns.append([])
        for chosen, ceiling, pricer in zip(snapshot.bins, valuation.ceiling, pricers, strict=True):
            if effort.clock.expired:
                return None
            listed = pricer.every(chosen.room, chosen.allowed, ceiling - waste, space)
            if listed is None:
                return None
            patterns[-1].append(listed)
            space = max(1, space - len(listed))
    return patterns

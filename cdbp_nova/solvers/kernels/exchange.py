"""Deals the VMs of two hosts out between them anew, by a dynamic program along their timelines.

It finds the long chains of exchanges that a ruin of a few VMs cannot. A *way* is one choice of
the VMs that change sides. Ways that agree on the running VMs have the same future, so one of them
is drawn, as annealing would weigh it, to stand for both.
"""

import math
from typing import Annotated, NamedTuple

from cdbp_nova.solvers.data import Floats, Ints
from cdbp_nova.solvers.kernels.recreate import Annealing, length_of
from cdbp_nova.solvers.kernels.scan import Layout, draw
from cdbp_nova.solvers.kernels.timelines import FILL, LOAD, MOMENT, VM, Timelines, move, row_at

CHANGED = 0
"""A column of ``Ways.table``. ``FILL`` and the load's words are what the second host gains."""


class Ways(NamedTuple):
    """One thread's scratch space."""

    table: Annotated[Ints, 2]
    cost: Floats
    vms: Ints
    """By bit of ``CHANGED``, the VM that it stands for."""
    reward: float
    """For each second, times the square of a host's fill."""


def exchange(layout: Layout, lines: Timelines, search: Annealing, ways: Ways, budget: int) -> int:
    """Take pairs of hosts until the budget is spent. Return the work done."""
    work = 0
    while work < budget:
        seed = search.vms[draw(search.random) % len(search.vms)]
        one, other = lines.host_of[seed], search.hosts[draw(search.random) % len(search.hosts)]
        work += 10
        if one != other:
            changed, effort = _draw_way(layout, lines, search, ways, seed, other)
            work += effort + _apply(layout, lines, ways, changed, one, other)
    return work


def _draw_way(
    layout: Layout, lines: Timelines, search: Annealing, ways: Ways, seed: int, other: int
) -> tuple[int, int]:
    """From the seed's start on. Return the bits of the VMs that change sides, and the work done."""
    rows, table, cost, one = lines.rows, ways.table, ways.cost, lines.host_of[seed]
    moment, heat = lines.start[seed], search.temperature * length_of(lines, seed)
    a, b = row_at(lines, one, moment - 1), row_at(lines, other, moment - 1)
    for column in range(table.shape[1]):
        table[0, column] = 0
    count, cost[0], chosen, running, work = 1, 0.0, 0, 0, 0
    while True:
        second = rows[b + 1, MOMENT] < rows[a + 1, MOMENT]
        row = b + 1 if second else a + 1
        # Once none of the chosen VMs runs, one way is left, and what follows is its own problem.
        if not running and (chosen or rows[row, MOMENT] > moment):
            return table[0, CHANGED], work
        seconds = lines.instants[rows[row, MOMENT] >> 1] - lines.instants[moment >> 1]
        for way in range(count if seconds else 0):
            here, there = rows[a, FILL] - table[way, FILL], rows[b, FILL] + table[way, FILL]
            squares = float(here) * here + float(there) * there
            cost[way] += seconds * (int(here > 0) + int(there > 0) - ways.reward * squares)
        a, b, moment, vm = a + (not second), b + second, rows[row, MOMENT], rows[row, VM]
        work += 4 + count
        sign, target = (-1, one) if second else (1, other)
        if moment & 1:
            before = count
            has_space = chosen < len(ways.vms) and 2 * count <= len(cost)
            if has_space and _may_move(layout, search, vm, target):
                penalty = search.move_penalty[vm] * (search.home[vm] == lines.host_of[vm])
                penalty -= search.move_penalty[vm] * (search.home[vm] == target)
                for way in range(count):
                    _copy(ways, way, count + way)
                    _shift(layout, lines, ways, count + way, vm, sign)
                    table[count + way, CHANGED] |= 1 << chosen
                    cost[count + way] += penalty
                ways.vms[chosen] = vm
                count, running, chosen = 2 * count, running | 1 << chosen, chosen + 1
            for way in range(count - 1, -1, -1):
                side, gain = (b, 1) if second != (way >= before) else (a, -1)
                # The plan as it stands is always a way, even where running VMs overload a host.
                if table[way, CHANGED] & running and _is_over(
                    layout, rows[side], table[way], gain, vm
                ):
                    count -= 1
                    _copy(ways, count, way)
            continue
        bit = _bit_of(ways, chosen, vm)
        if bit >= 0:
            running ^= 1 << bit
            for way in range(count):
                if table[way, CHANGED] >> bit & 1:
                    _shift(layout, lines, ways, way, vm, -sign)
            work += count * count >> 3
            count = _merge(ways, count, running, heat, search.random)


def _may_move(layout: Layout, search: Annealing, vm: int, host: int) -> bool:
    """VMs with rivals are left to the ruin."""
    kind = layout.kind[vm]
    free = search.movable[vm] and not layout.kind_apart[kind]
    return free and layout.allowed[kind, layout.host_class[host]]


def _is_over(layout: Layout, row: Ints, way: Ints, sign: int, vm: int) -> bool:
    """Whether a host's row, changed as the way says, is overloaded in what the VM needs."""
    over = 0
    for word in range(len(layout.size)):
        over |= (row[LOAD + word] + sign * way[LOAD + word]) & layout.guards[word, vm]
    return over != 0


def _bit_of(ways: Ways, chosen: int, vm: int) -> int:
    bit = chosen - 1
    while bit >= 0 and ways.vms[bit] != vm:
        bit -= 1
    return bit


def _merge(ways: Ways, count: int, running: int, heat: float, random: Ints) -> int:
    """Return how many ways are left."""
    table, cost = ways.table, ways.cost
    for way in range(count - 1, 0, -1):
        for twin in range(way):
            if not (table[way, CHANGED] ^ table[twin, CHANGED]) & running:
                least, odds = min(cost[way], cost[twin]), 0.0
                if abs(cost[way] - cost[twin]) < 20 * heat:
                    odds = math.exp(-abs(cost[way] - cost[twin]) / heat)
                if (cost[way] < cost[twin]) == (draw(random) * (1 + odds) < 2**31):
                    table[twin, CHANGED] = table[way, CHANGED]
                cost[twin] = least - heat * math.log1p(odds) if odds else least
                count -= 1
                _copy(ways, count, way)
                break
    return count


def _copy(ways: Ways, source: int, target: int) -> None:
    ways.cost[target] = ways.cost[source]
    for column in range(ways.table.shape[1]):
        ways.table[target, column] = ways.table[source, column]


def _shift(layout: Layout, lines: Timelines, ways: Ways, way: int, vm: int, sign: int) -> None:
    ways.table[way, FILL] += sign * lines.fill[vm]
    for word in range(len(layout.size)):
        ways.table[way, LOAD + word] += sign * layout.size[word, vm]


def _apply(layout: Layout, lines: Timelines, ways: Ways, changed: int, one: int, other: int) -> int:
    """Unless a host's rows lack the space. Return the work done."""
    work = 0
    for host in (one, other):
        rows = lines.length[host]
        for bit in range(len(ways.vms) if changed else 0):
            rows += 2 * (changed >> bit & 1) * int(lines.host_of[ways.vms[bit]] != host)
        if rows > lines.begin[host + 1] - lines.begin[host]:
            return 0
    # All leave before any comes, lest a load overflow its field.
    from_one = 0
    for bit in range(len(ways.vms) if changed else 0):
        if changed >> bit & 1:
            from_one |= int(lines.host_of[ways.vms[bit]] == one) << bit
            work += move(layout, lines, ways.vms[bit], -1)
    for bit in range(len(ways.vms) if changed else 0):
        if changed >> bit & 1:
            work += move(layout, lines, ways.vms[bit], other if from_one >> bit & 1 else one)
    return work

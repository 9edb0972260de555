"""Ruin and recreate for host-time: take out VMs that are near in time, and put each back best.

The ruin removes strings of neighbouring rows, after Christiaens and Vanden Berghe's SISR.
"""

import math
from typing import NamedTuple

from cdbp_nova.solvers.data import Flags, Floats, Ints
from cdbp_nova.solvers.kernels.scan import Layout, draw
from cdbp_nova.solvers.kernels.timelines import (
    FILL,
    MOMENT,
    NO_ROOM,
    VM,
    Timelines,
    added_cost,
    move,
    row_at,
)


class Annealing(NamedTuple):
    """One thread's search. No other thread touches its hosts."""

    hosts: Ints
    vms: Ints
    """The movable VMs of those hosts, or those to insert."""
    movable: Flags
    home: Ints
    rate: Floats
    """By VM, like ``move_penalty``: see ``added_cost``."""
    move_penalty: Floats
    full: float
    temperature: float
    """In lengths of the VM at which the ruin begins."""
    noise: float
    """The share by which chance raises the cost on a class, so that each is sometimes opened."""
    most_strings: int
    longest_string: int
    random: Ints
    removed: Ints
    origin: Ints
    urgency: Floats
    """Like ``origin``, by index into ``removed``."""


def insert(layout: Layout, lines: Timelines, search: Annealing, vms: Ints, budget: int) -> int:
    """Give VMs in turn their cheapest host. Return how many had their turn in the budget.

    It returns early when a host's rows have filled their space.
    """
    for turn in range(len(vms)):
        if lines.host_of[vms[turn]] >= 0:
            budget -= move(layout, lines, vms[turn], -1)
        host, _, work = _cheapest_host(layout, lines, search, vms[turn], NO_ROOM)
        budget -= work
        if host >= 0:
            budget -= move(layout, lines, vms[turn], host)
        if budget <= 0 or (host >= 0 and _is_cramped(lines, host)):
            return turn + 1
    return len(vms)


def anneal(layout: Layout, lines: Timelines, search: Annealing, budget: int) -> int:
    """Ruin and recreate until the budget is spent. Return the work done."""
    removed, work = search.removed, 0
    while work < budget:
        seed = search.vms[draw(search.random) % len(search.vms)]
        count = _choose_strings(lines, search, seed)
        slack = -search.temperature * length_of(lines, seed) * math.log(draw(search.random) / 2**31)
        for index in range(count):
            vm = removed[index]
            host = search.origin[index] = lines.host_of[vm]
            work += move(layout, lines, vm, -1)
            saved, _ = added_cost(layout, lines, host, vm, search.rate[vm], search.full, NO_ROOM)
            slack += saved + search.move_penalty[vm] * (host != search.home[vm])
        placed = 0
        while placed < count:
            host, cost, effort = _cheapest_host(layout, lines, search, removed[placed], slack)
            work += effort
            if host < 0:
                break
            work += move(layout, lines, removed[placed], host)
            slack -= cost
            placed += 1
        if placed < count:
            for index in range(placed):
                work += move(layout, lines, removed[index], -1)
            for index in range(count):
                work += move(layout, lines, removed[index], search.origin[index])
    return work


def length_of(lines: Timelines, vm: int) -> float:
    return lines.instants[lines.end[vm] >> 1] - lines.instants[lines.start[vm] >> 1]


def _is_cramped(lines: Timelines, host: int) -> bool:
    return lines.begin[host] + lines.length[host] + 2 > lines.begin[host + 1]


def _choose_strings(lines: Timelines, search: Annealing, seed: int) -> int:
    """List VMs that start or end near one end of the seed, in the order of their return."""
    rows, removed, urgency, random = lines.rows, search.removed, search.urgency, search.random
    moment = lines.start[seed] if draw(random) % 2 else lines.end[seed]
    strings, order = 2 + draw(random) % (search.most_strings - 1), draw(random) % 4
    count, host = 0, lines.host_of[seed]
    for _ in range(4 * search.most_strings):
        row = row_at(lines, host, moment)
        if strings and (rows[row, FILL] or rows[row, MOMENT] >= moment - 1):
            strings -= 1
            length = 1 + draw(random) % search.longest_string
            begin = row - draw(random) % (length + (count > 0)) + (count > 0)
            stop = lines.begin[host] + lines.length[host] - 1
            for taken in range(max(begin, lines.begin[host] + 1), min(begin + length, stop)):
                vm = rows[taken, VM]
                new = search.movable[vm]
                for index in range(count):
                    new &= removed[index] != vm
                if new:
                    key = 1.0 + draw(random) / 2**31
                    key *= length_of(lines, vm) if order & 1 else 1.0
                    key *= lines.fill[vm] if order & 2 else 1.0
                    index = count
                    while index and urgency[index - 1] < key:
                        removed[index], urgency[index] = removed[index - 1], urgency[index - 1]
                        index -= 1
                    removed[index], urgency[index] = vm, key
                    count += 1
        host = search.hosts[draw(random) % len(search.hosts)]
    return count


def _cheapest_host(
    layout: Layout, lines: Timelines, search: Annealing, vm: int, limit: float
) -> tuple[int, float, int]:
    """The host that costs least and at most ``limit``, or -1; its cost; and the work done."""
    allowed, salt = layout.allowed[layout.kind[vm]], draw(search.random)
    best, least, lowest, work, empty_class = -1, NO_ROOM, NO_ROOM, 20, -1
    for host in search.hosts:
        own = layout.host_class[host]
        empty = lines.length[host] == 2
        if not allowed[own] or _is_cramped(lines, host):
            continue
        # One of a class's empty hosts is as good as the next.
        if empty and own == empty_class and host != search.home[vm]:
            continue
        empty_class = own if empty else empty_class
        most = min(limit, lowest)
        cost, rows = added_cost(layout, lines, host, vm, search.rate[vm], search.full, most)
        work += 4 + rows
        cost += search.move_penalty[vm] * (host != search.home[vm])
        if cost <= most and cost < NO_ROOM and not _holds_rival(layout, lines, host, vm):
            rank = cost * (1 + search.noise * (salt * (own + 1) % 1009) / 1009 + 1e-9 * empty)
            if rank < lowest:
                best, least, lowest = host, cost, rank
    return best, least, work


def _holds_rival(layout: Layout, lines: Timelines, host: int, vm: int) -> bool:
    """Whether anti-affinity keeps the VM off the host. Its rivals start when it does."""
    if layout.kind_apart[layout.kind[vm]]:
        row = row_at(lines, host, lines.start[vm])
        while lines.rows[row, MOMENT] == lines.start[vm]:
            if layout.request[lines.rows[row, VM]] == layout.request[vm]:
                return True
            row -= 1
    return False

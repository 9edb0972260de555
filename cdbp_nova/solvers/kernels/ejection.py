"""Seat a waiting VM where it pushes out the least weight, and make it heavier for having to."""

from typing import NamedTuple

from cdbp_nova.solvers.instance import Flags, Floats, Ints
from cdbp_nova.solvers.kernels.survey import Layout, Survey, survey_hosts
from cdbp_nova.solvers.kernels.victims import NEVER, Scratch, clear_jams, find_jams

WAITING, FEWEST, STEPS, RANDOM = range(4)
"""Entries of ``Search.state``."""

_DRAWS = 3
"""The heaviest of this many waiting VMs, and one more, goes next."""
_LONGEST_REST = 4
"""For up to this many steps, a VM that has just been seated is not pushed out."""
_COMPOUND = 0.002
_HEAVIEST = 1e100


class Search(NamedTuple):
    state: Ints
    queue: Ints
    """The waiting VMs."""
    movable: Flags
    required: Flags
    """Other VMs do not wait when they are pushed out, but stay without a host."""
    bulk: Floats
    """A VM's size as one number."""
    base: Floats
    """A VM gains about twice this weight whenever it pushes."""
    weight: Floats
    home: Ints
    """A VM goes here if there is room."""
    loyalty: Floats
    """The weight that a VM has in addition while it is at home."""
    longing: Floats
    """The weight that a VM pushes out in addition, to get home."""
    seated_at: Ints


def eject(
    layout: Layout,
    survey: Survey,
    search: Search,
    scratch: Scratch,
    host_of: Ints,
    fleet: Ints,
    budget: int,
) -> int:
    """Take steps until no VM waits or the budget is spent. Return the work done."""
    state, queue, weight, victims = search.state, search.queue, search.weight, scratch.victims
    work = 0
    while state[WAITING] and work < budget:
        state[STEPS] += 1
        turn = _random(state) % state[WAITING]
        for _ in range(_DRAWS):
            other = _random(state) % state[WAITING]
            if weight[queue[other]] > weight[queue[turn]]:
                turn = other
        vm = queue[turn]
        work += survey_hosts(layout, survey, host_of, fleet, vm)
        host, effort = _roomy_host(layout, survey, search, fleet, vm)
        work += effort
        victims[0] = 0
        if host < 0:
            host, effort = _cheapest_host(layout, survey, search, scratch, fleet, vm)
            work += effort
            gain = search.base[vm] * (1 + _random(state) / 2**30) + weight[vm] * _COMPOUND
            weight[vm] = min(weight[vm] + gain, _HEAVIEST)
            if host < 0:
                continue
        host_of[vm] = host
        search.seated_at[vm] = state[STEPS]
        state[WAITING] -= 1
        queue[turn] = queue[state[WAITING]]
        for victim in victims[1 : 1 + victims[0]]:
            host_of[victim] = -1
            queue[state[WAITING]] = victim
            state[WAITING] += search.required[victim]
        state[FEWEST] = min(state[FEWEST], state[WAITING])
    return work


def refit(
    layout: Layout,
    survey: Survey,
    search: Search,
    host_of: Ints,
    fleet: Ints,
    vms: Ints,
    budget: int,
) -> int:
    """Give VMs in turn their best host with room. Return how many had their turn in the budget."""
    for turn in range(len(vms)):
        if budget <= 0:
            return turn
        vm = vms[turn]
        host_of[vm] = -1
        budget -= survey_hosts(layout, survey, host_of, fleet, vm)
        host_of[vm], effort = _roomy_host(layout, survey, search, fleet, vm)
        budget -= effort
    return len(vms)


def _random(state: Ints) -> int:
    state[RANDOM] = state[RANDOM] * 48271 % 2147483647
    return state[RANDOM]


def _roomy_host(
    layout: Layout, survey: Survey, search: Search, fleet: Ints, vm: int
) -> tuple[int, int]:
    """Of the hosts with room, the VM's home or else the busiest meanwhile; and the work done."""
    first, last, bulk, earlier = layout.first, layout.last, search.bulk, survey.earlier
    best, most, work = -1, -1.0, 0
    for host in fleet:
        if survey.jammed[host] | survey.forbidden[host]:
            continue
        if host == search.home[vm]:
            return host, work
        busy, event = 0.0, survey.latest[host]
        while event >= 0:
            other = layout.event_vm[event]
            shared = min(last[other], last[vm]) - max(first[other], first[vm])
            busy += bulk[other] * max(shared, 0) * (event < layout.events_until[first[other]])
            event = earlier[event]
            work += 2
        if busy > most:
            best, most = host, busy
    return best, work


def _cheapest_host(
    layout: Layout, survey: Survey, search: Search, scratch: Scratch, fleet: Ints, vm: int
) -> tuple[int, int]:
    """The host, or -1, and the work done. Its victims are left in the scratch space."""
    first, last, size, guards = layout.first, layout.last, layout.size[0], layout.guards[0, vm]
    guests, cost_of = scratch.guests, scratch.cost
    best, least, work = -1, NEVER, 0
    offset = _random(search.state) % len(fleet) if len(fleet) else 0
    recent = search.state[STEPS] - 1 - _random(search.state) % _LONGEST_REST
    for turn in range(len(fleet)):
        host = fleet[offset - turn]
        if survey.forbidden[host]:
            continue
        count, event = 0, survey.latest[host]
        relief = search.longing[vm] * (host == search.home[vm])
        limit = least + relief
        opening, closing = survey.opening[host], survey.load[0, host]
        while event >= 0:
            other = layout.event_vm[event]
            guests[count] = other
            cost_of[count] = search.weight[other] + search.loyalty[other] * (
                search.home[other] == host
            )
            candidate = (
                (cost_of[count] < limit)
                & (last[other] > first[vm])
                & (event < layout.events_until[first[other]])
                & (search.seated_at[other] < recent)
                & search.movable[other]
            )
            opening -= size[other] * (candidate & (first[other] <= first[vm]))
            closing -= size[other] * (candidate & (last[other] >= last[vm]))
            count += candidate
            event = survey.earlier[event]
            work += 3
        # Most hosts stay jammed at one end of the period even if all the candidates leave.
        if count and not (opening | closing) & guards:
            jams, effort = find_jams(layout, survey, scratch, host, vm)
            cost, more = clear_jams(layout, scratch, vm, count, jams, limit)
            work += effort + more
            if cost < limit:
                best, least = host, cost - relief
    return best, work

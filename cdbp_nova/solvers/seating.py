"""From patterns to a placement: whole numbers of hosts by diving, and VMs into their slots."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cdbp_nova.solvers.instance import Flags, Instance, Ints, Placement
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.master import Master
from cdbp_nova.solvers.snapshot import Snapshot

_LEAST_ROUNDS = 2
_MOST_ROUNDS = 30
_NEARLY_WHOLE = 0.75


class Use(NamedTuple):
    """A number of one bin's hosts that take the same pattern."""

    bin: int
    pattern: Ints
    hosts: int


class Proposal(NamedTuple):
    """A fleet that may hold everything, and a start for the search."""

    fleet: Ints
    placement: Placement
    seated: Flags | None = None
    """The VMs that patterns have placed."""


def dive(instance: Instance, snapshot: Snapshot, stock: Ints, effort: Effort) -> list[Use]:
    """Fix the patterns that the linear program uses most, and solve again for the other VMs."""
    master = Master(instance, [snapshot], stock)
    master.solve(effort, exactly=True, rounds=_MOST_ROUNDS)
    goal = instance.round_up(master.value)
    uses: list[Use] = []
    while master.demand[0].any() and master.uses.max(initial=0) > 1e-6:
        whole = np.floor(master.uses + 1e-6).astype(np.int64)
        if not whole.any():
            whole[master.uses >= min(master.uses.max(), _NEARLY_WHOLE)] = 1
        known, rounded = len(uses), False
        for column in np.flatnonzero(whole)[np.argsort(-master.uses[whole > 0], kind="stable")]:
            _, bin_index, pattern = master.columns[column]
            hosts = min(int(whole[column]), master.available(column))
            if hosts and not (rounded and (pattern > master.demand[0]).any()):
                uses.append(Use(bin_index, pattern, hosts))
                master.commit(column, hosts)
                rounded = master.uses[column] < 1 - 1e-6
        if len(uses) == known or effort.spent:
            break
        left = goal - float(instance.price @ (stock - master.stock))
        master.solve(effort, exactly=True, rounds=_LEAST_ROUNDS if len(snapshot.demand) > 20 else 0)
        if master.value > left + 1e-6 * master.unit:
            master.solve(effort, enough=left, rounds=_MOST_ROUNDS)
            if math.isfinite(master.bound):
                goal += max(0, instance.round_up(master.bound) - left)
    return uses


def seat(instance: Instance, snapshot: Snapshot, uses: Iterable[Use], placement: Placement) -> None:
    """Put the snapshot's VMs into the slots, so that a host's VMs run at about the same times.

    The patterns know nothing of pins at other peaks, so the result has yet to be admitted.
    """
    spare: dict[int, Ints] = {}
    slots = [np.zeros((3, 0))]
    for use in uses:
        chosen = snapshot.bins[use.bin]
        if use.bin not in spare:
            stock = np.flatnonzero((instance.host_class == chosen.host_class) & ~instance.taken)
            spare[use.bin] = np.array(chosen.taken) if chosen.taken else stock
        hosts, spare[use.bin] = np.split(spare[use.bin], [use.hosts])
        rows = np.repeat(np.arange(len(use.pattern)), use.pattern)
        moment = (np.arange(len(hosts)) + 0.5) / len(hosts)
        slots.append(
            np.array([np.tile(rows, len(hosts)), *np.repeat([moment, hosts], len(rows), axis=1)])
        )
    table = np.hstack(slots)
    row_of_slot, _, host_of_slot = table[:, np.lexsort(table[::-1])].astype(np.int64)
    order = np.lexsort(((instance.first + instance.last)[snapshot.vms], snapshot.row_of))
    rows = snapshot.row_of[order]
    slot = np.searchsorted(row_of_slot, rows) + np.arange(len(rows)) - np.searchsorted(rows, rows)
    seated = slot < np.searchsorted(row_of_slot, rows, side="right")
    placement[snapshot.vms[order[seated]]] = host_of_slot[slot[seated]]

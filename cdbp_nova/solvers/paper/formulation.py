"""The paper's integer program, equations 1 to 5, with one variable for each VM and host.

``x[i, j]`` is 1 if VM j runs on host i, and ``y[i]``, the paper's maximum of them over j, if the
host is used. The paper checks capacity at every instant; checking the peaks allows the same plans.
A pin takes its room out of the capacity, and an affinity group is one large VM.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from cdbp_nova.solvers.data import NOWHERE, Floats, Ints, Placement, ProblemData, peak_spans

if TYPE_CHECKING:
    from cdbp_nova.solvers.program import Program

# Rows are scaled down to this, since solvers reject or mistreat large coefficients.
_LARGEST_COEFFICIENT = 2**24


class Formulation:
    """The program over enough hosts for every plan whose value is ``most`` or less.

    Its objective leaves out the hosts that pins have taken. Of equal hosts the earlier ones are
    used first, and in the order of their earliest VMs, which breaks the symmetry among them.
    """

    def __init__(self, data: ProblemData, most: float = math.inf) -> None:
        self.data = data
        self._free = np.flatnonzero(data.free)
        kinds = np.bincount(data.kind[self._free], minlength=len(data.allowed))
        takers = kinds @ data.allowed
        # Host-time sets no limit to the number of hosts.
        budget = most - data.value(data.pin) if data.horizon is None else math.inf
        affordable = [budget / price + 1e-6 if price else math.inf for price in data.price]
        rank = data.rank_in_class(np.flatnonzero(~data.taken))
        wanted = rank + 1 <= np.minimum(takers, affordable)[data.host_class]
        self._hosts = np.flatnonzero(wanted & (takers > 0)[data.host_class])
        self._rank = rank[self._hosts]
        self._vm: list[int] = []
        self._host: list[int] = []
        self._busy_with: dict[int, Ints] = {}

    @property
    def coefficients(self) -> int:
        """The most that the program can have, known without writing it."""
        data = self.data
        hosts = np.bincount(data.host_class[self._hosts], minlength=len(data.price))
        rows = 2 + (data.last - data.first) * (data.size > 0).sum(axis=1)
        if data.horizon is not None:
            rows += 2 * (data.in_intervals[0].last - data.in_intervals[0].first)
        return int(((data.allowed @ hosts)[data.kind] * rows)[self._free].sum())

    def write(self, program: "Program") -> None:
        data = self.data
        choices: dict[int, list[int]] = {vm: [] for vm in self._free.tolist()}
        previous: dict[int, int] = {}
        for host, rank in zip(self._hosts.tolist(), self._rank.tolist(), strict=True):
            host_class = int(data.host_class[host])
            vms = self._welcome_on(host)[max(rank, 0) :]
            x = np.array([self._variable(program, vm, host) for vm in vms.tolist()], dtype=int)
            for vm, variable in zip(vms.tolist(), x.tolist(), strict=True):
                choices[vm].append(variable)
            y = None
            if not data.taken[host]:
                y = self._variable(
                    program, NOWHERE, host, data.price[host_class] * (data.horizon is None)
                )
                if host_class in previous:
                    program.at_most([(y, 1), (previous[host_class], -1)], 0)
                previous[host_class] = y
            self._write_capacity(program, host, vms, x, y)
            self._write_policies(program, vms, x, y)
            if data.horizon is not None:
                self._write_host_time(program, host, vms, x)
        for variables in choices.values():
            program.exactly([(variable, 1) for variable in variables], 1)

    def variables_of(self, placement: Placement) -> list[int]:
        """The variables that are 1 in a complete placement, once the program is written."""
        data = self.data
        placement = to_front(data, placement)
        vm, host = np.array(self._vm), np.array(self._host)
        chosen = np.where(vm == NOWHERE, data.used(placement)[host], placement[vm] == host)
        for variable, vms in self._busy_with.items():
            chosen[variable] = (placement[vms] == host[variable]).any()
        return np.flatnonzero(chosen).tolist()

    def placement_of(self, values: Floats) -> Placement:
        placement = self.data.pin.copy()
        for variable in np.flatnonzero(values > 0.5).tolist():
            if self._vm[variable] != NOWHERE:
                placement[self._vm[variable]] = self._host[variable]
        return placement

    def _welcome_on(self, host: int) -> Ints:
        data, kind = self.data, self.data.kind[self._free]
        beside_pin = np.isin(data.request[self._free], data.request[data.pin == host])
        allowed = data.allowed[kind, data.host_class[host]]
        return self._free[allowed & ~(data.kind_apart[kind] & beside_pin)]

    def _variable(self, program: "Program", vm: int, host: int, cost: float = 0) -> int:
        """x_ij, or without a VM y_i, which stands for the maximum in equation 1."""
        self._vm.append(vm)
        self._host.append(host)
        return program.variable(cost, most=1)

    def _write_capacity(
        self, program: "Program", host: int, vms: Ints, x: Ints, y: int | None
    ) -> None:
        """Equation 2. It holds at every instant if it holds at the peaks."""
        data = self.data
        guests = np.concatenate([vms, np.flatnonzero(data.pin == host)])
        first, last = peak_spans(data.first[guests], data.last[guests])
        size, capacity = data.size[guests], data.host_capacity[host]
        for peak in range(last.max(initial=0)):
            demand = size * ((first <= peak) & (peak < last))[:, None]
            rooms = np.maximum(capacity - demand[len(vms) :].sum(axis=0), 0)
            for amounts, room in zip(demand[: len(vms)].T, rooms.tolist(), strict=True):
                if amounts.any():
                    scale = max(1, max(room, amounts.max()) / _LARGEST_COEFFICIENT)
                    factors = (amounts[amounts > 0] / scale).tolist()
                    terms = list(zip(x[amounts > 0].tolist(), factors, strict=True))
                    if y is None:
                        program.at_most(terms, room / scale)
                    else:
                        program.at_most([*terms, (y, -room / scale)], 0)

    def _write_host_time(self, program: "Program", host: int, vms: Ints, x: Ints) -> None:
        """A variable for each interval in which the host may be busy and no pin makes it so."""
        timed, lengths = self.data.in_intervals
        pinned = timed.over_time((timed.pin == host) * 1)
        for interval in np.flatnonzero(lengths * (pinned == 0)).tolist():
            running = (timed.first[vms] <= interval) & (interval < timed.last[vms])
            if running.any():
                busy = self._variable(program, NOWHERE, host, lengths[interval])
                self._busy_with[busy] = vms[running]
                for variable in x[running].tolist():
                    program.at_most([(variable, 1), (busy, -1)], 0)

    def _write_policies(self, program: "Program", vms: Ints, x: Ints, y: int | None) -> None:
        """Anti-affinity, and the use of a host by VMs too small for equation 2 to show it."""
        data = self.data
        apart = data.kind_apart[data.kind[vms]]
        for request in np.unique(data.request[vms[apart]]):
            rivals = x[data.request[vms] == request].tolist()
            program.at_most([(variable, 1) for variable in rivals], 1)
        if y is not None:
            share = data.size[vms] / data.capacity.max(axis=0).clip(1)
            for variable in x[share.max(axis=1) < 1e-4].tolist():
                program.at_most([(variable, 1), (y, -1)], 0)


def to_front(data: ProblemData, placement: Placement) -> Placement:
    """The same plan on the hosts that come first of their class, by earliest VM. Pins stay."""
    order = np.flatnonzero(~data.taken)
    order = order[np.argsort(data.host_class[order], kind="stable")]
    hosts, earliest = np.unique(placement, return_index=True)
    hosts = hosts[np.argsort(earliest)]
    hosts = hosts[(hosts != NOWHERE) & ~data.taken[hosts]]
    begin = np.searchsorted(data.host_class[order], data.host_class[hosts])
    renamed = np.append(np.arange(len(data.host_class)), NOWHERE)
    renamed[hosts] = order[begin + data.rank_in_class(hosts)[hosts]]
    return renamed[placement]

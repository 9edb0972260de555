"""What the ants of OEMACS+ build, and the paper's five formulae that measure it."""

import copy
from typing import Self

import numpy as np

from cdbp_nova.solvers.data import NOWHERE, Flags, Floats, Ints, Placement, ProblemData


class AntSolution:
    """VMs on a few of the hosts, which they may overload. Hosts are indices into ``hosts``."""

    def __init__(self, data: ProblemData, hosts: Ints) -> None:
        """Start from the pins, whose hosts must be among ``hosts``."""
        self.data, self.hosts = data, hosts
        self._class = data.host_class[hosts]
        capacity = data.capacity[self._class]
        self.host_of = np.full(data.vms, NOWHERE)
        self.room = np.repeat(capacity[:, None], data.peaks, axis=1)
        """R_itd, by host, peak and resource."""
        index = {host: number for number, host in enumerate(hosts.tolist())}
        for vm in np.flatnonzero(~data.free).tolist():
            self.move(vm, index[data.pin[vm]])
        # An overload by running VMs alone is nothing to repair.
        self.room = self.room.clip(0)

        self._columns = max(1, len(data.problem.resource_classes))
        self._capacity = capacity[:, : self._columns]
        # Each pair of resources once, as equation 7 divides. Twice could make eta' negative.
        self._pairs = np.triu_indices(self._columns, 1)
        self._start = data.start
        # An endless VM counts for as long again as all that has a date.
        dates = np.concatenate([data.start, data.end[np.isfinite(data.end)]])
        self._end = np.minimum(data.end, np.nextafter(dates.max() + np.ptp(dates), np.inf))

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.host_of, twin.room = self.host_of.copy(), self.room.copy()
        return twin

    @property
    def placement(self) -> Placement:
        return np.where(self.host_of == NOWHERE, NOWHERE, self.hosts[self.host_of])

    @property
    def overloaded(self) -> Flags:
        return self.room.min(axis=(1, 2)) < 0

    def move(self, vm: int, host: int) -> None:
        peaks = slice(self.data.first[vm], self.data.last[vm])
        if self.host_of[vm] != NOWHERE:
            self.room[self.host_of[vm], peaks] += self.data.size[vm]
        self.room[host, peaks] -= self.data.size[vm]
        self.host_of[vm] = host

    def permitted(self, vm: int) -> Flags:
        """By host: nothing but a lack of room would keep the VM from it."""
        data = self.data
        permitted = data.allowed[data.kind[vm], self._class]
        if data.kind_apart[data.kind[vm]]:
            rivals = self.host_of[data.request == data.request[vm]]
            permitted[rivals[rivals != NOWHERE]] = False
        return permitted

    def feasible(self, vm: int) -> Flags:
        """Equation 6, I'_j: the hosts with room for the VM throughout its period."""
        room = self.room[:, self.data.first[vm] : self.data.last[vm]]
        return self.permitted(vm) & (room >= self.data.size[vm]).all(axis=(1, 2))

    def heuristic(self, vm: int) -> Floats:
        """Equation 7, eta': high where the VM would leave little room, and evenly so.

        The paper sums over ordered pairs of resources but divides by the number of unordered
        ones, which can make it negative. Here each pair counts once.
        """
        left = self._left_by(vm)
        one, other = self._pairs
        imbalance = np.abs(left[:, one] - left[:, other]).sum(axis=1) / max(1, len(one))
        return (1 - imbalance) / (np.abs(left).mean(axis=1) + 1)

    def overload_ratio(self, vm: int) -> Floats:
        """Equation 8, over'."""
        return np.abs(self._left_by(vm)).sum(axis=1)

    def leftover(self) -> float:
        """Equation 9, f'_2: the room that the hosts in use have on average."""
        return float(np.abs(self._room_overall()[np.unique(self.host_of)]).sum())

    def deposit(self, hosts_used: int) -> Floats:
        """Equation 10, delta tau': by host, the pheromone for the pairs of VMs on it."""
        return 1 / hosts_used + 1 / (self._room_overall().sum(axis=1).clip(0) + 1)

    def _left_by(self, vm: int) -> Floats:
        room = self._mean_room(self._start[vm], self._end[vm])
        return (room - self.data.size[vm, : self._columns]) / self._capacity.clip(1)

    def _room_overall(self) -> Floats:
        """Equations 9 and 10 average over the period of a VM j that they do not name.

        Here it is the whole span of the requests.
        """
        return self._mean_room(self._start.min(), self._end.max()) / self._capacity.clip(1)

    def _mean_room(self, start: float, end: float) -> Floats:
        placed = np.flatnonzero(self.host_of != NOWHERE)
        overlap = np.minimum(self._end[placed], end) - np.maximum(self._start[placed], start)
        share = overlap.clip(0) / (end - start)
        load = [
            np.bincount(self.host_of[placed], amounts * share, len(self.hosts))
            for amounts in self.data.size[placed, : self._columns].T
        ]
        return self._capacity - np.array(load, dtype=float).T

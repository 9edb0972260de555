"""The paper's integer program, equations 1 to 5, with one variable for each VM and host."""

import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from cdbp_nova.solvers.instance import NOWHERE, Floats, Instance, Ints, Placement, peak_spans

# Rows are scaled down to this, since solvers reject or mistreat large coefficients.
_LARGEST_COEFFICIENT = 2**24


class Builder(Protocol):
    """What a program is written to. Variables are numbered from 0."""

    def variable(self, cost: float = 0, most: float | None = None) -> int: ...

    def at_most(self, terms: Iterable[tuple[int, float]], limit: float) -> None: ...

    def exactly(self, terms: Iterable[tuple[int, float]], value: float) -> None: ...


class Formulation:
    """The program over enough hosts for every plan whose value is ``most`` or less.

    Its objective leaves out the hosts that pins have taken. Of equal hosts the earlier ones are
    used first, and in the order of their earliest VMs, which breaks the symmetry among them.
    """

    def __init__(self, instance: Instance, most: float = math.inf) -> None:
        self.instance = instance
        self._free = np.flatnonzero(instance.free)
        kinds = np.bincount(instance.kind[self._free], minlength=len(instance.allowed))
        takers = kinds @ instance.allowed
        budget = most - instance.value(instance.pin)
        affordable = [budget / price + 1e-6 if price else math.inf for price in instance.price]
        rank = _rank_in_class(instance, np.flatnonzero(~instance.taken))
        wanted = rank + 1 <= np.minimum(takers, affordable)[instance.host_class]
        self._hosts = np.flatnonzero(wanted & (takers > 0)[instance.host_class])
        self._rank = rank[self._hosts]
        self._vm: list[int] = []
        self._host: list[int] = []

    @property
    def coefficients(self) -> int:
        """The most that the program can have, known without writing it."""
        instance = self.instance
        hosts = np.bincount(instance.host_class[self._hosts], minlength=len(instance.price))
        rows = 2 + (instance.last - instance.first) * (instance.size > 0).sum(axis=1)
        return int(((instance.allowed @ hosts)[instance.kind] * rows)[self._free].sum())

    def write(self, program: Builder) -> None:
        instance = self.instance
        choices: dict[int, list[int]] = {vm: [] for vm in self._free.tolist()}
        previous: dict[int, int] = {}
        for host, rank in zip(self._hosts.tolist(), self._rank.tolist(), strict=True):
            host_class = int(instance.host_class[host])
            vms = self._welcome_on(host)[max(rank, 0) :]
            x = np.array([self._variable(program, vm, host) for vm in vms.tolist()], dtype=int)
            for vm, variable in zip(vms.tolist(), x.tolist(), strict=True):
                choices[vm].append(variable)
            y = None
            if not instance.taken[host]:
                y = self._variable(program, NOWHERE, host, instance.price[host_class])
                if host_class in previous:
                    program.at_most([(y, 1), (previous[host_class], -1)], 0)
                previous[host_class] = y
            self._write_capacity(program, host, vms, x, y)
            self._write_policies(program, vms, x, y)
        for variables in choices.values():
            program.exactly([(variable, 1) for variable in variables], 1)

    def variables_of(self, placement: Placement) -> list[int]:
        """The variables that are 1 in a complete placement, once the program is written."""
        instance = self.instance
        placement = to_front(instance, placement)
        vm, host = np.array(self._vm), np.array(self._host)
        chosen = np.where(vm == NOWHERE, instance.used(placement)[host], placement[vm] == host)
        return np.flatnonzero(chosen).tolist()

    def placement_of(self, values: Floats) -> Placement:
        placement = self.instance.pin.copy()
        for variable in np.flatnonzero(values > 0.5).tolist():
            if self._vm[variable] != NOWHERE:
                placement[self._vm[variable]] = self._host[variable]
        return placement

    def _welcome_on(self, host: int) -> Ints:
        instance, kind = self.instance, self.instance.kind[self._free]
        beside_pin = np.isin(instance.request[self._free], instance.request[instance.pin == host])
        allowed = instance.allowed[kind, instance.host_class[host]]
        return self._free[allowed & ~(instance.kind_apart[kind] & beside_pin)]

    def _variable(self, program: Builder, vm: int, host: int, cost: float = 0) -> int:
        """x_ij, or without a VM y_i, which stands for the maximum in equation 1."""
        self._vm.append(vm)
        self._host.append(host)
        return program.variable(cost, most=1)

    def _write_capacity(
        self, program: Builder, host: int, vms: Ints, x: Ints, y: int | None
    ) -> None:
        """Equation 2. It holds at every instant if it holds at the peaks."""
        instance = self.instance
        guests = np.concatenate([vms, np.flatnonzero(instance.pin == host)])
        first, last = peak_spans(instance.first[guests], instance.last[guests])
        size, capacity = instance.size[guests], instance.capacity[instance.host_class[host]]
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

    def _write_policies(self, program: Builder, vms: Ints, x: Ints, y: int | None) -> None:
        """Anti-affinity, and the use of a host by VMs too small for equation 2 to show it."""
        instance = self.instance
        apart = instance.kind_apart[instance.kind[vms]]
        for request in np.unique(instance.request[vms[apart]]):
            rivals = x[instance.request[vms] == request].tolist()
            program.at_most([(variable, 1) for variable in rivals], 1)
        if y is not None:
            share = instance.size[vms] / instance.capacity.max(axis=0).clip(1)
            for variable in x[share.max(axis=1) < 1e-4].tolist():
                program.at_most([(variable, 1), (y, -1)], 0)


def _rank_in_class(instance: Instance, hosts: Ints) -> Ints:
    """By host, how many of its class stand before it in ``hosts``; -1 if it is not among them."""
    hosts = hosts[np.argsort(instance.host_class[hosts], kind="stable")]
    classes = instance.host_class[hosts]
    rank = np.full(len(instance.host_class), -1)
    rank[hosts] = np.arange(len(hosts)) - np.searchsorted(classes, classes)
    return rank


def to_front(instance: Instance, placement: Placement) -> Placement:
    """The same plan on the hosts that come first of their class, by earliest VM. Pins stay."""
    order = np.flatnonzero(~instance.taken)
    order = order[np.argsort(instance.host_class[order], kind="stable")]
    hosts, earliest = np.unique(placement, return_index=True)
    hosts = hosts[np.argsort(earliest)]
    hosts = hosts[(hosts != NOWHERE) & ~instance.taken[hosts]]
    begin = np.searchsorted(instance.host_class[order], instance.host_class[hosts])
    renamed = np.append(np.arange(len(instance.host_class)), NOWHERE)
    renamed[hosts] = order[begin + _rank_in_class(instance, hosts)[hosts]]
    return renamed[placement]

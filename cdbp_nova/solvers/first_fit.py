"""First fit and duration-descending first fit, with and without shuffled hosts (Algorithm 1)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cdbp_nova.model import Problem
from cdbp_nova.solvers.encoding import encode
from cdbp_nova.solvers.instance import NOWHERE, Instance, Ints, Placement
from cdbp_nova.solvers.limits import Clock, Limits
from cdbp_nova.solvers.packing import Packing
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.sweep import classes_by_merit, sweep

_MOST_FAVOURITES = 3


def ff(run: Run) -> None:
    _offer(run, earliest_first(run.instance), np.arange(len(run.instance.host_class)))


def ff_plus(run: Run) -> None:
    _offer(run, earliest_first(run.instance), shuffled_hosts(run))


def ddff(run: Run) -> None:
    _offer(run, longest_first(run.instance), np.arange(len(run.instance.host_class)))


def ddff_plus(run: Run) -> None:
    _offer(run, longest_first(run.instance), shuffled_hosts(run))


def earliest_first(instance: Instance) -> Ints:
    """As VMs reach a scheduler. The order of a file can be far worse, and so flatter a plan."""
    return np.argsort(instance.start, kind="stable")


def longest_first(instance: Instance) -> Ints:
    return np.argsort(instance.start - instance.end, kind="stable")


def shuffled_hosts(run: Run) -> Ints:
    return run.rng.permutation(len(run.instance.host_class))


def favoured_orders(instance: Instance) -> Iterator[tuple[int, Ints]]:
    """The most promising classes, each with the hosts in an order that opens it where it can."""
    merit = classes_by_merit(instance)
    rank = np.argsort(merit)[instance.host_class]
    for favourite in merit[:_MOST_FAVOURITES].tolist():
        yield favourite, np.lexsort((rank, instance.host_class != favourite, ~instance.taken))


def first_fit(run: Run, placement: Placement, vms: Ints, hosts: Ints) -> Placement:
    """Give each of ``vms`` that has no host yet the first of ``hosts`` with room for it.

    If time runs out, a faster and rougher method places all that is left.
    """
    packing = Packing(run.instance, run.clock, placement)
    in_time = packing.first_fit(vms, hosts)
    return packing.placement if in_time else sweep(run.instance, packing.placement)


def _offer(run: Run, vms: Ints, hosts: Ints) -> None:
    start = run.instance.pin if run.initial is None else run.initial
    run.offer(first_fit(run, start, vms, hosts))
    if not run.complete and not run.clock.expired:
        # Room is short, so earlier requests go first.
        run.offer(first_fit(run, run.instance.pin, np.arange(run.instance.vms), hosts))


@dataclass(frozen=True)
class Baseline:
    """What first fit needs when it opens hosts of one type wherever it can."""

    host_type: str
    hosts_used: int
    value: float


def baseline(problem: Problem, limits: Limits = Limits()) -> Baseline | None:
    """First fit with the host type that suits it best.

    ``None`` if time runs out, or if first fit leaves out a VM that fits some host.
    """
    clock = Clock(limits)
    instance = encode(problem)
    found = []
    for favourite, hosts in favoured_orders(instance):
        packing = Packing(instance, clock, instance.pin)
        if not packing.first_fit(earliest_first(instance), hosts):
            break
        placement = packing.placement
        used = instance.used(placement)
        opened = np.flatnonzero(used & (instance.host_class == favourite))
        if NOWHERE not in placement and len(opened):
            host_type = problem.pool[instance.host_names[opened[0]]].type.name
            found.append(Baseline(host_type, int(used.sum()), instance.value(placement)))
    return min(found, key=lambda one: one.value, default=None)

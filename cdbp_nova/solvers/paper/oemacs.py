"""OEMACS+: the ant colony system of Liu et al. (2016), with time and any number of resources.

The paper gives only its changed formulae and the number of iterations. The other values are those
of ehsankhodayar/OUR-ACS on GitHub, a third party's implementation of the base algorithm.
"""

import logging
import math

import numpy as np

from cdbp_nova.solvers.data import NOWHERE, Floats, Ints
from cdbp_nova.solvers.first_fit import ff_plus, shuffled_hosts
from cdbp_nova.solvers.paper.ant_repair import repair
from cdbp_nova.solvers.paper.ant_solution import AntSolution
from cdbp_nova.solvers.run import Run

LOG = logging.getLogger(__name__)

ITERATIONS = 5
ANTS = 5
GREED = 0.7
"""q0: how often an ant takes the best host rather than a random one."""
HEURISTIC_POWER = 2
"""beta"""
LOCAL_DECAY = 0.1
"""rho"""
GLOBAL_DECAY = 0.1
"""epsilon"""
_MOST_TABLE_CELLS = 10_000_000


def oemacs_plus(run: Run, iterations: int = ITERATIONS) -> None:
    data = run.data
    # The plan of ff+ counts only if the ants find none, so that the result is their own.
    fallback = Run(data, run.limits, run.clock, run.initial)
    ff_plus(fallback)
    if run.initial is not None:
        run.offer(fallback.best)
    order = shuffled_hosts(run)
    # The search starts from a host for each VM. First fit's hosts suit the VMs with limits.
    wanted = data.used(fallback.best)
    wanted[order[: data.vms]] = True
    hosts = order[wanted[order]]
    cells = max(data.vms, len(hosts)) * data.peaks * data.size.shape[1]
    if max(cells, data.vms**2) > _MOST_TABLE_CELLS:
        LOG.warning("the problem is too large for the ants of oemacs+; the plan is first fit's")
    elif math.isfinite(run.bound):
        colony = _Colony(run)
        for _ in range(iterations):
            if run.complete:
                hosts = _one_host_fewer(run, order)
            if run.finished or not len(hosts):
                break
            colony.iterate(hosts)
    if not run.complete:
        run.offer(fallback.best)


def _one_host_fewer(run: Run, order: Ints) -> Ints:
    """The best plan's hosts, less one that no pin holds."""
    fleet = order[run.data.used(run.best)[order]]
    spare = fleet[~run.data.taken[fleet]]
    return fleet[fleet != run.rng.choice(spare)] if len(spare) else spare


class _Colony:
    """The ants, and the pheromone that lasts from one iteration to the next."""

    def __init__(self, run: Run) -> None:
        self._run = run
        vms = run.data.vms
        self._initial = 1 / vms
        """tau_0"""
        self._pheromone = np.full((vms, vms), self._initial)
        """How much each two VMs want to share a host."""

    def iterate(self, hosts: Ints) -> None:
        run, empty = self._run, AntSolution(self._run.data, hosts)
        best, best_rank = None, (math.inf, math.inf)
        for _ in range(ANTS):
            solution = empty.copy()
            if self._walk(solution):
                self._blend(solution, LOCAL_DECAY, np.full(len(hosts), self._initial))
                value = run.data.value(solution.placement)
                rank = math.inf if solution.overloaded.any() else value, solution.leftover()
                if rank < best_rank:
                    best, best_rank = solution, rank
        if best is None:
            return
        repair(best, run.clock)
        hosts_used = len(hosts) + 1
        if not best.overloaded.any():
            hosts_used = len(np.unique(best.host_of))
            run.offer(best.placement)
        self._blend(best, GLOBAL_DECAY, best.deposit(hosts_used))

    def _walk(self, solution: AntSolution) -> bool:
        """Place the VMs in random order. Return whether there was time, and a host for each."""
        run = self._run
        for vm in run.rng.permutation(np.flatnonzero(run.data.free)).tolist():
            if run.clock.expired:
                return False
            if len(hosts := np.flatnonzero(solution.feasible(vm))):
                merit = self._attraction(solution, vm) * solution.heuristic(vm) ** HEURISTIC_POWER
                weights = merit[hosts]
            elif len(hosts := np.flatnonzero(solution.permitted(vm))):
                over = solution.overload_ratio(vm)[hosts]
                weights = over.sum() - over
            else:
                return False
            solution.move(vm, hosts[self._choose(weights)])
        return True

    def _attraction(self, solution: AntSolution, vm: int) -> Floats:
        """By host, the mean pheromone between its VMs and this one."""
        placed, hosts = solution.host_of != NOWHERE, len(solution.hosts)
        total = np.bincount(solution.host_of[placed], self._pheromone[vm, placed], hosts)
        guests = np.bincount(solution.host_of[placed], minlength=hosts)
        return np.where(guests, total / guests.clip(1), self._initial)

    def _choose(self, weights: Floats) -> int:
        rng = self._run.rng
        if rng.random() <= GREED or not weights.any():
            return int(weights.argmax())
        wheel = weights.cumsum()
        return int(np.searchsorted(wheel, rng.random() * wheel[-1]))

    def _blend(self, solution: AntSolution, rate: float, level: Floats) -> None:
        """Draw the pheromone between the VMs of each host towards that host's level."""
        for host in np.unique(solution.host_of):
            guests = np.flatnonzero(solution.host_of == host)
            pairs = np.ix_(guests, guests)
            self._pheromone[pairs] += rate * (level[host] - self._pheromone[pairs])

"""Mends the last plan after a small change, with few moves."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cdbp_nova.solvers.instance import NOWHERE, Floats, Ints, Placement
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.search import Searcher, bulk_of, tight_time
from cdbp_nova.solvers.threads import together

_FEW_VMS = 12
_DISPLACED_SHARE = 0.002
_MOVED_SHARE = 0.009
_PATIENCE_PER_VM = 1e-3
_ROUNDS = 250
_GROWTH = 0.01
_LOYALTY = 0.1
"""In mean weights of the VMs that share time with a displaced one."""


def refill(run: Run, home: Placement) -> Placement:
    """Add to the last plan the VMs for which its fleet has room."""
    if NOWHERE not in home:
        return home
    searcher = Searcher(run, bulk_of(run.instance, np.ones(len(run.instance.price))), home)
    searcher.aim(home, np.flatnonzero(run.instance.used(home)))
    searcher.refit(np.flatnonzero(home == NOWHERE))
    return searcher.placement


def win_back(
    run: Run, home: Placement, bulk: Floats, worth: Floats, done: Callable[[], bool]
) -> None:
    """Empty the hosts that a few displaced VMs have opened, the lightest first."""
    instance = run.instance
    price = instance.price[instance.host_class]
    opened = ~instance.used(home) & (price > 0)
    if opened[run.best].sum() > max(_FEW_VMS, _DISPLACED_SHARE * instance.vms):
        return
    while not done() and len(extra := np.flatnonzero(opened & instance.used(run.best))):
        held = np.bincount(run.best, bulk * (instance.last - instance.first))
        host = extra[held[extra].argmin()]
        if run.value - price[host] < run.bound * (1 - 1e-9):
            return
        fleet = np.setdiff1d(np.flatnonzero(instance.used(run.best)), host)
        menders = [_Mender(run, fleet, (bulk + worth) / 2, worth) for _ in range(2)]
        if not _search(run, menders, done):
            return


def _search(run: Run, menders: list["_Mender"], done: Callable[[], bool]) -> bool:
    seconds = _PATIENCE_PER_VM * run.instance.vms / _ROUNDS
    for _ in range(_ROUNDS):
        together(run.clock, *(partial(mender.advance, seconds) for mender in menders))
        for mender in menders:
            if not len(mender.searcher.waiting):
                return run.offer(mender.searcher.placement)
        if done():
            break
    return False


class _Mender:
    """A calm search, which starts again with other weights once too many VMs are away."""

    def __init__(self, run: Run, fleet: Ints, bulk: Floats, worth: Floats) -> None:
        self._run, self._fleet, self._bulk, self._worth = run, fleet, bulk, worth
        self._rng = run.rng.spawn(1)[0]
        self.searcher = Searcher(run, bulk, run.initial)
        self._restart()

    def advance(self, seconds: float) -> None:
        most = max(2 * _FEW_VMS, _MOVED_SHARE * self._run.instance.vms)
        if np.sum(self.searcher.placement != self._run.best) > most:
            self._restart()
        self.searcher.advance(Effort(self._run.clock, seconds))

    def _restart(self) -> None:
        instance, searcher, rng = self._run.instance, self.searcher, self._rng
        searcher.aim(self._run.best, self._fleet)
        # Weights that grow less than sizes make a VM push out one other rather than several.
        size = self._bulk ** rng.uniform(0.2, 0.5)
        weight = size * tight_time(instance, self._worth, rng.uniform(0, 20))
        displaced = instance.over_time((searcher.placement == NOWHERE) * 1.0) > 0.5
        before = np.append(0, displaced.cumsum())
        near = before[instance.last] > before[instance.first]
        searcher.rebase(weight)
        searcher.calm(_GROWTH, _LOYALTY * weight[near].mean())

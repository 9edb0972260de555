"""Divide and conquer with branch and bound: the paper's steps, each made stronger."""

import math

import numpy as np

from cdbp_nova.solvers.building import build
from cdbp_nova.solvers.first_fit import first_fit
from cdbp_nova.solvers.fleets import Fleets
from cdbp_nova.solvers.homing import rename_hosts, swap_twins
from cdbp_nova.solvers.instance import NOWHERE, Placement
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.priority import favour_earlier
from cdbp_nova.solvers.relaxation import Relaxation
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.search import Searcher, T, bulk_of
from cdbp_nova.solvers.squeeze import squeeze
from cdbp_nova.solvers.sweep import sweep

_FEW_ROWS = 30
_BRIEF_PER_ROW = 1e-3
_NEAR = 2
# Shares of the time limit.
_RELAXING = 0.2
_CENTRING = 0.02
_SEATING = 0.4
_MENDING = 0.1
_PLACING_ALL = 0.7
_FAVOURING = 0.15


def dcbb(run: Run) -> None:
    instance, home = run.instance, run.initial
    if home is None:
        run.offer(sweep(instance, instance.pin))
    else:
        _mend(run, home)
    if not run.complete:
        vms, hosts = np.arange(instance.vms), np.argsort(~instance.used(run.best), kind="stable")
        run.offer(first_fit(run, instance.pin if home is None else home, vms, hosts))
    _improve(run)
    if not run.complete:
        _settle_for_less(run)
    else:
        _tidy(run, home)


def _mend(run: Run, home: Placement) -> None:
    """Fit the VMs that the last plan lacks into its fleet, with few moves, or else beside it."""
    instance = run.instance
    if NOWHERE not in home:
        run.offer(home)
        return
    fleet = instance.used(home)
    bulk = bulk_of(
        instance,
        np.bincount(instance.host_class[fleet & ~instance.taken], minlength=len(instance.price)),
    )
    searcher = Searcher(run, bulk, home)
    searcher.aim(home, np.flatnonzero(fleet))
    searcher.refit(np.flatnonzero(home == NOWHERE))
    run.offer(sweep(instance, searcher.placement))


def _improve(run: Run) -> None:
    instance, limit = run.instance, run.limits.time_limit
    if run.finished or math.isinf(run.bound):
        return
    fleets = Fleets(instance, run.clock)
    fleets.shape = fleets.count(run.best) * 1.0
    relaxation = Relaxation(instance, fleets)
    relaxation.begin(run.best, run.bound, Effort(run.clock, _RELAXING * limit))
    run.prove(relaxation.bound)
    if instance.peaks > 1 and not run.finished and T["lean"]:
        relaxation.centre(Effort(run.clock, _CENTRING * limit))
    if T["dbg"]:
        print("relaxed", run.clock.elapsed, run.value, relaxation.bound, fleets.shape)
    patience = run.clock.allowed * _PLACING_ALL

    def done() -> bool:
        hopeless = not run.complete and run.clock.elapsed > patience
        return run.finished or hopeless or math.isinf(run.bound)

    bulk = bulk_of(instance, fleets.shape)
    rows = sum(len(snapshot.demand) for snapshot in relaxation.snapshots[:1])
    if run.initial is not None and not done():
        # Squeezing the last plan moves fewer VMs than building a new one, so it goes first.
        squeeze(run, relaxation, bulk, None, done, _MENDING * limit)
    elif rows > _FEW_ROWS and not done():
        # Seating so many kinds is slow, and a brief search often makes it needless.
        squeeze(run, relaxation, bulk, None, done, min(_BRIEF_PER_ROW * rows, _CENTRING * limit))
    if done():
        return
    if T["dbg"]:
        print("building", run.clock.elapsed, run.value)
    start = build(run, relaxation, bulk, Effort(run.clock, _SEATING * limit))
    adopted = run.offer(sweep(instance, start.placement))
    near = run.value - fleets.value(start.fleet) <= _NEAR * instance.price.max()
    if T["dbg"]:
        print("built", run.clock.elapsed, run.value)
    if not done():
        squeeze(
            run, relaxation, bulk, start if (adopted and near) or not run.complete else None, done
        )


def _settle_for_less(run: Run) -> None:
    """Choose the VMs to place, earlier ones first, and then the fewest hosts for them."""
    instance, home = run.instance, run.initial
    bulk = bulk_of(instance, instance.stock * 1.0)
    favour_earlier(run, bulk, Effort(run.clock, _FAVOURING * run.limits.time_limit))
    placement = run.best
    while True:
        placed = placement != NOWHERE
        run.narrow(instance, placement)
        run.initial = None if home is None else home[placed]
        if run.instance.free.any():
            _improve(run)
            _tidy(run, run.initial)
        placement[placed] = run.best
        # A host that has come free may take a VM after all.
        placement = sweep(instance, placement)
        if (placement[~placed] == NOWHERE).all():
            return


def _tidy(run: Run, home: Placement | None) -> None:
    """Bring home the VMs that need not have moved, and use the first hosts of each class."""
    instance = run.instance
    placement = rename_hosts(instance, run.best, instance.pin if home is None else home)
    if home is not None:
        placement = swap_twins(instance, placement, home)
        away = np.flatnonzero((placement != home) & (home != NOWHERE))
        if len(away):
            searcher = Searcher(run, np.ones(instance.vms), home)
            searcher.aim(placement, np.flatnonzero(instance.used(placement)))
            for _ in range(3):
                searcher.refit(away[searcher.placement[away] != home[away]])
            placement = searcher.placement
    run.best, run.value = placement, instance.value(placement)

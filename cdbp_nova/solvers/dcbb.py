"""Divide and conquer with branch and bound: the paper's steps, each made stronger."""

import math

import numpy as np

from cdbp_nova.solvers.first_fit import first_fit
from cdbp_nova.solvers.fleets import Fleets
from cdbp_nova.solvers.homing import tidy
from cdbp_nova.solvers.instance import NOWHERE
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.mending import refill, win_back
from cdbp_nova.solvers.priority import favour_earlier
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.search import bulk_of
from cdbp_nova.solvers.sweep import sweep

_FEW_ROWS = 30
# Seconds of effort.
_BRIEF_PER_ROW = 1e-3
_MENDING_PER_VM = 1e-3
_URGENT_MENDING_PER_VM = 2e-5
# Shares of the time limit.
_RELAXING = 0.2
_BRIEFLY = 0.02
_SEATING = 0.4
_MENDING = 0.1
_PLACING_ALL = 0.7
_FAVOURING = 0.15
_BEFORE_HOMING = 0.95


def dcbb(run: Run) -> None:
    instance, home = run.instance, run.initial
    start = instance.pin if home is None else refill(run, home)
    run.offer(sweep(instance, start))
    if not run.complete:
        hosts = np.argsort(~instance.used(start), kind="stable")
        run.offer(first_fit(run, start, np.arange(instance.vms), hosts))
    _improve(run)
    if run.complete:
        tidy(run)
    else:
        _settle_for_less(run)


def _improve(run: Run) -> None:
    instance, clock, limit = run.instance, run.clock, run.limits.time_limit

    def done() -> bool:
        share = _PLACING_ALL if not run.complete else 1 if run.initial is None else _BEFORE_HOMING
        return run.finished or math.isinf(run.bound) or clock.elapsed > share * clock.allowed

    if done():
        return
    # HiGHS takes a while to import, and a plan that meets the volume bound never needs it.
    from cdbp_nova.solvers.relaxation import Relaxation
    from cdbp_nova.solvers.seating import Proposal
    from cdbp_nova.solvers.squeeze import Squeeze

    fleets = Fleets(instance, clock)
    fleets.shape = fleets.count(run.best).astype(float)
    relaxation = Relaxation(instance, fleets)
    relaxation.begin(run.best, run.bound, Effort(clock, _RELAXING * limit))
    run.prove(relaxation.bound)
    if instance.peaks > 1 and not done():
        relaxation.centre(Effort(clock, _BRIEFLY * limit))
    if run.initial is not None and run.complete:
        win_back(run, run.initial, bulk_of(instance, fleets.shape), relaxation.worth, done)
    if done():
        return
    squeeze = Squeeze(run, relaxation, done)
    rows = sum(len(snapshot.demand) for snapshot in relaxation.snapshots[:1])
    if run.initial is not None:
        # Squeezing the last plan moves fewer VMs than building a new one, so it goes first.
        if run.complete:
            squeeze.start_from(Proposal(fleets.count(run.initial), run.best))
        per_vm = _MENDING_PER_VM if run.complete else _URGENT_MENDING_PER_VM
        squeeze.go(patience=min(per_vm * instance.vms, _MENDING * limit))
    elif rows > _FEW_ROWS:
        # Seating so many kinds is slow, and a brief search often makes it needless.
        squeeze.go(patience=min(_BRIEF_PER_ROW * rows, _BRIEFLY * limit))
    if not done():
        squeeze.build(Effort(clock, _SEATING * limit))
        squeeze.go()


def _settle_for_less(run: Run) -> None:
    """Choose the VMs to place, earlier ones first, and then the fewest hosts for them."""
    instance, home = run.instance, run.initial
    bulk = bulk_of(instance, instance.stock.astype(float))
    if not run.clock.expired:
        favour_earlier(run, bulk, Effort(run.clock, _FAVOURING * run.limits.time_limit))
    placement = run.best
    while True:
        placed = placement != NOWHERE
        run.narrow(instance, placement)
        run.initial = None if home is None else home[placed]
        if run.instance.free.any():
            _improve(run)
            tidy(run)
        if run.clock.expired:
            return
        placement[placed] = run.best
        # A host that has come free may take a VM after all.
        placement = sweep(instance, placement)
        if (placement[~placed] == NOWHERE).all():
            return

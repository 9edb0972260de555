"""Divide and conquer with branch and bound: the steps of the manual, in its order."""

import dataclasses
import math
from functools import partial

import numpy as np

from cdbp_nova.solvers.data import NOWHERE, Placement
from cdbp_nova.solvers.dcbb.classes import merge_classes
from cdbp_nova.solvers.dcbb.params import FILLING, SCHEDULE
from cdbp_nova.solvers.dcbb.replan.moves import undo_needless_moves
from cdbp_nova.solvers.dcbb.replan.repair import close_opened_hosts, insert_displaced
from cdbp_nova.solvers.dcbb.search.filling import fill_pool, fill_with_earliest, least_patience
from cdbp_nova.solvers.dcbb.search.priority import favour_earlier
from cdbp_nova.solvers.first_fit import first_fit
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.sweep import sweep


def dcbb(run: Run) -> None:
    run.data = merge_classes(run.data)
    if run.data.horizon is None:
        _minimise_fleet(run)
    else:
        from cdbp_nova.solvers.dcbb.host_time import minimise_host_time

        _first_plan(run)
        minimise_host_time(run, _minimise_fleet)


def prove_alone(run: Run) -> None:
    """The bound that needs no search for a plan."""
    run.data = merge_classes(run.data)
    run.offer(sweep(run.data, run.data.pin))
    if run.finished or math.isinf(run.bound):
        return
    from cdbp_nova.solvers.dcbb.bounds import host_time, prover

    if run.data.horizon is None:
        prover.prove_briefly(run)
    else:
        bound = host_time.HostTimeBound(run.data, run.rng)
        bound.improve(run.best, run.effort(1))
        run.prove(bound.value)


def _minimise_fleet(run: Run) -> None:
    _first_plan(run)
    _improve(run)
    if run.complete:
        undo_needless_moves(run)
    else:
        _place_what_fits(run)


def _first_plan(run: Run) -> None:
    start = run.data.pin if run.initial is None else insert_displaced(run, run.initial)
    run.offer(sweep(run.data, start))
    if run.initial is None and run.data.used(run.best).mean() > FILLING.full_share:
        _fill(run, start, least_patience(run.data))
    if run.complete:
        return
    sparing = dataclasses.replace(run.data, allowed=run.data.preferred)
    swept = sweep(run.data, sweep(sparing, start))
    run.offer(swept)
    # First fit is slow for many VMs, so it first gets only those that are left.
    for placement in swept, start:
        if not (run.complete or (placement is start and run.clock.expired)):
            hosts = np.argsort(~run.data.used(placement), kind="stable")
            run.offer(first_fit(run, placement, np.arange(run.data.vms), hosts))


def _fill(run: Run, start: Placement, patience: float) -> None:
    if not (run.complete or _is_done(run)):
        share = min(SCHEDULE.filling, SCHEDULE.placing_all - run.clock.progress)
        fill_pool(run, start, run.effort(share), patience)


def _improve(run: Run) -> None:
    done = partial(_is_done, run)
    if done():
        return
    # HiGHS takes a while to import, and a plan that meets the volume bound never needs it.
    from cdbp_nova.solvers.dcbb.bounds.relaxation import Relaxation
    from cdbp_nova.solvers.dcbb.search.reduction import FleetReduction

    # One fleet, by patterns.
    relaxation = Relaxation(run.data, run.clock)
    relaxation.fleets.mix = relaxation.fleets.count(run.best).astype(float)
    # Where hosts hold many VMs, a repair has no need of dual values.
    repair_first = relaxation.seems_long
    if repair_first:
        close_opened_hosts(run, relaxation.fleets.mix, relaxation.dual, done)
    if done():
        return
    relaxation.begin(run.best, run.bound, run.effort(SCHEDULE.relaxation))
    run.prove(relaxation.bound)
    if run.data.peaks > 1 and not done():
        relaxation.centre(run.effort(SCHEDULE.brief_step))
    if not repair_first:
        close_opened_hosts(run, relaxation.fleets.mix, relaxation.dual, done)
    if done():
        return
    # Construction, and then fleet reduction while the prover raises the bound.
    reduction = FleetReduction(run, relaxation, done)
    reduction.try_first_plan()
    patience = least_patience(run.data)
    if run.initial is not None:
        _fill(run, run.best, patience)
    if done():
        return
    reduction.build(run.effort(SCHEDULE.construction))
    while relaxation.long_patterns and not (run.complete or done()):
        reduction.go(patience)
        patience *= 2
        _fill(run, run.data.pin, patience)
    reduction.go()


def _is_done(run: Run) -> bool:
    """Time is kept for the steps that follow an incomplete plan or a warm start."""
    share = 1 if run.initial is None else SCHEDULE.before_undoing
    until = share if run.complete else SCHEDULE.placing_all
    return run.finished or math.isinf(run.bound) or run.clock.progress > until


def _place_what_fits(run: Run) -> None:
    """Choose the VMs to place, earlier ones first, and then the fewest hosts for them."""
    data, home = run.data, run.initial
    if home is None:
        share = SCHEDULE.shedding if math.isinf(run.bound) else SCHEDULE.priority / 2
        fill_with_earliest(run, run.effort(share))
    if not run.clock.expired:
        favour_earlier(run, run.effort(SCHEDULE.priority))
    placement = run.best
    while True:
        placed = placement != NOWHERE
        run.narrow(data, placement)
        run.initial = None if home is None else home[placed]
        if run.data.free.any():
            _improve(run)
            undo_needless_moves(run)
        if run.clock.expired:
            return
        placement[placed] = run.best
        # A host that has come free may take a VM after all.
        placement = sweep(data, placement)
        if (placement[~placed] == NOWHERE).all():
            return

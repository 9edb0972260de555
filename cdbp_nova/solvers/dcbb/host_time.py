"""The steps of dcbb when the objective is host-time."""

import dataclasses
import math
from functools import partial

import numpy as np

from cdbp_nova.solvers.data import NOWHERE, Placement, ProblemData
from cdbp_nova.solvers.dcbb.bounds.host_time import HostTimeBound
from cdbp_nova.solvers.dcbb.params import HOST_TIME, SCHEDULE
from cdbp_nova.solvers.dcbb.replan.moves import rename_hosts
from cdbp_nova.solvers.dcbb.search import busy_periods
from cdbp_nova.solvers.dcbb.search.annealing import HostTimeSearch
from cdbp_nova.solvers.dcbb.threads import together
from cdbp_nova.solvers.paper import search as integer_program
from cdbp_nova.solvers.run import Algorithm, Run
from cdbp_nova.solvers.sweep import sweep


def minimise_host_time(run: Run, fewest_hosts: Algorithm) -> None:
    """``fewest_hosts`` settles what a tight pool holds, and at last which hosts the plan uses."""
    if not run.complete:
        _place_what_fits(run, fewest_hosts)
    if not run.data.free.any():
        return
    if not run.finished:
        _insert_greedily(run)
    if not run.finished and run.initial is None:
        _build_in_layers(run)
    if not run.finished:
        _anneal(run)
    if run.initial is not None:
        _undo_needless_moves(run, run.initial)
    if not run.clock.expired:
        periods, hosts, period_of = busy_periods.as_vms(run.data, run.best)
        part = _part(run, periods, hosts, SCHEDULE.brief_step, None)
        if periods.free.any():
            fewest_hosts(part)
        if part.complete and part.data.vms == periods.vms:
            run.offer(part.best[period_of])
    _rename(run)


def _part(
    run: Run, data: ProblemData, initial: Placement | None, share: float, target: float | None
) -> Run:
    clock = run.clock.part(share)
    return Run(data, dataclasses.replace(clock.limits, target=target), clock, initial)


def _place_what_fits(run: Run, fewest_hosts: Algorithm) -> None:
    """Which VMs a tight pool holds does not depend on the objective."""
    data, home = run.data, run.initial
    untimed = dataclasses.replace(data, horizon=None)
    part = _part(run, untimed, home, SCHEDULE.placing_all, math.inf)
    fewest_hosts(part)
    placement = np.full(data.vms, NOWHERE)
    placement[part.kept] = part.best
    run.offer(placement)
    run.too_small = part.too_small
    if not run.complete:
        placed = run.best != NOWHERE
        run.narrow(data, run.best)
        run.initial = None if home is None else home[placed]


def _insert_greedily(run: Run) -> None:
    """Long VMs first gathers them on few hosts. Of very unequal sizes, large ones go first too."""
    start = run.data.pin if run.initial is None else run.initial

    def fill(search: HostTimeSearch, power: float) -> Placement:
        search.complete(power)
        return sweep(run.data, search.placement)

    jobs = [partial(fill, HostTimeSearch(run, start), power) for power in (0, 1)]
    for placement in together(run.clock, *jobs):
        run.offer(placement)


def _build_in_layers(run: Run) -> None:
    """Where a few long VMs are much of the load, anneal them before short ones hem them in."""
    data, placement = run.data, run.data.pin.copy()
    # Inserting the VMs again will take about as long as all has so far.
    share = HOST_TIME.layer_share * (1 - 2 * run.clock.progress)
    whole = HostTimeSearch(run, placement)
    layers = whole.layers() if share > 0 else []
    for vms in layers:
        part = _part(run, data.subset(vms), None, share / len(layers), None)
        part.offer(sweep(part.data, part.data.pin))
        search = HostTimeSearch(part, placement[vms])
        search.serve_as_layer(whole.importance(vms))
        search.complete()
        until = min(1, HOST_TIME.cooling_per_pair * len(vms) ** 2 / part.limits.budget)
        while NOWHERE not in search.placement and (now := part.clock.progress) < until:
            jobs = search.jobs(run.clock.threads, now / until, _round(part.data))
            together(part.clock, *jobs)
        placement[vms] = search.placement
    if layers:
        search = HostTimeSearch(run, placement)
        search.complete()
        run.offer(search.placement)


def _round(data: ProblemData) -> float:
    return min(HOST_TIME.longest_round, HOST_TIME.round_per_vm * data.vms)


def _anneal(run: Run) -> None:
    """Cool from now until nearly the time limit. One thread raises the bound while that pays."""
    clock, data = run.clock, run.data
    search, bound = HostTimeSearch(run, run.best), HostTimeBound(data, run.rng.spawn(1)[0])
    began, until = clock.progress, SCHEDULE.before_undoing
    seconds = _round(data)
    proof = run.effort(HOST_TIME.bound_share)
    small = integer_program.formulate(data, None).coefficients <= HOST_TIME.most_coefficients
    # The program takes the hosts of a class for equal, and only wall time ends it.
    small &= data.measured is None and run.limits.work is None
    # The time left would not do to anneal layers again, once they had melted.
    cooled = HOST_TIME.cooled if search.layers() else 0
    cooling = HOST_TIME.cooling_per_pair * data.vms**2
    while not run.finished and (now := clock.progress) < until:
        progress = (now - began) / min(until - began, cooling / run.limits.budget)
        proving = not (proof.spent or bound.exhausted)
        jobs = search.jobs(
            max(1, clock.threads - proving), cooled + (1 - cooled) * (progress % 1), seconds
        )
        if proving:
            jobs.insert(0, partial(bound.improve, run.best, proof.part(seconds)))
        together(clock, *jobs)
        run.offer(search.placement)
        run.prove(bound.value)
        if small and progress >= 1 and not run.finished:
            integer_program.search(run)
            small = False


def _rename(run: Run) -> None:
    run.best = rename_hosts(
        run.data, run.best, run.data.pin if run.initial is None else run.initial
    )


def _undo_needless_moves(run: Run, home: Placement) -> None:
    _rename(run)
    away = np.flatnonzero((run.best != home) & (home != NOWHERE))
    if len(away) and not run.clock.expired:
        search = HostTimeSearch(run, run.best)
        search.tune(fill_reward=0, move_penalty=1e-6)
        search.insert(np.tile(away, 2))
        if NOWHERE not in search.placement and run.data.value(search.placement) <= run.value:
            run.best, run.value = search.placement, run.data.value(search.placement)

"""Steps 1 to 3: seat the clustered sets in the cheapest fleet, then add the left set."""

from functools import partial

import numpy as np

from cdbp_nova.solvers.admission import admit
from cdbp_nova.solvers.clustering import clustered_sets
from cdbp_nova.solvers.fleets import Fleets
from cdbp_nova.solvers.instance import NOWHERE, Floats, Instance, Ints, Placement
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.relaxation import Relaxation
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.search import Searcher
from cdbp_nova.solvers.seating import Proposal, dive, seat
from cdbp_nova.solvers.snapshot import Snapshot
from cdbp_nova.solvers.threads import together

_TIGHT = 0.85
_ISOLATED = 0.7


def cheapest_fleet(run: Run, fleets: Fleets) -> Ints | None:
    """A fleet at the bound, or ``None`` to let the patterns of the only peak decide."""
    if not run.complete:
        return fleets.stock
    if run.instance.peaks == 1:
        return None
    value = max(run.bound, run.instance.round_up(fleets.value(fleets.shape)))
    return fleets.nearest(fleets.scaled_shape(value), value)


def build(
    run: Run,
    relaxation: Relaxation,
    bulk: Floats,
    fleet: Ints | None,
    effort: Effort,
    crowded: bool = False,
) -> Proposal:
    """The placement lacks the VMs that found no room in the fleet.

    Sets that are seated one by one leave poor gaps for a large left set between them. So those
    after the first are seated only if they stand alone, unless ``crowded`` ones are asked for too.
    """
    instance, fleets = run.instance, relaxation.fleets
    stock = fleets.stock if fleet is None else fleet
    placement = _seat_clusters(run, relaxation, stock, effort, 0 if crowded else _ISOLATED)
    if NOWHERE not in placement or run.clock.expired:
        return Proposal(fleets.count(placement), placement)
    if fleet is None:
        fleet = np.maximum(np.ceil(fleets.shape - 1e-6).astype(np.int64), fleets.count(placement))
    running = (instance.last - instance.first).sum() / instance.peaks
    effort.spend(5e-3 + np.sum(placement == NOWHERE) * (1e-5 + 2e-8 * running))
    return add_left_set(run, relaxation, bulk, Proposal(fleet, placement))


def add_left_set(run: Run, relaxation: Relaxation, bulk: Floats, seated: Proposal) -> Proposal:
    instance, fleet, placement = run.instance, seated.fleet, seated.placement
    hosts = relaxation.fleets.hosts(fleet, placement, bulk)
    weight = bulk * (instance.last - instance.first)

    def fill(searcher: Searcher, order: Ints) -> Placement:
        searcher.aim(placement, hosts)
        searcher.refit(order[placement[order] == NOWHERE])
        return searcher.placement

    # Longest first, as in DDFF, suits periods of very different lengths, and time order the rest.
    filled = together(
        run.clock,
        partial(fill, Searcher(run, bulk, None), np.argsort(-weight, kind="stable")),
        partial(fill, Searcher(run, bulk, None), _outwards(instance, relaxation, bulk)),
    )
    best = min(filled, key=lambda one: np.sqrt(weight[one == NOWHERE]).sum())
    return Proposal(fleet, best, seated=placement != NOWHERE)


def _outwards(instance: Instance, relaxation: Relaxation, bulk: Floats) -> Ints:
    """Forwards and backwards in time from the highest peak."""
    peak = instance.over_time(relaxation.worth * instance.free).argmax()
    return np.lexsort((-bulk, np.maximum(instance.first - peak, peak + 1 - instance.last).clip(0)))


def _seat_clusters(
    run: Run, relaxation: Relaxation, stock: Ints, effort: Effort, isolated: float
) -> Placement:
    instance, placement = run.instance, run.instance.pin.copy()
    worth = (relaxation.worth + 1e-9) * instance.free
    known = {snapshot.peaks[0]: snapshot for snapshot in relaxation.snapshots}
    highest = 0.0
    for peak, vms in clustered_sets(instance, worth):
        effort.spend(1e-8 * instance.vms + 1e-4)
        # A set that leaves much room needs no patterns.
        if effort.spent or worth[vms].sum() <= _TIGHT * highest:
            break
        begin, end = instance.first[vms].min(), instance.last[vms].max()
        overlapping = np.sum((instance.first < end) & (begin < instance.last))
        if highest and len(vms) < isolated * overlapping:
            continue
        highest = max(highest, worth[vms].sum())
        among = np.zeros(instance.vms, dtype=bool)
        among[vms] = instance.free[vms]
        snapshot = known.get(peak)
        if snapshot is None or len(snapshot.vms) != among.sum():
            snapshot = Snapshot(instance, (peak,), relaxation.classes, among)
        snapshot.learn(run.best)
        if snapshot.coarse:
            break
        seat(instance, snapshot, dive(instance, snapshot, stock, effort), placement)
    return admit(instance, placement, certain=~instance.free)

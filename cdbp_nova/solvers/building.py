"""Steps 1 to 3: seat the clustered sets in the cheapest fleet, then add the left set."""

import concurrent.futures

import numpy as np

from cdbp_nova.solvers.admission import admit
from cdbp_nova.solvers.clustering import clustered_sets
from cdbp_nova.solvers.instance import NOWHERE, Floats, Instance, Ints, Placement
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.proof import Proposal
from cdbp_nova.solvers.relaxation import Relaxation
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.search import Searcher, T
from cdbp_nova.solvers.seating import dive, seat
from cdbp_nova.solvers.snapshot import Snapshot

_TIGHT = 0.85
_ISOLATED = 0.7


def build(run: Run, relaxation: Relaxation, bulk: Floats, effort: Effort) -> Proposal:
    """The placement lacks the VMs that found no room in the fleet."""
    instance, fleets = run.instance, relaxation.fleets
    fleet = None if run.complete else fleets.stock
    if fleet is None and instance.peaks > 1:
        value = max(run.bound, instance.round_up(fleets.value(fleets.shape)))
        fleet = fleets.nearest(fleets.scaled_shape(value), value)
    placement = _seat_clusters(run, relaxation, fleets.stock if fleet is None else fleet, effort)
    if NOWHERE not in placement:
        return Proposal(fleets.count(placement), placement)
    if fleet is None:
        fleet = np.maximum(np.ceil(fleets.shape - 1e-6).astype(np.int64), fleets.count(placement))
    hosts = fleets.hosts(fleet, placement, bulk)
    weight = bulk * (instance.last - instance.first)

    def fill(searcher: Searcher, order: Ints) -> Placement:
        searcher.aim(placement, hosts)
        searcher.refit(order[placement[order] == NOWHERE])
        return searcher.placement

    # Longest first, as in DDFF, suits periods of very different lengths, and time order the rest.
    orders = np.argsort(-weight, kind="stable"), _outwards(instance, relaxation, bulk)
    with concurrent.futures.ThreadPoolExecutor(2, "cdbp-fill") as threads:
        filled = list(threads.map(fill, [Searcher(run, bulk, None) for _ in orders], orders))
    if T["dbg"]:
        print(
            "filled",
            run.clock.elapsed,
            fleet,
            (placement < 0).sum(),
            [(p < 0).sum() for p in filled],
        )
    return Proposal(fleet, min(filled, key=lambda one: np.sqrt(weight[one == NOWHERE]).sum()))


def _outwards(instance: Instance, relaxation: Relaxation, bulk: Floats) -> Ints:
    """Forwards and backwards in time from the highest peak."""
    peak = instance.over_time(relaxation.worth * instance.free).argmax()
    return np.lexsort((-bulk, np.maximum(instance.first - peak, peak + 1 - instance.last).clip(0)))


def _seat_clusters(run: Run, relaxation: Relaxation, stock: Ints, effort: Effort) -> Placement:
    instance, placement = run.instance, run.instance.pin.copy()
    worth = (relaxation.worth + 1e-9) * instance.free
    known = {snapshot.peaks[0]: snapshot for snapshot in relaxation.snapshots}
    highest = 0.0
    for peak, vms in clustered_sets(instance, worth):
        effort.spend(1e-8 * instance.vms + 1e-4)
        # A set that leaves much room needs no patterns.
        if effort.spent or worth[vms].sum() <= _TIGHT * highest or T["sets"] > 1:
            break
        begin, end = instance.first[vms].min(), instance.last[vms].max()
        # Sets that are seated one by one leave poor gaps for a large left set between them.
        if highest and len(vms) < _ISOLATED * np.sum(
            (instance.first < end) & (begin < instance.last)
        ):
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

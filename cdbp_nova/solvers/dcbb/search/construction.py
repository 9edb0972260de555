"""Construction: pack the clustered sets in the cheapest fleet, then add the left set."""

from functools import partial

import numpy as np

from cdbp_nova.solvers.admission import admit
from cdbp_nova.solvers.clustering import clustered_sets
from cdbp_nova.solvers.data import NOWHERE, Floats, Ints, Placement
from cdbp_nova.solvers.dcbb.bounds.relaxation import Relaxation
from cdbp_nova.solvers.dcbb.bounds.subproblem import Subproblem
from cdbp_nova.solvers.dcbb.params import SEARCH
from cdbp_nova.solvers.dcbb.search.dealing import deal
from cdbp_nova.solvers.dcbb.search.diving import Proposal, assign_slots, dive
from cdbp_nova.solvers.dcbb.search.ejection import EjectionSearch
from cdbp_nova.solvers.dcbb.threads import together
from cdbp_nova.solvers.first_fit import first_fit
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.sweep import classes_by_merit, sweep


class Construction:
    """Builds the starts of a search. They lack the VMs that found no room in their fleet."""

    def __init__(self, run: Run, relaxation: Relaxation, scalar: Floats) -> None:
        self._run, self._relaxation, self._scalar = run, relaxation, scalar
        self._rng: np.random.Generator | None = None
        """Of a lone peak, dives after the first vary."""
        self._dealt = False

    def cheapest_fleet(self) -> Ints | None:
        """A fleet at the bound, or ``None`` to let the patterns of the only peak decide."""
        run, fleets = self._run, self._relaxation.fleets
        if not run.complete:
            return fleets.stock
        if run.data.peaks == 1 and not self._relaxation.fluid:
            return None
        value = max(run.bound, run.data.round_up(fleets.value(fleets.mix)))
        return fleets.nearest(fleets.scaled_mix(value), value)

    def build(
        self, fleet: Ints | None, effort: Effort, crowded: bool = False, linked: int = 1
    ) -> Proposal:
        """Sets that are packed one by one leave poor gaps for a large left set between them.

        So those after the first are packed only if they stand alone, or if ``crowded`` says so.
        The first is packed for so many ``linked`` peaks at once, if they have few kinds of VM.
        """
        data, fleets = self._run.data, self._relaxation.fleets
        fluid = self._relaxation.fluid
        slow = fluid and fluid[0].allowed.sum() > SEARCH.most_pairs_to_dive
        # Dealing always gives the same start, so a full pool gets it once.
        if fluid and fleet is not None and (slow or not (self._run.complete or self._dealt)):
            self._dealt = True
            hosts = fleets.hosts(fleet, data.pin, self._scalar)
            placement = deal(*fluid, hosts, effort.clock)
        else:
            stock = fleets.stock if fleet is None else fleet
            placement = self._pack_sets(stock, effort, crowded, linked)
        if NOWHERE not in placement or self._run.clock.expired:
            return Proposal(fleets.count(placement), placement)
        if fleet is None:
            fleet = np.maximum(np.ceil(fleets.mix - 1e-6).astype(np.int64), fleets.count(placement))
        running = (data.last - data.first).sum() / data.peaks
        effort.spend(5e-3 + np.sum(placement == NOWHERE) * (1e-5 + 2e-8 * running))
        return self.add_left_set(fleet, placement)

    def complete(self, placement: Placement) -> Placement:
        """With further hosts for the VMs that were left out."""
        run, data = self._run, self._run.data
        if not self._relaxation.long_patterns:
            return sweep(data, placement)
        merit = np.argsort(classes_by_merit(data))[data.host_class]
        hosts = np.lexsort((merit, data.price[data.host_class], ~data.used(placement)))
        return first_fit(run, placement, np.argsort(-self._scalar, kind="stable"), hosts)

    def add_left_set(self, fleet: Ints, placement: Placement) -> Proposal:
        run, data, scalar = self._run, self._run.data, self._scalar
        hosts = self._relaxation.fleets.hosts(fleet, placement, scalar)
        weight = scalar * (data.last - data.first)

        def fill(searcher: EjectionSearch, order: Ints) -> Placement:
            searcher.aim(placement, hosts)
            searcher.refit(order[placement[order] == NOWHERE])
            return searcher.placement

        # Longest first suits very unequal periods, and outwards from the highest peak the rest.
        peak = data.over_time(self._relaxation.dual * data.free).argmax()
        distance = np.maximum(data.first - peak, peak + 1 - data.last).clip(0)
        orders = [np.argsort(-weight, kind="stable"), np.lexsort((-scalar, distance))]
        jobs = [partial(fill, EjectionSearch(run, scalar, None), order) for order in orders]
        best = min(together(run.clock, *jobs), key=lambda p: np.sqrt(weight[p == NOWHERE]).sum())
        return Proposal(fleet, best, packed=placement != NOWHERE)

    def _pack_sets(self, stock: Ints, effort: Effort, crowded: bool, linked: int) -> Placement:
        run, relaxation = self._run, self._relaxation
        data, placement = run.data, run.data.pin.copy()
        dual = (relaxation.dual + 1e-9) * data.free
        known = {sub.peaks[0]: sub for sub in relaxation.subproblems}
        highest = 0.0
        for peak, vms in clustered_sets(data, dual):
            effort.spend(1e-8 * data.vms + 1e-4)
            # A set that leaves much room needs no patterns.
            if effort.spent or dual[vms].sum() <= SEARCH.tight_set * highest:
                break
            begin, end = data.first[vms].min(), data.last[vms].max()
            overlapping = np.sum((data.first < end) & (begin < data.last))
            if highest and not crowded and len(vms) < SEARCH.isolated_set * overlapping:
                continue
            among = np.zeros(data.vms, dtype=bool)
            among[vms] = placement[vms] == NOWHERE
            sub = known.get(peak)
            if sub is None or len(sub.vms) != among.sum():
                sub = Subproblem(data, (peak,), relaxation.classes, among)
            if linked > 1 and not highest:
                hardest = np.argsort(-data.over_time(dual), kind="stable")[:linked].tolist()
                joint = Subproblem(data, tuple(sorted(hardest)), relaxation.classes)
                sub = joint if len(joint.demand) <= SEARCH.few_rows else sub
            highest = max(highest, dual[vms].sum())
            if not len(sub.vms):
                continue
            sub.learn(run.best)
            if sub.coarse:
                break
            assign_slots(sub, dive(sub, stock, effort, self._rng), placement)
        if data.peaks == 1:
            self._rng = run.rng
        return admit(data, placement, certain=~data.free)

"""The bound and the fleet from the peaks that matter: one fleet must hold each of them."""

import math

import numpy as np

from cdbp_nova.solvers.data import Floats, Placement, ProblemData
from cdbp_nova.solvers.dcbb.bounds.fluid import solve_fluid
from cdbp_nova.solvers.dcbb.bounds.master import Master
from cdbp_nova.solvers.dcbb.bounds.subproblem import Subproblem
from cdbp_nova.solvers.dcbb.fleets import Fleets
from cdbp_nova.solvers.dcbb.params import BOUNDS
from cdbp_nova.solvers.limits import Clock, Effort
from cdbp_nova.solvers.volume import Cut


class Relaxation:
    """Any set of peaks gives a valid bound. It adds its cuts, and its fleet, to ``fleets``."""

    def __init__(self, data: ProblemData, clock: Clock) -> None:
        self.data, self.fleets = data, Fleets(data, clock)
        self.classes = np.flatnonzero(self.fleets.stock)
        self.subproblems: list[Subproblem] = []
        """Those that bind the fleet most come first."""
        self.tried = np.zeros(data.peaks, dtype=bool)
        self.bound = 0.0
        self.converged = self._centred = False
        self.long_patterns = False
        """A host holds many VMs at a time."""
        self.fluid: tuple[Subproblem, Floats] | None = None
        """If the mix is from pooled room: the hardest peak, and its rows' shares by class."""
        self.dual = _share_of_a_host(data)
        """By VM, the part of a host that it takes, as the last program values it."""
        self._busy = data.over_time(data.free.astype(np.int64)) > 0
        self._running = data.over_time(np.ones(data.vms)).max()
        least = max(BOUNDS.least_fluid_vms, BOUNDS.long_pattern * data.over_time(self.dual).max())
        self.seems_long = self._running >= least
        """The guess at ``long_patterns`` that needs no program."""

    def begin(self, placement: Placement, known: float, effort: Effort) -> None:
        """Solve for the peaks that look hardest, then for those that the solution finds harder."""
        data = self.data
        if self._begin_fluid(placement, known, effort):
            return
        load = data.over_time(data.size)
        scarcity = load.max(axis=0) / data.capacity.max(axis=0).clip(1)
        scarce = np.argsort(-scarcity)[:3]
        measures = [
            data.over_time(self.dual),
            *load.T[scarce[scarcity[scarce] > 0.4 * scarcity.max()]],
        ]
        peaks = {int((measure * self._busy).argmax()) for measure in measures}
        for _ in range(BOUNDS.rounds):
            self.add(sorted(peaks), placement, known, effort)
            peaks = self._harder_peaks()
            if not peaks or effort.spent or math.isinf(self.bound):
                return

    def _begin_fluid(self, placement: Placement, known: float, effort: Effort) -> bool:
        """Begin with pooled room, if hosts hold many VMs. Return whether they do."""
        data, fleets = self.data, self.fleets
        if not self.seems_long:
            return False
        subproblems: dict[int, Subproblem] = {}
        entries, solution = 0, None
        peaks = self._telling_peaks()
        for _ in range(BOUNDS.rounds):
            count = len(subproblems)
            for peak in peaks:
                if peak not in subproblems and entries < BOUNDS.most_fluid_variables:
                    subproblems[peak] = Subproblem(data, (peak,), self.classes)
                    entries += subproblems[peak].allowed.sum()
            if len(subproblems) == count or entries > 4 * BOUNDS.most_fluid_variables:
                break
            solution = solve_fluid(list(subproblems.values()), fleets.stock, effort.clock)
            hosts = 0 if solution is None else solution.fleet.sum() + data.taken.sum()
            if solution is None or self._running < BOUNDS.long_pattern * hosts:
                return False
            for cut in solution.cuts:
                fleets.add_cut(cut)
            bought = Cut.total(solution.cuts).least_price(data.price, fleets.stock)
            self.bound = max(self.bound, fleets.paid + bought)
            solved = zip(subproblems.values(), solution.values, solution.shares, strict=True)
            sub, value, shares = max(solved, key=lambda one: one[1] @ one[0].demand)
            self._spread(sub, value)
            peaks = [int((data.over_time(self.dual) * self._busy).argmax())]
        if solution is None:
            return False
        self.long_patterns = True
        if len(set(data.price[self.classes])) > 1:
            # Small hosts are often the cheapest, and only patterns show what they cannot take.
            self.add(list(subproblems), placement, known, effort)
            return True
        fleets.mix = solution.fleet
        self.fluid, self._centred = (sub, shares), True
        return True

    def _telling_peaks(self) -> list[int]:
        """Where each resource is in most demand, and then each set of hosts that VMs may use."""
        data = self.data
        classes = self.classes if len(self.classes) else data.host_class[data.taken]
        sets, set_of = np.unique(data.allowed[:, classes], axis=0, return_inverse=True)
        weight = np.bincount(set_of[data.kind], self.dual * data.free, len(sets))
        heaviest = sets[np.argsort(-weight)[: BOUNDS.most_peaks]]
        confined = np.asarray((sets[:, None] <= heaviest).all(axis=2))[set_of[data.kind]]
        share = (data.size / data.size.sum(axis=0).clip(1)).max(axis=1) * data.free
        loads = data.over_time(np.column_stack([data.size, confined * share[:, None]]))
        peaks = (loads * self._busy[:, None]).argmax(axis=0)
        return [peak for peak in peaks.tolist() if self._busy[peak]]

    def add(self, peaks: list[int], placement: Placement, known: float, effort: Effort) -> None:
        """``placement`` gives first patterns. A bound of ``known`` is not worth proving again."""
        new = [
            Subproblem(self.data, (p,), self.classes)
            for p in peaks
            if self._busy[p] and not self.tried[p]
        ]
        self.tried[peaks] = True
        for sub in new:
            sub.learn(placement)
        kept = self.subproblems[: BOUNDS.most_peaks - len(new)]
        while (
            len(kept) > 1
            and sum(len(s.demand) + len(s.bins) for s in kept + new) > BOUNDS.most_rows
        ):
            kept.pop()
        if not kept + new:
            return
        master = self.solve(kept + new, known, effort)
        self.converged = master.converged
        self.subproblems = master.subproblems
        if master.valuations:
            pairs = zip(master.valuations, master.demand, strict=True)
            order = np.argsort([-one.value @ demand for one, demand in pairs], kind="stable")
            self.subproblems = [master.subproblems[index] for index in order]
            self._spread(master.subproblems[order[0]], master.valuations[order[0]].value)
        if self._centred and self.fleets.admits(self.fleets.mix * BOUNDS.mix_tolerance):
            return
        if math.isfinite(master.value) and not self.subproblems[0].coarse:
            self.fleets.mix = master.fleet.clip(0)
            if self._centred:
                self.centre(effort)

    def centre(self, effort: Effort) -> None:
        """Of the many fleets that may be cheapest, favour one in the middle, which is roomier."""
        if len(self.classes) < 2 or not self.converged or self.subproblems[0].coarse:
            return
        master = Master(self.subproblems[: BOUNDS.centred_peaks], self.fleets.stock)
        # Make half of the classes a little dearer, and then the other half, in two ways.
        halves = np.tile(np.arange(len(self.classes)) % 2 * 2 - 1, (2, 1))
        signs = np.random.default_rng(0).permuted(halves, axis=1)
        fleets = []
        for sign in np.unique(np.vstack([signs, -signs]), axis=0):
            price = self.data.price.copy()
            price[self.classes] *= 1 + BOUNDS.price_tilt * sign
            master.reprice(price)
            master.solve(effort, exactly=True, rounds=BOUNDS.rounds)
            if effort.spent or not master.valuations:
                return
            fleets.append(master.fleet.clip(0))
            for valuation in master.valuations:
                self.fleets.add_cut(valuation.cut)
        self.fleets.mix, self._centred = np.mean(fleets, axis=0), True

    def solve(
        self, subproblems: list[Subproblem], known: float, effort: Effort, exactly: bool = False
    ) -> Master:
        master = Master(subproblems, self.fleets.stock)
        master.solve(effort, known - self.fleets.paid - self.data.price_step, exactly=exactly)
        self.bound = max(self.bound, self.fleets.paid + master.bound)
        for valuation in master.valuations:
            self.fleets.add_cut(valuation.cut)
        return master

    def untried(self, measure: Floats, count: int) -> list[int]:
        """The peaks with the highest measure that have not been solved for."""
        peaks = np.flatnonzero(self._busy & ~self.tried & (measure > 0))
        return peaks[np.argsort(-measure[peaks], kind="stable")[:count]].tolist()

    def _harder_peaks(self) -> set[int]:
        data = self.data
        # A class of the fleet is no use to the VMs that it cannot take.
        favoured = np.argsort(-self.fleets.mix)[:2]
        barred = [~data.allowed[data.kind, c] & data.free for c in favoured]
        peaks = set()
        for dual in self.dual, *(vms * _share_of_a_host(data) for vms in barred if vms.any()):
            measure = data.over_time(dual) * self._busy
            if measure.max() > measure[self.tried].max() + 1e-6:
                peaks.add(int(measure.argmax()))
        return peaks

    def _spread(self, sub: Subproblem, value: Floats) -> None:
        """Value every VM like the best one of the subproblem that is no larger, or by its size."""
        sizes = self.data.kind_size
        if not value.any():
            return
        scale = sub.size.max(axis=0).clip(1)
        rates = np.linalg.lstsq(sub.size / scale, value, rcond=None)[0]
        dual = (sizes / scale @ rates).clip(0)
        if sizes.size * len(value) <= BOUNDS.most_comparisons:
            covers = (sub.size[None] <= sizes[:, None]).all(axis=2)
            dual = np.maximum(dual, (covers * value).max(axis=1))
        plain = self.data.plain_kind
        dual[plain[self.data.kind[sub.vms]]] = value[sub.row_of]
        self.dual = dual[plain[self.data.kind]] / value.max()


def _share_of_a_host(data: ProblemData) -> Floats:
    """By VM: one over the number of its kind that the best class holds."""
    most = np.ones(len(data.kind_size))
    for capacity in np.unique(data.capacity, axis=0):
        copies = np.where(data.kind_size > 0, capacity // data.kind_size.clip(1), math.inf)
        most = np.maximum(most, copies.min(axis=1))
    return 1 / most[data.kind]

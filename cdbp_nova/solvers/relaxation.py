"""The bound and the fleet from the peaks that matter: one fleet must hold each of them."""

import math

import numpy as np

from cdbp_nova.solvers.fleets import Fleets
from cdbp_nova.solvers.instance import Floats, Instance, Placement
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.master import Master
from cdbp_nova.solvers.snapshot import Snapshot

_MOST_SNAPSHOTS = 12
_MOST_ROWS = 600
_MOST_CENTRED = 6
_SHAPE_TOLERANCE = 1.002
_LEAN = 0.02
_ROUNDS = 5
_MOST_COMPARISONS = 10_000_000


class Relaxation:
    """Any set of peaks gives a valid bound. It adds its cuts, and its fleet, to ``fleets``."""

    def __init__(self, instance: Instance, fleets: Fleets) -> None:
        self.instance, self.fleets = instance, fleets
        self.classes = np.flatnonzero(fleets.stock)
        self.snapshots: list[Snapshot] = []
        """Those that bind the fleet most come first."""
        self.tried = np.zeros(instance.peaks, dtype=bool)
        self.bound = 0.0
        self.converged = self._centred = False
        self.worth = _share_of_a_host(instance)
        """By VM, the part of a host that it takes, as the last program values it."""
        self._busy = instance.over_time(instance.free.astype(np.int64)) > 0

    def begin(self, placement: Placement, known: float, effort: Effort) -> None:
        """Solve for the peaks that look hardest, then for those that the solution finds harder."""
        instance = self.instance
        load = instance.over_time(instance.size)
        scarcity = load.max(axis=0) / instance.capacity.max(axis=0).clip(1)
        scarce = np.argsort(-scarcity)[:3]
        measures = [
            instance.over_time(self.worth),
            *load.T[scarce[scarcity[scarce] > 0.4 * scarcity.max()]],
        ]
        peaks = {int((measure * self._busy).argmax()) for measure in measures}
        for _ in range(_ROUNDS):
            self.add(sorted(peaks), placement, known, effort)
            peaks = self._harder_peaks()
            if not peaks or effort.spent or math.isinf(self.bound):
                return

    def add(self, peaks: list[int], placement: Placement, known: float, effort: Effort) -> None:
        """``placement`` gives first patterns. A bound of ``known`` is not worth proving again."""
        new = [
            Snapshot(self.instance, (p,), self.classes)
            for p in peaks
            if self._busy[p] and not self.tried[p]
        ]
        self.tried[peaks] = True
        for snapshot in new:
            snapshot.learn(placement)
        kept = self.snapshots[: _MOST_SNAPSHOTS - len(new)]
        while len(kept) > 1 and sum(len(s.demand) + len(s.bins) for s in kept + new) > _MOST_ROWS:
            kept.pop()
        if not kept + new:
            return
        master = self.solve(kept + new, known, effort)
        self.converged = master.converged
        self.snapshots = master.snapshots
        if master.valuations:
            pairs = zip(master.valuations, master.demand, strict=True)
            order = np.argsort([-one.value @ demand for one, demand in pairs], kind="stable")
            self.snapshots = [master.snapshots[index] for index in order]
            self._spread(master.snapshots[order[0]], master.valuations[order[0]].value)
        if self._centred and self.fleets.admits(self.fleets.shape * _SHAPE_TOLERANCE):
            return
        if math.isfinite(master.value) and not self.snapshots[0].coarse:
            self.fleets.shape = master.fleet.clip(0)
            if self._centred:
                self.centre(effort)

    def centre(self, effort: Effort) -> None:
        """Of the many fleets that may be cheapest, favour one in the middle, which is roomier."""
        if len(self.classes) < 2 or not self.converged or self.snapshots[0].coarse:
            return
        master = Master(self.instance, self.snapshots[:_MOST_CENTRED], self.fleets.stock)
        # Make half of the classes a little dearer, and then the other half, in two ways.
        halves = np.tile(np.arange(len(self.classes)) % 2 * 2 - 1, (2, 1))
        signs = np.random.default_rng(0).permuted(halves, axis=1)
        fleets = []
        for sign in np.unique(np.vstack([signs, -signs]), axis=0):
            price = self.instance.price.copy()
            price[self.classes] *= 1 + _LEAN * sign
            master.reprice(price)
            master.solve(effort, exactly=True, rounds=_ROUNDS)
            if effort.spent or not master.valuations:
                return
            fleets.append(master.fleet.clip(0))
            for valuation in master.valuations:
                self.fleets.add_cut(valuation.cut)
        self.fleets.shape, self._centred = np.mean(fleets, axis=0), True

    def solve(
        self, snapshots: list[Snapshot], known: float, effort: Effort, exactly: bool = False
    ) -> Master:
        master = Master(self.instance, snapshots, self.fleets.stock)
        master.solve(effort, known - self.fleets.paid - self.instance.price_step, exactly=exactly)
        self.bound = max(self.bound, self.fleets.paid + master.bound)
        for valuation in master.valuations:
            self.fleets.add_cut(valuation.cut)
        return master

    def untried(self, measure: Floats, count: int) -> list[int]:
        """The peaks with the highest measure that have not been solved for."""
        peaks = np.flatnonzero(self._busy & ~self.tried & (measure > 0))
        return peaks[np.argsort(-measure[peaks], kind="stable")[:count]].tolist()

    def _harder_peaks(self) -> set[int]:
        instance = self.instance
        # A class of the fleet is no use to the VMs that it cannot take.
        favoured = np.argsort(-self.fleets.shape)[:2]
        barred = [~instance.allowed[instance.kind, c] & instance.free for c in favoured]
        peaks = set()
        for worth in self.worth, *(vms * _share_of_a_host(instance) for vms in barred if vms.any()):
            measure = instance.over_time(worth) * self._busy
            if measure.max() > measure[self.tried].max() + 1e-6:
                peaks.add(int(measure.argmax()))
        return peaks

    def _spread(self, snapshot: Snapshot, value: Floats) -> None:
        """Value every VM like the best one of the snapshot that is no larger, or by its size."""
        sizes = self.instance.kind_size
        if not value.any():
            return
        scale = snapshot.size.max(axis=0).clip(1)
        rates = np.linalg.lstsq(snapshot.size / scale, value, rcond=None)[0]
        worth = (sizes / scale @ rates).clip(0)
        if sizes.size * len(value) <= _MOST_COMPARISONS:
            covers = (snapshot.size[None] <= sizes[:, None]).all(axis=2)
            worth = np.maximum(worth, (covers * value).max(axis=1))
        worth[self.instance.kind[snapshot.vms]] = value[snapshot.row_of]
        self.worth = worth[self.instance.kind] / value.max()


def _share_of_a_host(instance: Instance) -> Floats:
    """By VM: one over the number of its kind that the best class holds."""
    most = np.ones(len(instance.kind_size))
    for capacity in np.unique(instance.capacity, axis=0):
        copies = np.where(instance.kind_size > 0, capacity // instance.kind_size.clip(1), math.inf)
        most = np.maximum(most, copies.min(axis=1))
    return 1 / np.where(instance.kind_apart, 1, most)[instance.kind]

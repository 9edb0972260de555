"""A search within a fleet that allows overloads on the way, for hosts that must end up full."""

import math

import numpy as np

from cdbp_nova.solvers.admission import admit
from cdbp_nova.solvers.data import NOWHERE, Flags, Floats, Ints, Placement, ProblemData
from cdbp_nova.solvers.dcbb.params import OVERLOAD
from cdbp_nova.solvers.dcbb.threads import spend
from cdbp_nova.solvers.kernels import overload
from cdbp_nova.solvers.kernels.compiler import call, work_per_call
from cdbp_nova.solvers.kernels.overload import OVERLOADED, Overloads
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.run import Run


class OverloadSearch:
    """All VMs are on the fleet's hosts. It has succeeded when none of these is overloaded."""

    def __init__(self, run: Run, scalar: Floats) -> None:
        self._data, self._clock, self._scalar = run.data, run.clock, scalar
        self._rng = run.rng.spawn(1)[0]
        self.growth = OVERLOAD.growth
        self.fewest = math.inf
        """The least ``overload`` since VMs were last added."""

    @staticmethod
    def is_affordable(data: ProblemData, hosts: int) -> bool:
        """Its tables have an entry for each host and peak, in floats that must be exact."""
        cells = hosts * data.peaks * data.size.shape[1]
        exact = data.size.sum(axis=0).max() + data.capacity.max() < 2**53
        return exact and max(cells, (data.last - data.first).sum()) <= OVERLOAD.most_cells

    @property
    def solved(self) -> bool:
        placed = self._inserted and NOWHERE not in self.search.host_of[:-1]
        return placed and not self.overloaded

    @property
    def overloaded(self) -> bool:
        return bool(self.search.state[OVERLOADED])

    @property
    def overload(self) -> float:
        """In all, in mean sizes of a VM."""
        return float((self.search.excess[self.search.cost > 0].clip(0) @ self.search.unit).sum())

    @property
    def wishes(self) -> Placement:
        """With the VMs that overload their hosts."""
        return np.append(self.fleet, NOWHERE)[self.search.host_of[:-1]]

    @property
    def placement(self) -> Placement:
        """Without the VMs that overload their hosts."""
        return admit(self._data, self.wishes, certain=~self._data.free)

    @property
    def conflicts(self) -> Floats:
        """By peak, how many hosts are overloaded."""
        return (self.search.excess[self.search.cost > 0] > 0).any(axis=2).sum(axis=0, dtype=float)

    def aim(self, placement: Placement, fleet: Ints, without: Flags | None = None) -> None:
        """Start from a placement. Other VMs, the largest first, go where they harm least."""
        data = self._data
        self.fleet = fleet
        number = np.full(len(data.host_class) + 1, NOWHERE)
        number[fleet] = np.arange(len(fleet))
        capacity = data.host_capacity[fleet]
        excess = np.zeros((len(fleet), data.peaks + 1, capacity.shape[1]))
        pinned = np.flatnonzero(~data.free)
        for edge, sign in (data.first, 1), (data.last, -1):
            np.add.at(excess, (number[data.pin[pinned]], edge[pinned]), sign * data.size[pinned])
        excess = (excess.cumsum(axis=1)[:, :-1] - capacity[:, None]).clip(max=0)
        unit = 1 / (data.size.sum(axis=0) / (data.size > 0).sum(axis=0).clip(1)).clip(1)
        span = (data.last - data.first)[data.free]
        fill = (data.over_time(data.size) / capacity.sum(axis=0).clip(1)).max(axis=1)
        offset, running = data.running
        tightest = np.zeros(data.vms + 1, dtype=np.int64)
        for peak in np.argsort(fill).tolist():
            tightest[running[offset[peak] : offset[peak + 1]]] = peak
        self.search = Overloads(
            first=np.append(data.first, data.peaks),
            last=np.append(data.last, 0),
            tightest=tightest,
            size=np.vstack([data.size * data.free[:, None], 0 * unit]),
            kind=np.append(data.kind, 0),
            request=np.append(data.request, -1),
            apart=np.append(data.kind_apart[data.kind], False),
            host_of=np.append(number[placement], NOWHERE),
            offset=offset,
            running=running,
            allowed=np.ascontiguousarray(data.allowed[:, data.host_class[fleet]]),
            preferred=np.ascontiguousarray(data.preferred[:, data.host_class[fleet]]),
            excess=excess,
            weight=np.tile(unit, (*excess.shape[:2], 1)),
            cost=np.zeros(len(fleet)),
            unit=unit,
            growth=float(self.growth / math.sqrt(span.mean())),
            most_swaps=OVERLOAD.most_swaps,
            most_vms=math.ceil(OVERLOAD.most_vms / span.mean()),
            enough_work=OVERLOAD.enough_work,
            state=np.array([self._rng.integers(1, 2**31 - 1), 0, 0]),
        )
        without = np.zeros(data.vms, dtype=bool) if without is None else without
        self.search.host_of[:-1][without] = NOWHERE
        self.add(np.flatnonzero(~without))

    def add(self, vms: Ints) -> None:
        """Those that ``aim`` was to do without."""
        size, self.fewest = self._scalar * (self._data.last - self._data.first), math.inf
        vms = vms[np.lexsort((-size[vms], self.search.host_of[vms] == NOWHERE))]
        while len(vms) and not self._clock.expired:
            vms = vms[
                call(
                    overload.insert, self._clock, self.search, vms, work_per_call(overload.insert)
                ) :
            ]
        self._inserted = not len(vms)

    def advance(self, effort: Effort) -> bool:
        spend(overload.descend, (self.search,), effort, lambda: not self.overloaded)
        self.fewest = min(self.fewest, self.overload)
        return self.solved

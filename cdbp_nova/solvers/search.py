"""The search for a placement in a given fleet."""

import copy
from typing import Self

import numpy as np

from cdbp_nova.solvers.instance import NOWHERE, Flags, Floats, Instance, Ints, Placement
from cdbp_nova.solvers.kernels import ejection
from cdbp_nova.solvers.kernels.compiler import call, work_per_call
from cdbp_nova.solvers.kernels.ejection import FEWEST, RANDOM, STEPS, WAITING, Search
from cdbp_nova.solvers.kernels.survey import Layout
from cdbp_nova.solvers.kernels.victims import Scratch
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.packing import Packing, new_survey
from cdbp_nova.solvers.run import Run

_SECONDS_PER_WORK = 6e-9
_RECENT_STEPS = 100
_LOYALTY = 4


def bulk_of(instance: Instance, fleet: Floats) -> Floats:
    """Each VM's size as one number: its share of a fleet, with scarce resources counting most."""
    counts = fleet + np.bincount(instance.host_class[instance.taken], minlength=len(fleet))
    supply = (counts @ instance.capacity).clip(1e-9)
    scarcity = (instance.over_time(instance.size).max(axis=0) / supply).clip(max=1)
    bulk = (instance.size / supply).clip(max=1) @ scarcity**2
    return bulk / (bulk.max() or 1) + 1e-3


def tight_time(instance: Instance, worth: Floats, sharpness: float) -> Floats:
    """Each VM's peaks, counted by how near their load comes to the highest."""
    load = instance.over_time(worth).clip(1e-9)
    time = np.append(0, ((load / load.max()) ** sharpness + 0.01).cumsum())
    return time[instance.last] - time[instance.first]


class Searcher(Packing):
    """A placement within a fleet, and the VMs that wait for a host."""

    def __init__(self, run: Run, bulk: Floats, home: Placement | None) -> None:
        instance = run.instance
        super().__init__(instance, run.clock, instance.pin)
        self.fleet = np.flatnonzero(instance.taken)
        base = (bulk * (instance.last - instance.first))[self.order]
        self.search = Search(
            state=np.array([0, 0, _RECENT_STEPS, run.rng.integers(1, 2**31 - 1)]),
            queue=np.zeros(instance.vms + 1, dtype=np.int64),
            movable=instance.free[self.order],
            required=np.ones(instance.vms, dtype=bool),
            bulk=bulk[self.order],
            base=base,
            weight=base.copy(),
            home=(instance.pin if home is None else home)[self.order],
            loyalty=_LOYALTY * base,
            longing=np.zeros(instance.vms),
            seated_at=np.zeros(instance.vms, dtype=np.int64),
        )
        self._scratch = _new_scratch(self.layout)

    @property
    def waiting(self) -> Ints:
        """In the kernels' numbering."""
        return self.search.queue[: self.search.state[WAITING]]

    @property
    def fewest(self) -> int:
        """The least number of VMs that have waited since ``wait_for``."""
        return int(self.search.state[FEWEST])

    @property
    def restive(self) -> Flags:
        """By VM: it waits, or has just moved."""
        recent = self.search.seated_at > self.search.state[STEPS] - _RECENT_STEPS
        return (recent | (self.host_of == NOWHERE))[self.number]

    def rebase(self, base: Floats) -> None:
        self.search.base[:] = self.search.weight[:] = base[self.order]
        self.search.loyalty[:] = _LOYALTY * self.search.base

    def calm(self, growth: float, loyalty: float) -> None:
        """Let weights grow at a part of their pace, and bind all VMs alike to their homes."""
        self.search.base[:] *= growth
        self.search.loyalty[:] = self.search.longing[:] = loyalty

    def reweigh(self, factor: Floats) -> None:
        self.search.weight[:] = self.search.base * factor[self.order]

    def aim(self, placement: Placement, fleet: Ints) -> None:
        """Start from a placement. VMs that it does not have in the fleet wait."""
        self.fleet = fleet
        inside = np.zeros(len(self.layout.host_class) + 1, dtype=bool)
        inside[fleet] = True
        self.host_of[:] = np.where(inside[placement], placement, NOWHERE)[self.order]
        self.wait_for(np.flatnonzero(self.host_of == NOWHERE))

    def wait_for(self, waiting: Ints) -> None:
        self.search.queue[: len(waiting)] = waiting
        self.search.state[[WAITING, FEWEST]] = len(waiting)

    def refit(self, vms: Ints) -> None:
        """Move VMs in turn to their best host with room, without pushing out any other."""
        arguments = self.layout, self.survey, self.search, self.host_of, self.fleet
        turns = self.number[vms]
        while len(turns):
            turns = turns[call(ejection.refit, self.clock, *arguments, turns, work_per_call()) :]
            if self.clock.expired:
                break
        self.wait_for(np.flatnonzero(self.host_of == NOWHERE))

    def advance(self, effort: Effort) -> bool:
        """Search until no VM waits or the effort is spent. Return whether none waits."""
        arguments = self.layout, self.survey, self.search, self._scratch, self.host_of, self.fleet
        budget = left = int(effort.left / _SECONDS_PER_WORK) + 1
        while len(self.waiting) and left > 0 and not self.clock.expired:
            left -= call(ejection.eject, self.clock, *arguments, min(left, work_per_call()))
        effort.spend((budget - left) * _SECONDS_PER_WORK)
        return not len(self.waiting)

    def fork(self, vms: Flags) -> Self:
        """A searcher for another thread, which moves only these VMs. It shares their weights."""
        other = copy.copy(self)
        other.host_of = self.host_of.copy()
        other.survey, other._scratch = new_survey(self.layout), _new_scratch(self.layout)
        state, queue = self.search.state.copy(), self.search.queue.copy()
        other.search = self.search._replace(
            state=state, queue=queue, movable=self.search.movable & vms
        )
        other.wait_for(self.waiting[vms[self.waiting]])
        return other

    def join(self, forks: list[Self]) -> None:
        fewest = self.fewest
        for fork in forks:
            np.copyto(self.host_of, fork.host_of, where=fork.search.movable)
        self.wait_for(np.flatnonzero(self.host_of == NOWHERE))
        state = self.search.state
        state[FEWEST] = min(fewest, state[WAITING])
        state[[STEPS, RANDOM]] = np.max(
            [fork.search.state[[STEPS, RANDOM]] for fork in forks], axis=0
        )


def _new_scratch(layout: Layout) -> Scratch:
    # More than all VMs, since the kernels write an entry before they decide to keep it.
    words, room = len(layout.size), len(layout.first) + 2
    guests, jam_peak, barred, path, victims = np.zeros((5, room), dtype=np.int64)
    jam_load = np.zeros((room, words), dtype=np.int64)
    return Scratch(guests, np.zeros(room), jam_peak, jam_load, barred, path, victims)

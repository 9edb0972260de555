"""One searcher's pursuit of a fleet that is cheaper than the best plan's."""

import math

import numpy as np

from cdbp_nova.solvers.instance import Floats, Ints, Placement
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.relaxation import Relaxation
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.search import Searcher, tight_time
from cdbp_nova.solvers.seating import Proposal
from cdbp_nova.solvers.stretches import search_stretches

_PATIENCE_PER_THOUSAND_VMS = 0.3
_STEADINESS = 5
_FIRST_STRIDE = 1 / 6
"""The part of the gap between plan and bound to aim for at once."""
_ANCHOR_WEIGHT = 300


class Attempt:
    """It only reads the run. A ``restless`` one gives up sooner, and varies its weights."""

    def __init__(self, run: Run, relaxation: Relaxation, bulk: Floats, restless: bool) -> None:
        self._run, self._relaxation, self._fleets = run, relaxation, relaxation.fleets
        self._bulk, self._restless = bulk, restless
        self._rng = run.rng.spawn(1)[0]
        self._span = run.instance.last - run.instance.first
        self.searcher = Searcher(run, (bulk + relaxation.worth) / 2, run.initial)
        self.fleet: Ints | None = None
        self.failures = 0
        """Since the best plan last improved."""
        self._idle = 0.0
        self._stride = _FIRST_STRIDE

    @property
    def succeeded(self) -> bool:
        return self.fleet is not None and not len(self.searcher.waiting)

    @property
    def stalled(self) -> bool:
        return self._idle > 0

    def start_from(self, proposal: Proposal) -> None:
        """The seats of a tight peak are hard to find again, so its VMs start out heavy."""
        self._take(proposal.fleet, proposal.placement)
        if proposal.seated is not None:
            heavy = _ANCHOR_WEIGHT * (10 ** self._rng.uniform(-1, 1) if self._restless else 1)
            self.searcher.reweigh(np.where(proposal.seated, heavy, 1.0))

    def prepare(self) -> bool:
        """Choose a new fleet if need be. Return whether there is one to search."""
        run = self._run
        if self.fleet is None or not self.is_promising(self.fleet):
            self.failures = 0
            self._choose(run.best)
        elif self._idle > self._patience():
            self.failures += 1
            self._stride /= 2
            if self._restless:
                self._vary_weights()
            self._choose(self.searcher.placement)
        return self.fleet is not None

    def advance(self, seconds: float) -> None:
        fewest = self.searcher.fewest
        self.searcher.advance(Effort(self._run.clock, seconds))
        self._note(fewest, seconds)

    def advance_apart(self, seconds: float) -> bool:
        """Advance on two threads, if there are two stretches to search. Return whether so."""
        fewest = self.searcher.fewest
        if apart := search_stretches(self.searcher, seconds):
            self._note(fewest, seconds)
        return apart

    def _note(self, fewest: int, seconds: float) -> None:
        self._idle = 0 if self.searcher.fewest < fewest else self._idle + seconds

    def _take(self, fleet: Ints, placement: Placement) -> None:
        self.fleet, self._idle = fleet, 0
        self.searcher.aim(placement, self._fleets.hosts(fleet, placement, self._bulk * self._span))

    def is_promising(self, fleet: Ints) -> bool:
        run, value = self._run, self._fleets.value(fleet)
        between = run.bound * (1 - 1e-9) <= value < run.value * (1 - 1e-11)
        return not run.complete or (between and self._fleets.admits(fleet))

    def _patience(self) -> float:
        """The effort to spend without a new low in the number of waiting VMs."""
        patience = _PATIENCE_PER_THOUSAND_VMS * min(1, self._run.instance.vms / 1000) ** 1.5
        if self._restless:
            return patience * math.sqrt(1 + self.failures)
        return patience * _STEADINESS * 1.3 ** min(self.failures, 40)

    def _choose(self, placement: Placement) -> None:
        run, fleets = self._run, self._fleets
        if not run.complete:
            self._take(np.maximum(fleets.stock, fleets.count(placement)), placement)
            return
        step = max(run.instance.price_step, run.value * 1e-8)
        stride = (run.value - run.bound) * self._stride
        value = run.value - max(step, math.floor(stride / step) * step)
        fleet = None if self.failures else fleets.trimmed(fleets.count(run.best), value)
        if fleet is None:
            wanted = fleets.scaled_shape(value)
            if self.failures > (not self._restless):
                present = fleets.count(run.best).astype(float)
                wanted = self._shaken(wanted if self.failures % 2 else present)
            fleet = fleets.nearest(wanted, value)
        if fleet is not None and self.is_promising(fleet):
            self._take(fleet, placement)
        else:
            self.fleet = None

    def _shaken(self, wanted: Floats) -> Floats:
        """With a host or a few moved from one class to another."""
        for _ in range(self._rng.geometric(0.6)):
            have = np.flatnonzero(wanted > 0.5)
            lack = np.flatnonzero(wanted + 0.5 < self._fleets.stock)
            if len(have) and len(lack):
                wanted[self._rng.choice(have)] -= 1
                wanted[self._rng.choice(lack)] += 1
        return wanted.clip(0)

    def _vary_weights(self) -> None:
        """No one weighting suits every case: by size or worth, and by time or by tight time."""
        instance, worth, rng = self._run.instance, self._relaxation.worth, self._rng
        size = (self._bulk + rng.choice([0.0, 1, 10]) * worth) ** rng.choice([1, 2])
        self.searcher.rebase(size * tight_time(instance, worth, rng.choice([0, 30])))

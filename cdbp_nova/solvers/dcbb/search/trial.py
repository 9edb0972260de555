"""A search within one fleet that is cheaper than the best plan's."""

import math
from functools import cached_property

import numpy as np

from cdbp_nova.solvers.data import Floats, Ints, Placement
from cdbp_nova.solvers.dcbb.bounds.relaxation import Relaxation
from cdbp_nova.solvers.dcbb.params import OVERLOAD, SEARCH
from cdbp_nova.solvers.dcbb.search.diving import Proposal
from cdbp_nova.solvers.dcbb.search.ejection import EjectionSearch, tight_time
from cdbp_nova.solvers.dcbb.search.overload import OverloadSearch
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.run import Run


class FleetTrial:
    """It only reads the run. To ``diversify``, it gives up sooner, and varies its weights."""

    def __init__(self, run: Run, relaxation: Relaxation, scalar: Floats, diversify: bool) -> None:
        self._run, self._relaxation, self._fleets = run, relaxation, relaxation.fleets
        self._scalar, self._diversify = scalar, diversify
        self._rng = run.rng.spawn(1)[0]
        self._span = run.data.last - run.data.first
        self._overloads = OverloadSearch(run, scalar)
        self.searcher: EjectionSearch | OverloadSearch = self._overloads
        self._use_overloads = relaxation.long_patterns or (run.data.peaks == 1) != diversify
        self.may_move_freely = run.initial is None
        """The search with overloads knows no homes, so a warm start first does without it."""
        self.fleet: Ints | None = None
        self.failures = 0
        """Since the best plan last improved."""
        self._idle = 0.0
        self._stride = SEARCH.first_stride

    @cached_property
    def _ejections(self) -> EjectionSearch:
        scalar = (self._scalar + self._relaxation.dual) / 2
        return EjectionSearch(self._run, scalar, self._run.initial)

    @property
    def succeeded(self) -> bool:
        return self.fleet is not None and self.searcher.solved

    @property
    def stalled(self) -> bool:
        return self._idle > 0

    def start_from(self, proposal: Proposal) -> None:
        """The packing of a tight peak is hard to find again, so its VMs start out heavy."""
        self._take(proposal.fleet, proposal.placement)
        if proposal.packed is not None and isinstance(self.searcher, EjectionSearch):
            heavy = SEARCH.anchor_weight * (
                10 ** self._rng.uniform(-1, 1) if self._diversify else 1
            )
            self.searcher.reweigh(np.where(proposal.packed, heavy, 1.0))

    def prepare(self) -> bool:
        """Choose a new fleet if need be. Return whether there is one to search."""
        run = self._run
        if self.fleet is None or not self.is_promising(self.fleet):
            self.failures = 0
            self._choose(run.best)
        elif self._idle > self._patience():
            self.failures += 1
            self._stride /= 2
            if self._diversify:
                self._vary_weights()
            self._choose(self.searcher.placement)
        return self.fleet is not None

    def advance(self, seconds: float, in_windows: bool = False) -> bool:
        """Return whether it did. ``in_windows`` takes two threads, and needs two time windows."""
        fewest = self.searcher.fewest
        if not in_windows:
            self.searcher.advance(Effort(self._run.clock, seconds))
        elif not (
            isinstance(self.searcher, EjectionSearch) and self.searcher.advance_in_windows(seconds)
        ):
            return False
        self._idle = 0 if self.searcher.fewest < fewest else self._idle + seconds
        return True

    def _take(self, fleet: Ints, placement: Placement) -> None:
        self.fleet, self._idle = fleet, 0
        hosts = self._fleets.hosts(fleet, placement, self._scalar * self._span)
        possible = self.may_move_freely and OverloadSearch.is_affordable(self._run.data, len(hosts))
        self.searcher = self._overloads if self._use_overloads and possible else self._ejections
        self.searcher.aim(placement, hosts)

    def is_promising(self, fleet: Ints) -> bool:
        run, value = self._run, self._fleets.value(fleet)
        between = run.bound * (1 - 1e-9) <= value < run.value * (1 - 1e-11)
        return not run.complete or (between and self._fleets.admits(fleet))

    def _patience(self) -> float:
        """The effort to spend without a new low in the number of waiting VMs."""
        patience = SEARCH.patience * min(1, self._run.data.vms / 1000) ** 1.5
        if self._diversify:
            return patience * math.sqrt(1 + self.failures)
        return patience * SEARCH.main_patience * 1.3 ** min(self.failures, 40)

    def _choose(self, placement: Placement) -> None:
        run, fleets = self._run, self._fleets
        if not run.complete:
            self._take(np.maximum(fleets.stock, fleets.count(placement)), placement)
            return
        step = max(run.data.price_step, run.value * 1e-8)
        stride = (run.value - run.bound) * self._stride
        value = run.value - max(step, math.floor(stride / step) * step)
        fleet = None if self.failures else fleets.trimmed(fleets.count(run.best), value)
        if fleet is None:
            wanted = fleets.scaled_mix(value)
            if self.failures > (not self._diversify):
                present = fleets.count(run.best).astype(float)
                wanted = self._perturbed(wanted if self.failures % 2 else present)
            fleet = fleets.nearest(wanted, value)
        if fleet is not None and self.is_promising(fleet):
            self._take(fleet, placement)
        else:
            self.fleet = None

    def _perturbed(self, wanted: Floats) -> Floats:
        """With a host or a few moved from one class to another."""
        for _ in range(self._rng.geometric(0.6)):
            have = np.flatnonzero(wanted > 0.5)
            lack = np.flatnonzero(wanted + 0.5 < self._fleets.stock)
            if len(have) and len(lack):
                wanted[self._rng.choice(have)] -= 1
                wanted[self._rng.choice(lack)] += 1
        return wanted.clip(0)

    def _vary_weights(self) -> None:
        """No one weighting suits all cases: by size or dual value, and by time or tight time."""
        data, dual, rng = self._run.data, self._relaxation.dual, self._rng
        size = (self._scalar + rng.choice([0.0, 1, 10]) * dual) ** rng.choice([1, 2])
        self._ejections.rebase(size * tight_time(data, dual, rng.choice([0, 30])))
        self._overloads.growth = OVERLOAD.growth * 10 ** rng.uniform(-1, 0.3)
        # Where hosts hold many VMs, ejections get every third turn, and elsewhere every second.
        often = self._relaxation.long_patterns and self.failures % 3 != 1
        self._use_overloads = often or not (self._relaxation.long_patterns or self._use_overloads)

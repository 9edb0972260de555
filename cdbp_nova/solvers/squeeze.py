"""Step 4: fit the VMs into ever cheaper fleets, on two cores, while the bound rises."""

import concurrent.futures
import math
from collections.abc import Callable

import numpy as np

from cdbp_nova.solvers.fleets import Fleets
from cdbp_nova.solvers.instance import NOWHERE, Floats, Ints, Placement
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.proof import Proposal, Prover
from cdbp_nova.solvers.relaxation import Relaxation
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.search import Searcher, T
from cdbp_nova.solvers.stretches import advance_apart

_FIRST_ROUND_PER_VM = 1e-5
_LONGEST_ROUND = 0.25
_PROOF_ALLOWANCE = 0.1
_PROOF_SHARE = 0.35


class Attempt:
    """One searcher's pursuit of a plan that is better than the best. It only reads the run."""

    def __init__(self, run: Run, fleets: Fleets, bulk: Floats, restless: bool) -> None:
        self._run, self._fleets, self._restless = run, fleets, restless
        self._rng = run.rng.spawn(1)[0]
        self.searcher = Searcher(run, bulk, run.initial)
        self._weight = bulk * (run.instance.last - run.instance.first)
        self._fleet: Ints | None = None
        self._failures = 0
        self.idle = 0.0
        """The effort since fewer VMs waited than ever before in this fleet."""

    def take(self, fleet: Ints, placement: Placement) -> None:
        self._fleet, self.idle = fleet, 0
        self.searcher.aim(placement, self._fleets.hosts(fleet, placement, self._weight))

    def prepare(self) -> bool:
        """Choose a new fleet if need be. Return whether there is one to search."""
        run = self._run
        if not run.complete:
            if self._fleet is None:
                self.take(run.instance.stock, run.best)
        elif self._fleet is None or not self._is_promising(self._fleet):
            self._failures = 0
            self._choose(run.best)
        elif self.idle > self._patience():
            self._failures += 1
            self._choose(self.searcher.placement)
        return self._fleet is not None

    def advance(self, seconds: float) -> None:
        fewest = self.searcher.fewest
        self.searcher.advance(Effort(self._run.clock, seconds))
        self.idle = 0 if self.searcher.fewest < fewest else self.idle + seconds

    def _is_promising(self, fleet: Ints) -> bool:
        value = self._fleets.value(fleet)
        return self._run.bound * (1 - 1e-9) <= value < self._run.value * (
            1 - 1e-11
        ) and self._fleets.admits(fleet)

    def _patience(self) -> float:
        scale = min(1, self._run.instance.vms / 1000) ** 1.5
        return T["pat"] * scale * 1.3 ** min(self._failures, 40) * (1 if self._restless else 4)

    def _choose(self, placement: Placement) -> None:
        run, fleets = self._run, self._fleets
        step = max(run.instance.price_step, run.value * 1e-8)
        stride = (run.value - run.bound) / 6 / 2**self._failures
        value = run.value - max(step, math.floor(stride / step) * step)
        fleet = None
        if not (self._failures or self._restless):
            fleet = fleets.trimmed(fleets.count(run.best), value)
        if fleet is None:
            wanted = fleets.scaled_shape(value)
            if self._failures > (not self._restless):
                wanted = self._shaken(
                    wanted if self._failures % 2 else fleets.count(run.best) * 1.0
                )
            fleet = fleets.nearest(wanted, value)
        if fleet is None or not self._is_promising(fleet):
            self._fleet = None
        elif self._fleet is None or (fleet != self._fleet).any():
            self.take(fleet, placement)
        else:
            self.idle = 0
        if self._failures and T["reset"] and self._restless:
            self.searcher.search.weight[:] = self.searcher.search.base

    def _shaken(self, wanted: Floats) -> Floats:
        """With a host or a few moved from one class to another."""
        for _ in range(self._rng.geometric(0.6)):
            have, lack = (
                np.flatnonzero(wanted > 0.5),
                np.flatnonzero(wanted + 0.5 < self._fleets.stock),
            )
            if len(have) and len(lack):
                wanted[self._rng.choice(have)] -= 1
                wanted[self._rng.choice(lack)] += 1
        return wanted.clip(0)


def squeeze(
    run: Run,
    relaxation: Relaxation,
    bulk: Floats,
    start: Proposal | None,
    done: Callable[[], bool],
    patience: float = math.inf,
) -> None:
    """The two threads meet after each round, which ends by effort, so that a run repeats."""
    fleets = relaxation.fleets
    main = Attempt(run, fleets, bulk, restless=False)
    if start is not None:
        main.take(*start)
    second: Attempt | None = None
    prover = Prover(run, relaxation)
    searched = stuck = 0.0
    with concurrent.futures.ThreadPoolExecutor(1, "cdbp-search") as helper:
        while not done() and stuck < patience:
            seconds = min(_LONGEST_ROUND, _FIRST_ROUND_PER_VM * run.instance.vms + stuck / 2)
            searching = main.prepare()
            proposal = None
            if searching and not searched:
                main.advance(seconds)
            elif searching and T["split"] and advance_apart(main.searcher, helper, seconds):
                pass
            elif not searching or prover.effort < _PROOF_ALLOWANCE + _PROOF_SHARE * searched:
                prover.trouble += _trouble(run, main.searcher)
                job = helper.submit(main.advance, seconds) if searching else None
                proposal = prover.step()
                if job:
                    job.result()
                run.prove(prover.bound)
            else:
                second = second or Attempt(run, fleets, bulk, restless=True)
                job = helper.submit(second.advance, seconds) if second.prepare() else None
                main.advance(seconds)
                if job:
                    job.result()
            searched += seconds
            stuck += seconds
            for attempt in filter(None, (main, second)):
                placement = attempt.searcher.placement
                if NOWHERE not in placement and run.offer(placement):
                    stuck /= 2
                    if attempt is second:
                        main.searcher.search.weight[:] = attempt.searcher.search.weight
            if proposal is not None:
                second = second or Attempt(run, fleets, bulk, restless=True)
                second.take(*proposal)
                second.advance(seconds)
                if not len(second.searcher.waiting):
                    run.offer(second.searcher.placement)
            if T["dbg"] > 1:
                print(
                    round(run.clock.elapsed, 2),
                    round(searched, 2),
                    run.value,
                    run.bound,
                    [
                        (
                            a._fleet,
                            len(a.searcher.waiting),
                            a.searcher.fewest,
                            a.searcher.search.state[2],
                        )
                        for a in (main, second)
                        if a
                    ],
                    round(prover.effort, 2),
                )


def _trouble(run: Run, searcher: Searcher) -> Floats:
    """By peak, the weight that the search has had to add to the VMs there."""
    search = searcher.search
    return run.instance.over_time((search.weight / search.base - 1)[searcher.number]).clip(0)

"""Step 4: fit the VMs into ever cheaper fleets, on two cores, while the bound rises."""

import collections
import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from cdbp_nova.solvers.attempt import Attempt
from cdbp_nova.solvers.building import add_left_set, build, cheapest_fleet
from cdbp_nova.solvers.instance import NOWHERE
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.proof import Prover
from cdbp_nova.solvers.relaxation import Relaxation
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.search import bulk_of
from cdbp_nova.solvers.seating import Proposal
from cdbp_nova.solvers.sweep import sweep
from cdbp_nova.solvers.threads import together

_FIRST_ROUND_PER_VM = 1e-5
_LONGEST_ROUND_PER_VM = 2e-4
_LONGEST_ROUND = 0.25
_PROOF_ALLOWANCE = 0.05
_PROOF_EAGERNESS = 0.4
_PROOF_SHARE = 0.25
_REBUILD_SHARE = 0.25
_FEW_LEFT_OUT = 12
_MOST_LEFT_BY_PROVER = 2000


class Squeeze:
    """The two threads meet after each round, which ends by effort, so that a run repeats."""

    def __init__(self, run: Run, relaxation: Relaxation, done: Callable[[], bool]) -> None:
        self._run, self._relaxation, self._done = run, relaxation, done
        self._bulk = bulk_of(run.instance, relaxation.fleets.shape)
        self._prover = Prover(run, relaxation)
        self._searched = self._rebuilt = 0.0
        self._build_effort = math.inf
        self._proposals: collections.deque[Proposal] = collections.deque(maxlen=4)

    @cached_property
    def _main(self) -> Attempt:
        return Attempt(self._run, self._relaxation, self._bulk, restless=False)

    @cached_property
    def _second(self) -> Attempt:
        return Attempt(self._run, self._relaxation, self._bulk, restless=True)

    def start_from(self, proposal: Proposal) -> None:
        self._main.start_from(proposal)

    def build(self, effort: Effort) -> None:
        """Offer a plan built on the cheapest fleet, and aim at that fleet if it nearly does."""
        run, fleet = self._run, cheapest_fleet(self._run, self._relaxation.fleets)
        built = build(run, self._relaxation, self._bulk, fleet, effort)
        self._build_effort = effort.used
        left_out = np.sum(built.placement == NOWHERE)
        if left_out and self._done():
            return
        whole = sweep(run.instance, built.placement)
        if NOWHERE not in whole:
            run.offer(whole)
        if left_out and (left_out <= _FEW_LEFT_OUT or not run.complete) and not self._done():
            self.start_from(built)

    def go(self, patience: float = math.inf) -> None:
        """Until done, or until about ``patience`` of effort has brought no gain."""
        run, stuck = self._run, 0.0
        longest = min(_LONGEST_ROUND, _LONGEST_ROUND_PER_VM * run.instance.vms)
        while not self._done() and stuck < patience:
            seconds = min(longest, _FIRST_ROUND_PER_VM * run.instance.vms + stuck / 2)
            value = run.value
            self._round(seconds, alone=not stuck)
            self._searched += seconds
            stuck = (stuck + seconds) / (2 if run.value < value else 1)

    def _round(self, seconds: float, alone: bool) -> None:
        run, main, prover = self._run, self._main, self._prover
        advance = partial(main.advance, seconds)
        allowance = min(
            _PROOF_ALLOWANCE + self._searched, _PROOF_EAGERNESS + _PROOF_SHARE * self._searched
        )
        proving = prover.effort < allowance
        if not main.prepare():
            self._adopt(prover.step(), seconds)
        elif not (proving and main.stalled) and main.advance_apart(seconds):
            pass
        elif alone:
            advance()
        elif proving:
            prover.trouble += run.instance.over_time(main.searcher.restive * 1.0)
            self._adopt(together(run.clock, prover.step, advance)[0], seconds)
        else:
            together(run.clock, partial(self._advance_second, seconds), advance)
            self._collect(self._second)
        self._collect(main)

    def _advance_second(self, seconds: float) -> None:
        second = self._second
        failures = second.failures
        if not second.prepare():
            return
        if second.failures > failures:
            self._restart(second)
        second.advance(seconds)

    def _restart(self, attempt: Attempt) -> None:
        """From the prover's seats, from new ones if they are cheap, or else from where it is."""
        run = self._run
        proposals = [one for one in self._proposals if attempt.is_promising(one.fleet)]
        if proposals and run.rng.random() < 0.5:
            attempt.start_from(proposals[run.rng.integers(len(proposals))])
        elif self._rebuilt + self._build_effort <= _REBUILD_SHARE * self._searched:
            effort = Effort(run.clock, 2 * self._build_effort)
            crowded = run.rng.random() < 0.5
            attempt.start_from(
                build(run, self._relaxation, self._bulk, attempt.fleet, effort, crowded)
            )
            self._rebuilt += effort.used

    def _adopt(self, proposal: Proposal | None, seconds: float) -> None:
        """Take the prover's bound. Its seats are worth a search unless they are a small part."""
        self._run.prove(self._prover.bound)
        if proposal is None or self._done():
            return
        if np.sum(proposal.placement == NOWHERE) <= _MOST_LEFT_BY_PROVER:
            self._proposals.append(add_left_set(self._run, self._relaxation, self._bulk, proposal))
            self._second.start_from(self._proposals[-1])
            self._second.advance(seconds)
            self._collect(self._second)

    def _collect(self, attempt: Attempt) -> None:
        if attempt.succeeded:
            self._run.offer(attempt.searcher.placement)

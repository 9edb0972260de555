"""Fleet reduction: fit the VMs into ever cheaper fleets, while the bound rises."""

import collections
import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from cdbp_nova.solvers.data import NOWHERE
from cdbp_nova.solvers.dcbb.bounds.prover import Prover
from cdbp_nova.solvers.dcbb.bounds.relaxation import Relaxation
from cdbp_nova.solvers.dcbb.params import REPLAN, SCHEDULE, SEARCH
from cdbp_nova.solvers.dcbb.search.construction import Construction
from cdbp_nova.solvers.dcbb.search.diving import Proposal
from cdbp_nova.solvers.dcbb.search.ejection import scalar_sizes
from cdbp_nova.solvers.dcbb.search.trial import FleetTrial
from cdbp_nova.solvers.dcbb.threads import together
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.run import Run


class FleetReduction:
    """The threads meet after each round, which ends by effort, so that a run repeats."""

    def __init__(self, run: Run, relaxation: Relaxation, done: Callable[[], bool]) -> None:
        self._run, self._relaxation, self._done = run, relaxation, done
        self._scalar = scalar_sizes(run.data, relaxation.fleets.mix)
        self._construction = Construction(run, relaxation, self._scalar)
        self._prover = Prover(run, relaxation)
        self._searched = self._rebuilt = 0.0
        self._build_effort = math.inf
        self._proposals: collections.deque[Proposal] = collections.deque(maxlen=4)

    @cached_property
    def _main(self) -> FleetTrial:
        return FleetTrial(self._run, self._relaxation, self._scalar, diversify=False)

    @cached_property
    def _second(self) -> FleetTrial:
        return FleetTrial(self._run, self._relaxation, self._scalar, diversify=True)

    @cached_property
    def _further(self) -> list[FleetTrial]:
        """One for each thread after the second."""
        count = min(self._run.clock.threads, SEARCH.most_threads) - 2
        arguments = self._run, self._relaxation, self._scalar
        return [FleetTrial(*arguments, diversify=True) for _ in range(count)]

    def try_first_plan(self) -> None:
        """Reduce the plan at hand for a while, where that is better than building a new one."""
        run, limit = self._run, self._run.limits.budget
        rows = sum(len(sub.demand) for sub in self._relaxation.subproblems[:1])
        if run.initial is not None:
            # It moves fewer VMs.
            if run.complete:
                fleet = self._relaxation.fleets.count(run.initial)
                self._main.start_from(Proposal(fleet, run.best))
            per_vm = REPLAN.patience_per_vm if run.complete else REPLAN.urgent_patience_per_vm
            self.go(patience=min(per_vm * run.data.vms, SCHEDULE.repair * limit))
        elif rows > SEARCH.few_rows:
            # A dive over so many kinds is slow, and a brief search often makes it needless.
            self.go(patience=min(SEARCH.brief_per_row * rows, SCHEDULE.brief_step * limit))

    def build(self, effort: Effort) -> None:
        """Offer a plan built on the cheapest fleet, and aim at that fleet if it nearly does."""
        run, fleet = self._run, self._construction.cheapest_fleet()
        built = self._construction.build(fleet, effort, linked=SEARCH.first_linked_peaks)
        self._build_effort = effort.used
        left_out = np.sum(built.placement == NOWHERE)
        if left_out and self._done():
            return
        for trial in self._main, self._second, *self._further:
            trial.may_move_freely = True
        whole = self._construction.complete(built.placement)
        if NOWHERE not in whole:
            run.offer(whole)
        few = max(SEARCH.few_left_out, SEARCH.share_left_out * run.data.vms)
        few = math.inf if self._relaxation.long_patterns else few
        if left_out and (left_out <= few or not run.complete) and not self._done():
            self._main.start_from(built)

    def go(self, patience: float = math.inf) -> None:
        """Until done, or until about ``patience`` of effort has brought no gain."""
        run, stuck = self._run, 0.0
        longest = min(SEARCH.longest_round, SEARCH.longest_round_per_vm * run.data.vms)
        while not self._done() and stuck < patience:
            seconds = min(longest, SEARCH.first_round_per_vm * run.data.vms + stuck / 2)
            value = run.value
            self._round(seconds, alone=not stuck)
            self._searched += seconds
            stuck = (stuck + seconds) / (2 if run.value < value else 1)

    def _round(self, seconds: float, alone: bool) -> None:
        main, prover = self._main, self._prover
        advance = partial(main.advance, seconds)
        early = SEARCH.proof_allowance + self._searched
        later = SEARCH.early_proof + SEARCH.proof_share * self._searched
        proving = prover.effort.used < min(early, later)
        if not main.prepare():
            self._adopt(prover.step(), seconds)
        elif not (proving and main.stalled) and main.advance(seconds, in_windows=True):
            pass
        elif alone:
            advance()
        elif proving:
            prover.conflicts += main.searcher.conflicts
            self._adopt(
                self._beside_further(seconds, partial(self._prove, seconds), advance), seconds
            )
        else:
            self._beside_further(seconds, partial(self._advance_second, seconds), advance)
            self._collect(self._second)
        self._collect(main)

    def _prove(self, seconds: float) -> Proposal | None:
        """For a whole round. Brief steps would never use up its share, and so starve the trials."""
        prover, until = self._prover, self._prover.effort.used + seconds
        while (proposal := prover.step()) is None and prover.effort.used < until:
            if self._run.clock.expired or self._run.data.round_up(prover.bound) > self._run.bound:
                break
        return proposal

    def _beside_further(
        self, seconds: float, first: Callable[[], Proposal | None], second: Callable[[], bool]
    ) -> Proposal | None:
        """Run two jobs while the further trials advance. Return the first job's result."""
        trials = [trial for trial in self._further if trial.prepare()]
        jobs = [partial(trial.advance, seconds) for trial in trials]
        result = together(self._run.clock, first, second, *jobs)[0]
        for trial in trials:
            self._collect(trial)
        return result

    def _advance_second(self, seconds: float) -> None:
        second = self._second
        failures = second.failures
        if not second.prepare():
            return
        if second.failures > failures:
            self._restart(second)
        second.advance(seconds)

    def _restart(self, trial: FleetTrial) -> None:
        """From the prover's placement, from a new one if that is cheap, or from where it is."""
        run = self._run
        share = SEARCH.rebuild_share if run.data.peaks > 1 else SEARCH.lone_rebuild_share
        proposals = [one for one in self._proposals if trial.is_promising(one.fleet)]
        if proposals and run.rng.random() < 0.5:
            trial.start_from(proposals[run.rng.integers(len(proposals))])
        elif self._rebuilt + self._build_effort <= share * self._searched:
            effort = Effort(run.clock, SEARCH.rebuild_effort * self._build_effort)
            crowded, linked = run.rng.random() < 0.5, 1 + trial.failures % SEARCH.most_linked_peaks
            trial.start_from(self._construction.build(trial.fleet, effort, crowded, linked))
            self._rebuilt += effort.used

    def _adopt(self, proposal: Proposal | None, seconds: float) -> None:
        """Take the prover's bound. Its placement is searched on unless it is a small part."""
        self._run.prove(self._prover.bound)
        if proposal is None or self._done():
            return
        if np.sum(proposal.placement == NOWHERE) <= SEARCH.most_left_by_prover:
            self._proposals.append(
                self._construction.add_left_set(proposal.fleet, proposal.placement)
            )
            self._second.start_from(self._proposals[-1])
            self._second.advance(seconds)
            self._collect(self._second)

    def _collect(self, trial: FleetTrial) -> None:
        if trial.succeeded:
            self._run.offer(trial.searcher.placement)

"""Raises the bound, by ever more costly means, for as long as a plan does not meet it.

It adds the peaks at which the search keeps failing, branches over every pattern that a cheaper
fleet could use, and does the same over several peaks, across which each VM must keep its host.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from cdbp_nova.solvers.admission import admit
from cdbp_nova.solvers.data import Floats
from cdbp_nova.solvers.dcbb.bounds.enumeration import branch_and_bound
from cdbp_nova.solvers.dcbb.bounds.relaxation import Relaxation
from cdbp_nova.solvers.dcbb.bounds.subproblem import Subproblem
from cdbp_nova.solvers.dcbb.params import BOUNDS
from cdbp_nova.solvers.dcbb.search.diving import Proposal, assign_slots
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.run import Run


class Prover:
    """It works a ``step`` at a time. It only reads the run, so another thread may take it."""

    def __init__(self, run: Run, relaxation: Relaxation) -> None:
        self._run, self._relaxation, self._fleets = run, relaxation, relaxation.fleets
        self.bound = 0.0
        self.conflicts: Floats = np.zeros(run.data.peaks)
        """By peak, how often the search has had VMs waiting there."""
        self.effort = Effort(run.clock, math.inf)
        """It counts the work of all steps so far."""
        self._listed = False
        self._exhausted: set[tuple] = set()
        """Sets of peaks that a fleet at the bound is known to hold."""
        self._steps = self._all_steps()

    def step(self) -> Proposal | None:
        proposal = next(self._steps)
        self.bound = max(self.bound, self._relaxation.bound)
        self.effort.spend(BOUNDS.step_effort)
        return proposal

    def _all_steps(self) -> Iterator[Proposal | None]:
        run, relaxation = self._run, self._relaxation
        for cycle in itertools.count():
            seconds = BOUNDS.first_effort * 2 ** min(cycle, 20)
            load = run.data.over_time(relaxation.dual)
            for measure in load * self.conflicts, load:
                for _ in range(2 ** min(cycle, 4)):
                    peaks = relaxation.untried(measure, BOUNDS.peaks_per_step)
                    if peaks or not relaxation.converged:
                        relaxation.add(peaks, run.best, run.bound, self.effort.part(seconds))
                        yield None
            self.bound = max(self.bound, self._fleets.least_value(run.value))
            yield None
            if relaxation.subproblems:
                yield self._branch(relaxation.subproblems[:4], seconds)
            for window in self._windows(load, cycle):
                sub = Subproblem(run.data, window, relaxation.classes)
                if sub.coarse or not len(sub.vms):
                    break
                sub.learn(run.best)
                yield self._branch([sub], seconds)
                if not self._listed:
                    break

    def _windows(self, load: Floats, cycle: int) -> Iterator[tuple[int, ...]]:
        """Growing sets of hard peaks. Across a set, each VM must keep its host."""
        data = self._run.data
        if cycle % 3 == 2:
            hard = self.conflicts / (self.conflicts.max() or 1)
        else:
            # Neighbours share most of their VMs, so the top of another hill tells more.
            hard = (np.diff(load, prepend=0) > 0) * (np.diff(load, append=0) <= 0)
        hardest = np.argsort(-load * (1 + BOUNDS.hard_peak_lead * hard), kind="stable")
        count = 1
        while count < data.peaks and count * data.size.shape[1] < BOUNDS.most_linked_columns:
            count *= 2
            yield tuple(sorted(hardest[:count].tolist()))

    def _branch(self, subproblems: list[Subproblem], seconds: float) -> Proposal | None:
        run, data, fleets = self._run, self._run.data, self._fleets
        key = tuple(sorted(sub.peaks for sub in subproblems))
        if key in self._exhausted:
            self._listed = True
            return None
        master = self._relaxation.solve(subproblems, 0, self.effort.part(seconds), exactly=True)
        value = run.value if run.complete else math.inf
        self._listed = False
        if data.round_up(self._relaxation.bound) >= value or not master.converged:
            return None
        # If the whole gap lets in too many patterns, its first step may not.
        nearest = min(value, run.bound + (data.price_step or math.inf))
        for goal in dict.fromkeys([value, nearest]):
            found = branch_and_bound(fleets, master, goal, self.effort.part(seconds))
            if found is not None:
                self._listed = True
                self.bound = max(self.bound, found.bound)
                if found.fleet is None:
                    return None
                if fleets.value(found.fleet) <= data.round_up(self.bound):
                    self._exhausted.add(key)
                placement = data.pin.copy()
                assign_slots(subproblems[0], found.uses, placement)
                placement = admit(data, placement, ~data.free)
                return Proposal(found.fleet, placement)
        return None


def prove_briefly(run: Run) -> None:
    """The relaxation and the prover's first steps, with no search beside them."""
    relaxation = Relaxation(run.data, run.clock)
    relaxation.begin(run.best, run.bound, run.effort(1))
    run.prove(relaxation.bound)
    prover = Prover(run, relaxation)
    while (
        prover.effort.used < 3 * BOUNDS.first_effort
        and not run.finished
        and math.isfinite(run.bound)
    ):
        prover.step()
        run.prove(prover.bound)

"""Raises the bound, by ever more costly means, for as long as a plan does not meet it."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from cdbp_nova.solvers.admission import admit
from cdbp_nova.solvers.exact import branch_and_bound
from cdbp_nova.solvers.fleets import Fleets
from cdbp_nova.solvers.instance import Floats
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.relaxation import Relaxation
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.seating import Proposal, seat
from cdbp_nova.solvers.snapshot import Snapshot
from cdbp_nova.solvers.sweep import sweep

_FIRST_EFFORT = 0.1
_STEP_EFFORT = 0.005
_LEAD = 0.03
_PEAKS_PER_ROUND = 3
_MOST_LINKED_COLUMNS = 200


class Prover:
    """Each ``step`` is one attempt. It only reads the run, so another thread may take it."""

    def __init__(self, run: Run, relaxation: Relaxation) -> None:
        self._run, self._relaxation, self._fleets = run, relaxation, relaxation.fleets
        self.bound = 0.0
        self.trouble: Floats = np.zeros(run.instance.peaks)
        """By peak, how often the search has had VMs waiting there."""
        self.effort = 0.0
        """The estimated seconds of all steps so far."""
        self._granted: list[Effort] = []
        self._listed = False
        self._exhausted: set[tuple] = set()
        """Sets of peaks that a fleet at the bound is known to hold."""
        self._steps = self._attempts()

    def step(self) -> Proposal | None:
        proposal = next(self._steps)
        self.bound = max(self.bound, self._relaxation.bound)
        self.effort += _STEP_EFFORT + sum(effort.used for effort in self._granted)
        self._granted.clear()
        return proposal

    def _attempts(self) -> Iterator[Proposal | None]:
        run, relaxation = self._run, self._relaxation
        for cycle in itertools.count():
            seconds = _FIRST_EFFORT * 2 ** min(cycle, 20)
            load = run.instance.over_time(relaxation.worth)
            for measure in load * self.trouble, load:
                for _ in range(2 ** min(cycle, 4)):
                    peaks = relaxation.untried(measure, _PEAKS_PER_ROUND)
                    if peaks or not relaxation.converged:
                        relaxation.add(peaks, run.best, run.bound, self._allow(seconds))
                        yield None
            self.bound = max(self.bound, self._fleets.least_value(run.value))
            yield None
            if relaxation.snapshots:
                yield self._branch(relaxation.snapshots[:4], seconds)
            for window in self._windows(load, cycle):
                snapshot = Snapshot(run.instance, window, relaxation.classes)
                if snapshot.coarse or not len(snapshot.vms):
                    break
                snapshot.learn(run.best)
                yield self._branch([snapshot], seconds)
                if not self._listed:
                    break

    def _windows(self, load: Floats, cycle: int) -> Iterator[tuple[int, ...]]:
        """Growing sets of hard peaks. Across a set, each VM must keep its host."""
        instance = self._run.instance
        if cycle % 3 == 2:
            hardness = load * (1 + _LEAD * self.trouble / (self.trouble.max() or 1))
        else:
            # Neighbours share most of their VMs, so the top of another hill tells more.
            hardness = load * (
                1 + _LEAD * (np.diff(load, prepend=0) > 0) * (np.diff(load, append=0) <= 0)
            )
        hardest = np.argsort(-hardness, kind="stable")
        count = 1
        while count < instance.peaks and count * instance.size.shape[1] < _MOST_LINKED_COLUMNS:
            count *= 2
            yield tuple(sorted(hardest[:count].tolist()))

    def _branch(self, snapshots: list[Snapshot], seconds: float) -> Proposal | None:
        run, instance, fleets = self._run, self._run.instance, self._fleets
        key = tuple(sorted(snapshot.peaks for snapshot in snapshots))
        if key in self._exhausted:
            self._listed = True
            return None
        master = self._relaxation.solve(snapshots, 0, self._allow(seconds), exactly=True)
        value = run.value if run.complete else math.inf
        self._listed = False
        if instance.round_up(self._relaxation.bound) >= value or not master.converged:
            return None
        # If the whole gap lets in too many patterns, its first step may not.
        nearest = min(value, run.bound + (instance.price_step or math.inf))
        for goal in dict.fromkeys([value, nearest]):
            verdict = branch_and_bound(instance, fleets, master, goal, self._allow(seconds))
            if verdict is not None:
                self._listed = True
                self.bound = max(self.bound, verdict.bound)
                if verdict.fleet is None:
                    return None
                if fleets.value(verdict.fleet) <= instance.round_up(self.bound):
                    self._exhausted.add(key)
                placement = instance.pin.copy()
                seat(instance, snapshots[0], verdict.uses, placement)
                placement = admit(instance, placement, ~instance.free)
                return Proposal(verdict.fleet, placement)
        return None

    def _allow(self, seconds: float) -> Effort:
        effort = Effort(self._run.clock, seconds)
        self._granted.append(effort)
        return effort


def prove_alone(run: Run) -> None:
    """The bound that needs no search for a plan."""
    run.offer(sweep(run.instance, run.instance.pin))
    if run.finished or math.isinf(run.bound):
        return
    relaxation = Relaxation(run.instance, Fleets(run.instance, run.clock))
    relaxation.begin(run.best, run.bound, Effort(run.clock, run.limits.time_limit))
    run.prove(relaxation.bound)
    prover = Prover(run, relaxation)
    while prover.effort < 3 * _FIRST_EFFORT and not run.finished and math.isfinite(run.bound):
        prover.step()
        run.prove(prover.bound)

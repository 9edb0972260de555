"""What an algorithm is given, and where it leaves its results."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cdbp_nova.solvers.data import NOWHERE, Placement, ProblemData
from cdbp_nova.solvers.limits import Clock, Effort, Limits
from cdbp_nova.solvers.volume import volume_bound


@dataclass(frozen=True)
class Progress:
    """The best plan so far. ``value`` and ``lower_bound`` are in the objective's unit."""

    seconds: float
    hosts_used: int
    value: float
    lower_bound: float
    unplaced: int


class Run:
    """One solve. It keeps the best placement offered and the best bound proved."""

    def __init__(
        self,
        instance: ProblemData,
        limits: Limits,
        clock: Clock,
        initial: Placement | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.data = instance
        self.limits = limits
        self.clock = clock
        self.rng = np.random.default_rng(limits.seed % 2**64)
        self.initial = initial
        """What is still valid of the last plan, with the pins."""
        self.kept = np.arange(instance.vms)
        """The numbers that the VMs had before ``narrow``."""
        self.best = instance.pin.copy()
        self.value = instance.value(self.best)
        self.bound = volume_bound(instance)
        """Holds for placing all of ``data``; infinite once that is proved impossible."""
        self.too_small = False
        """It was proved impossible to place all the VMs from before ``narrow``."""
        self._progress = progress

    @property
    def complete(self) -> bool:
        return NOWHERE not in self.best

    @property
    def proven(self) -> bool:
        return self.complete and self.value <= self.bound * (1 + 1e-10)

    @property
    def finished(self) -> bool:
        """There is a proof, a plan that is good enough, or no time."""
        target = -math.inf if self.limits.target is None else self.limits.target
        return self.clock.expired or self.proven or (self.complete and self.value <= target)

    def effort(self, share: float) -> Effort:
        """A budget of this share of the solve's."""
        return Effort(self.clock, share * self.limits.budget)

    def offer(self, placement: Placement) -> bool:
        """Keep a copy if it places an earlier VM, or the same VMs at a lower value.

        Of two placements with the same host-time, that on fewer hosts is kept.
        """
        value = self.data.value(placement)
        differing = np.flatnonzero((placement == NOWHERE) != (self.best == NOWHERE))
        if len(differing):
            better = bool(placement[differing[0]] != NOWHERE)
        else:
            better = value < self.value * (1 - 1e-12)
            if self.data.horizon is not None and not better and value <= self.value * (1 + 1e-12):
                better = self.data.used(placement).sum() < self.data.used(self.best).sum()
        if better:
            self.best, self.value = placement.copy(), value
            self._report()
        return better

    def prove(self, bound: float) -> None:
        """Note that no placement of all the VMs has a lower value."""
        bound = self.data.round_up(bound)
        if bound > self.bound:
            self.bound = bound
            self._report()

    def narrow(self, instance: ProblemData, placement: Placement) -> None:
        """Give up the VMs that a placement leaves out, and go on with the others."""
        placed = placement != NOWHERE
        self.too_small |= math.isinf(self.bound)
        self.data = instance.subset(placed)
        self.kept = np.flatnonzero(placed)
        self.initial = None
        self.best, self.value = placement[placed], instance.value(placement)
        self.bound = volume_bound(self.data)

    def _report(self) -> None:
        if self._progress is not None:
            data = self.data
            placed = int(data.amount[self.best != NOWHERE].sum())
            self._progress(
                Progress(
                    seconds=self.clock.elapsed,
                    hosts_used=int(data.used(self.best).sum()),
                    value=self.value,
                    lower_bound=min(self.bound, self.value),
                    unplaced=data.problem.vm_count - placed,
                )
            )

    instance = property(lambda self: self.data, doc="Another name for ``data``.")


Algorithm: TypeAlias = Callable[[Run], None]
"""A plugin in ``cdbp_nova.algorithms``. It offers placements, and returns by ``run.clock``."""

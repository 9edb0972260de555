"""One time limit, shared out among many solves."""

from dataclasses import replace

from cdbp_nova.model import Problem
from cdbp_nova.solvers.limits import Clock, Limits

# Encoding a VM and verifying its place take about this long, whatever the time limit.
_SECONDS_PER_VM = 5e-5


class Budget:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.clock = Clock(limits)

    def share(self, fraction: float = 1, target: float | None = None) -> Limits:
        """Limits for a fraction of the time that is left."""
        return replace(self._limits, time_limit=fraction * self.clock.remaining, target=target)

    def part(self, fraction: float) -> "Budget":
        return Budget(self.share(fraction))

    def affords(self, problem: Problem) -> bool:
        return self.clock.remaining > least_seconds(problem)


def least_seconds(problem: Problem) -> float:
    return _SECONDS_PER_VM * problem.vm_count

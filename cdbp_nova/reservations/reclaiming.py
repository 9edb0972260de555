"""When a lease that has no VM is warned, and when it is taken back."""

from typing import NamedTuple


class Idleness(NamedTuple):
    since: float
    """The lease's start, or when it last had a VM."""
    warned_at: float | None = None

    def next_step_at(self, reclaim_after: float) -> float:
        """The warning is due halfway. A tenant who is warned late still gets the other half."""
        return (self.since if self.warned_at is None else self.warned_at) + reclaim_after / 2

"""When a solve must end."""

import math
import os
import threading
import time
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Limits:
    """What a solve may spend, and when it may end early."""

    time_limit: float = 50
    """Seconds of wall time for the whole call."""
    seed: int = 0
    stop: threading.Event | None = None
    """Set it, from a signal handler or another thread, to get the best plan so far."""
    target: float | None = None
    """End at the first plan that places everything at this value or less; ``math.inf`` for any."""
    threads: int | None = None
    """How many may work at once. ``None`` is one for each core that the process may use."""
    work: float | None = None
    """Estimated seconds of ``Effort``. On one thread, dcbb then gives the same plan anywhere."""

    def __post_init__(self) -> None:
        if not self.time_limit >= 0:
            raise ValueError("the time limit must be zero or more seconds")
        if self.threads is not None and self.threads < 1:
            raise ValueError("a solve needs at least one thread")
        if self.work is not None and not 0 <= self.work < math.inf:
            raise ValueError("the work must be zero or more estimated seconds, and finite")

    @property
    def budget(self) -> float:
        """What the steps of a solve share out: the work if it is limited, and else the time."""
        return self.time_limit if self.work is None else self.work


class Clock:
    """The time and work that a solve has used and has left, and how many threads may spend it."""

    def __init__(self, limits: Limits, whole: "Clock | None" = None) -> None:
        self._began = time.monotonic()
        self._stop, self._whole = limits.stop, whole
        self.limits = limits
        self.work_left = math.inf if limits.work is None else limits.work
        self.allowed = limits.time_limit
        self.threads = limits.threads or len(os.sched_getaffinity(0))

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def stopped(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    @property
    def remaining(self) -> float:
        return 0 if self.stopped else max(0, self.allowed - self.elapsed)

    @property
    def expired(self) -> bool:
        return not self.remaining or self.work_left <= 0

    @property
    def progress(self) -> float:
        """The share of the budget that is used. Wall time does not steer a solve by work."""
        if self.expired:
            return 1
        work = self.limits.work
        return self.elapsed / self.allowed if work is None else 1 - self.work_left / work

    def spend(self, seconds: float) -> None:
        self.work_left -= seconds
        if self._whole is not None:
            self._whole.spend(seconds)

    def part(self, share: float) -> "Clock":
        """A clock for at most this share of the budget, whose work counts for this one too."""
        most, limits = share * self.limits.budget, replace(self.limits, time_limit=self.remaining)
        if limits.work is None:
            return Clock(replace(limits, time_limit=min(most, limits.time_limit)), self)
        return Clock(replace(limits, work=max(0, min(most, self.work_left))), self)


class Effort:
    """A budget of work, in estimated seconds.

    A step that ends by effort ends at the same point on every machine, so that results repeat.
    """

    def __init__(self, clock: Clock, seconds: float, whole: "Effort | None" = None) -> None:
        self.clock, self._whole = clock, whole
        self.left = seconds
        self.used = 0.0

    def spend(self, seconds: float) -> None:
        self.left -= seconds
        self.used += seconds
        (self._whole or self.clock).spend(seconds)

    def part(self, seconds: float) -> "Effort":
        """A budget whose work counts for this one too."""
        return Effort(self.clock, seconds, self)

    @property
    def spent(self) -> bool:
        return self.left <= 0 or self.clock.expired

"""Work in the background, so that one lease that is stuck holds up no other."""

import threading
import time
from collections.abc import Callable

from cdbp_nova.blazar.errors import logging_failure
from cdbp_nova.common import threads

_MOST_AT_ONCE = 100


class Workers:
    """One thread for each task that is under way."""

    def __init__(self) -> None:
        self._changing = threading.Lock()
        self.under_way: set[str] = set()

    def submit(self, task: str, work: Callable[[], object]) -> None:
        """Nothing is queued: whoever submits a task looks for it again later."""
        with self._changing:
            if task in self.under_way or len(self.under_way) >= _MOST_AT_ONCE:
                return
            self.under_way.add(task)

        def run() -> None:
            try:
                with logging_failure(task):
                    work()
            finally:
                self.under_way.discard(task)

        self._start(run)

    def _start(self, run: Callable[[], None]) -> None:
        threads.start(run, "cdbp-lease")


def repeat(task: str, work: Callable[[], object], interval: float, rest_factor: float = 0) -> None:
    """It rests ``rest_factor`` times as long as it has worked, if that is longer.

    Unlike one of the manager's timers, a task that hangs does not hold up its shutdown.
    """

    def run() -> None:
        while True:
            began = time.thread_time()
            with logging_failure(task):
                work()
            time.sleep(max(interval, rest_factor * (time.thread_time() - began)))

    if interval:
        threads.start(run, task)


def wait_until(condition: Callable[[], object], seconds: float) -> bool:
    """Asks often at first, and then every five seconds."""
    deadline, pause = time.monotonic() + seconds, 0.2
    while not condition():
        if time.monotonic() >= deadline:
            return False
        time.sleep(pause)
        pause = min(5, pause * 1.5)
    return True

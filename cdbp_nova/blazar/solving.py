"""Running the solver so that the manager goes on with its other work, and can stop waiting.

Up to Blazar 17 the manager runs on eventlet, where no thread runs while another computes. There
the solver has a process of its own, which is this module.
"""

import contextlib
import dataclasses
import gc
import logging
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from cdbp_nova.common import threads
from cdbp_nova.model import Plan, Problem

LOG = logging.getLogger(__name__)

_WORK_PER_SECOND = 0.5
"""So that the work runs out before the time, also on a slow machine."""


@dataclass(frozen=True)
class LimitedSolver:
    """Limited by work, which makes its answers repeat, and by a deadline, in case it hangs."""

    work: float
    deadline: float

    @classmethod
    def within(cls, seconds: float) -> Self:
        return cls(seconds * _WORK_PER_SECOND, time.monotonic() + seconds)

    @property
    def exhausted(self) -> bool:
        return time.monotonic() >= self.deadline

    def part(self, share: float) -> Self:
        return dataclasses.replace(self, work=self.work * share)

    def solve(self, problem: Problem, initial: Plan) -> Plan | None:
        """``None`` if no plan that places everything is found."""
        began, plan = time.monotonic(), None
        # No time limit reaches into an import, so the wait has one of its own.
        solving = threads.start(lambda: _run(_solve, problem, initial, self), "cdbp-repack")
        try:
            plan = threads.result_within(self.deadline - began, solving, "the solver is late")
        except threads.OverdueError:
            pass
        except Exception:
            LOG.exception("The solver failed")
        found = "room" if plan else "no room"
        LOG.info("A repack of %.1f s found %s", time.monotonic() - began, found)
        return plan


def warm_up() -> None:
    """Load the solver, so that the first repack does not spend its time limit on that."""
    _run(_warm_up)
    # A timeline has enough objects to set off a full collection. Going through all that the
    # libraries have loaded would then take longer than the request itself.
    gc.collect()
    gc.freeze()


def _solve(problem: Problem, initial: Plan, limit: LimitedSolver) -> Plan | None:
    """Saving hosts is left to the planner, so the first plan that places everything will do."""
    from cdbp_nova import solvers

    if (seconds := limit.deadline - time.monotonic()) <= 0:
        return None
    limits = solvers.Limits(seconds, target=math.inf, threads=1, work=limit.work)
    result = solvers.solve(problem, limits, initial=initial)
    return None if result.unplaced else result.plan


def _warm_up() -> None:
    from cdbp_nova import solvers

    solvers.warm_up(solvers.Limits(time_limit=600))


def _run(function: Callable[..., Any], *arguments: Any) -> Any:
    eventlet = sys.modules.get("eventlet")
    if eventlet and eventlet.patcher.is_monkey_patched("thread"):
        return _SOLVER_PROCESS.call(function, *arguments)
    return function(*arguments)


class _SolverProcess:
    """A child process that serves one call at a time. It ends when the manager does."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._process: Any = None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._turn:
            if self._process is None or self._process.poll() is not None:
                command = [sys.executable, "-P", "-m", __name__]
                pipe = subprocess.PIPE
                self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe)
            try:
                self._process.stdin.write(pickle.dumps((function, arguments)))
                self._process.stdin.flush()
                return pickle.load(self._process.stdout)
            except BaseException:
                self._process.kill()
                self._process.wait()
                raise


_SOLVER_PROCESS = _SolverProcess()


def _serve() -> None:
    # A library that prints must not write into the replies.
    with os.fdopen(os.dup(1), "wb") as replies, contextlib.suppress(EOFError, BrokenPipeError):
        os.dup2(2, 1)
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(function(*arguments), replies)
            replies.flush()


if __name__ == "__main__":
    _serve()

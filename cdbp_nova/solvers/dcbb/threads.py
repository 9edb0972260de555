"""Running searches: for an effort, and on more cores.

The kernels and HiGHS release the interpreter's lock.
"""

import concurrent.futures
from collections.abc import Callable
from typing import Any

from cdbp_nova.solvers.dcbb.params import SECONDS_PER_WORK
from cdbp_nova.solvers.kernels.compiler import call, work_per_call
from cdbp_nova.solvers.limits import Clock, Effort


def spend(kernel: Callable, arguments: tuple, effort: Effort, done: Callable[[], bool]) -> None:
    """Call a kernel that takes a budget of work, until it is done or the effort is spent."""
    budget = left = int(min(effort.left, effort.clock.work_left) / SECONDS_PER_WORK) + 1
    while left > 0 and not done() and not effort.clock.expired:
        left -= call(kernel, effort.clock, *arguments, min(left, work_per_call(kernel)))
    effort.spend((budget - left) * SECONDS_PER_WORK)


def together(clock: Clock, here: Callable[[], Any], *others: Callable[[], Any]) -> list[Any]:
    """Run jobs on as many threads as are allowed, and return their results in order."""
    if clock.threads == 1:
        return [job() for job in (here, *others)]
    with concurrent.futures.ThreadPoolExecutor(clock.threads - 1, "cdbp-search") as threads:
        jobs = [threads.submit(job) for job in others]
        try:
            return [here(), *(job.result() for job in jobs)]
        except BaseException:
            # A KeyboardInterrupt, say. The other jobs must not keep the caller waiting.
            clock.allowed = 0
            raise

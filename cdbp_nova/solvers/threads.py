"""A second core. The kernels and HiGHS release the interpreter's lock."""

import concurrent.futures
from collections.abc import Callable
from typing import TypeVar

from cdbp_nova.solvers.limits import Clock

_Here = TypeVar("_Here")
_There = TypeVar("_There")


def together(
    clock: Clock, here: Callable[[], _Here], there: Callable[[], _There]
) -> tuple[_Here, _There]:
    """Run two jobs at once and wait for both."""
    with concurrent.futures.ThreadPoolExecutor(1, "cdbp-search") as thread:
        job = thread.submit(there)
        try:
            return here(), job.result()
        except BaseException:
            # A KeyboardInterrupt, say. The other job must not keep the caller waiting.
            clock.allowed = 0
            raise

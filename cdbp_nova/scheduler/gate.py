"""Calls to the store that a request can walk away from."""

import concurrent.futures
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from cdbp_nova.model import UnavailableError

T = TypeVar("T")


class Gate:
    """Runs one call at a time, each on a thread of its own, which is green under eventlet.

    A driver's time-outs cover single reads, not a call; and not a name lookup or a stuck disk.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._turn = threading.Lock()
        self._busy_since: float | None = None

    def call(self, work: Callable[[], T], timeout: float) -> T:
        """While an earlier call has hung for longer than our patience, fail without waiting."""
        start, busy_since = time.monotonic(), self._busy_since
        hanging = busy_since is not None and start - busy_since >= self._patience
        if not hanging and timeout > 0 and self._turn.acquire(timeout=timeout):
            outcome = self._start(work)
            if concurrent.futures.wait([outcome], max(0, start + timeout - time.monotonic())).done:
                return outcome.result()
        raise UnavailableError(f"the store did not answer within {self._patience:g} s")

    def _start(self, work: Callable[[], T]) -> concurrent.futures.Future[T]:
        outcome: concurrent.futures.Future[T] = concurrent.futures.Future()

        def run() -> None:
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)
            finally:
                self._open()

        self._busy_since = time.monotonic()
        try:
            threading.Thread(target=run, name="cdbp-store", daemon=True).start()
        except RuntimeError:
            self._open()
            raise
        return outcome

    def _open(self) -> None:
        self._busy_since = None
        self._turn.release()

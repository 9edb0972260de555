"""The one lock of all threads of all managers."""

import concurrent.futures
import contextlib
import os
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from typing import Any

from oslo_config import cfg
from oslo_log import log

from cdbp_nova.blazar.errors import ServiceBusy
from cdbp_nova.common import threads
from cdbp_nova.common.coordination import coordinator

LOG = log.getLogger(__name__)

_NAME = b"cdbp-blazar-allocations"


class AllocationLock:
    """Held only to decide and commit. It connects at first use, since the manager forks."""

    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self._conf = conf
        self._in_process = threading.Lock()
        self._coordinator: Any = None
        self.is_held = False

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Raises ``ServiceBusy`` if it cannot be had."""
        seconds, done = self._conf.cdbp_blazar.lock_timeout, threading.Event()
        try:
            if not self._acquire(time.monotonic() + seconds, done):
                LOG.warning("Could not get the lock within %s s", seconds)
                raise ServiceBusy()
            self.is_held = True
            try:
                yield
            finally:
                self.is_held = False
        finally:
            done.set()

    def _acquire(self, deadline: float, done: threading.Event) -> bool:
        if not self._in_process.acquire(timeout=_left(deadline)):
            return False
        # Not every tooz backend has time-outs, so another thread talks to it.
        acquired: concurrent.futures.Future[bool] = concurrent.futures.Future()
        threads.start(lambda: self._keep(deadline, acquired, done), "cdbp-lock")
        try:
            return threads.result_within(_left(deadline), acquired, "the lock did not answer")
        except threads.OverdueError:
            return False

    def _keep(
        self, deadline: float, acquired: concurrent.futures.Future[bool], done: threading.Event
    ) -> None:
        failure = None
        try:
            # A new object each time: a file lock that once timed out miscounts its holders.
            lock = self._connected().get_lock(_NAME)
            acquired.set_result(lock.acquire(blocking=max(1, round(_left(deadline)))))
            if acquired.result():
                done.wait()
                lock.release()
        except Exception as error:
            failure = type(error).__name__
        finally:
            self._in_process.release()
        # Drivers may quote their URL with its password, and oslo.log would append that to a line
        # that is logged while the error is being handled.
        if failure:
            LOG.error("[cdbp_blazar] lock_url failed or timed out: %s", failure)
        if not acquired.done():
            acquired.set_result(False)

    def _connected(self) -> Any:
        if self._coordinator is None:
            url = self._conf.cdbp_blazar.lock_url
            url = url or f"file://{tempfile.gettempdir()}/cdbp-blazar-{os.getuid()}"
            connecting = coordinator(url, uuid.uuid4().hex.encode())
            connecting.start(start_heart=True)
            self._coordinator = connecting
        return self._coordinator


def _left(deadline: float) -> float:
    return max(0, deadline - time.monotonic())

"""Keeping one project's requests from using up the manager."""

import collections
import contextlib
import threading
import time
from collections.abc import Iterator

from blazar.config import CONF

from cdbp_nova.blazar.errors import ServiceBusy

_MOST_WAITING = 32
"""Half of the threads on which a manager serves requests by default."""
_REST_FACTOR = 4
_LONGEST_REST = 2


class Turns:
    """Each project has one decision worked out at a time. No service is called in a turn."""

    def __init__(self) -> None:
        self._changing = threading.Lock()
        self._locks: dict[str, threading.Lock] = {}
        self._present = collections.Counter[str]()

    @contextlib.contextmanager
    def taken(self, project_id: str, *, in_vain: bool = False) -> Iterator[None]:
        """After a turn that books nothing, the project's other requests wait some more."""
        with self._changing:
            lock = self._locks.setdefault(project_id, threading.Lock())
            self._present[project_id] += 1
        try:
            crowded = self._present[project_id] > _MOST_WAITING
            if crowded or not lock.acquire(timeout=CONF.cdbp_blazar.lock_timeout):
                raise ServiceBusy("Your project has too many requests under way. Try again later.")
            began = time.monotonic()
            try:
                yield
            except Exception:
                in_vain = True
                raise
            finally:
                if in_vain and self._present[project_id] > 1:
                    time.sleep(min(_LONGEST_REST, _REST_FACTOR * (time.monotonic() - began)))
                lock.release()
        finally:
            with self._changing:
                self._present[project_id] -= 1
                if not self._present[project_id]:
                    del self._present[project_id], self._locks[project_id]

"""Warnings that do not flood the log."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator

from cdbp_nova.model import CDBPError

_INTERVAL = 60


class Throttle:
    """One warning a minute on each topic."""

    def __init__(self, log: logging.LoggerAdapter) -> None:
        self._log = log
        self._last: dict[str, float] = {}

    def warn(self, topic: str, message: str, *arguments: object, exc_info: bool = False) -> None:
        now = time.monotonic()
        if now - self._last.get(topic, -math.inf) >= _INTERVAL:
            self._last[topic] = now
            self._log.warning("cdbp: " + message, *arguments, exc_info=exc_info)

    @contextlib.contextmanager
    def contain(self, consequence: str) -> Iterator[None]:
        """Turn any failure of ours into a warning, so that it cannot become Nova's."""
        try:
            yield
        except CDBPError as error:
            self.warn("fault", "%s; %s", error, consequence)
        except Exception:
            self.warn("bug", "unexpected error; %s", consequence, exc_info=True)

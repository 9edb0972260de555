"""Waiting for a condition."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class LabError(Exception):
    """The lab could not do what was asked."""


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = 300) -> T:
    """The first true value of ``condition``, which is asked less often as time passes."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        if waited > timeout:
            raise LabError(f"waited {timeout:g} s for {what}")
        time.sleep(min(0.1 + waited / 5, 1))
    return value

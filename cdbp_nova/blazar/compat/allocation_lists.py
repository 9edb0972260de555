"""Fault: to list one lease's hosts, Blazar reads every host, and keeps one reservation of a type.

Releases: 15 to 18.
"""

from collections.abc import Callable
from typing import Any

from cdbp_nova.blazar.compat.wrapping import MANAGER, wrap
from cdbp_nova.blazar.operations import request
from cdbp_nova.blazar.operations.update import Update
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.rules.blazar import FLOATING_IP, HOST_TYPES

INTERNALS = {f"{MANAGER}._existing_allocations": "reservations"}


def apply(manager: Any, runtime: Runtime) -> None:
    def existing(stock: Callable[[Any], Any], reservations: list[Any]) -> Any:
        if not isinstance(update := request.current(), Update):
            return stock(reservations)
        # The update then walks this very list. Other plugins may refuse it, so they go first.
        known = (*HOST_TYPES, FLOATING_IP)
        reservations.sort(key=lambda each: each["resource_type"] in known)
        others = [each for each in reservations if each["resource_type"] not in known]
        return runtime.listeners.allocations(update.lease) | stock(others)

    wrap(manager, "_existing_allocations", existing)

"""Fault: a plugin sees a new lease one reservation at a time, and never learns of its failure.

Two reservations then take the same room, and a refused lease leaves things behind. Blazar also
shows the enforcement filters only the last reservation of each type. Releases: 15 to 18.
"""

import functools
from collections.abc import Callable
from typing import Any

from cdbp_nova.blazar.compat.wrapping import MANAGER, wrap
from cdbp_nova.blazar.operations import creation, request
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.rules.blazar import HOST_TYPES

INTERNALS = {
    f"{MANAGER}.create_lease": "lease_values",
    f"{MANAGER}._allocation_candidates": "lease reservations",
    f"{MANAGER}._create_reservation": "values",
}


def apply(manager: Any, runtime: Runtime) -> None:
    def candidates(lease: Any, reservations: Any) -> Any:
        # An update is drafted just before the filters are asked.
        if isinstance(new := request.current(), creation.Creation):
            return runtime.listeners.shown(new.draft(lease, reservations))
        return {}

    def create_reservation(stock: Callable[[Any], None], values: Any) -> None:
        new, kind = request.current(), values["resource_type"]
        key = new.take_room(values) if isinstance(new, creation.Creation) else None
        if key is None:
            stock(values)
        elif kind in HOST_TYPES:
            runtime.plugins[kind].reserve_resource(key, values)

    wrap(manager, "create_lease", functools.partial(creation.create_lease, runtime))
    wrap(manager, "_create_reservation", create_reservation)
    manager._allocation_candidates = candidates

"""Fault: an enforcement service that charges as it is asked is never told that nothing came of it.

It is asked about an update before room has been found, and is shown hosts that the lease will not
get. The filters also run in no fixed order. Releases: 15 to 18.
"""

import functools
from collections.abc import Callable
from typing import Any

from blazar.enforcement import UsageEnforcement

from cdbp_nova.blazar.compat.wrapping import MANAGER, wrap
from cdbp_nova.blazar.operations import request
from cdbp_nova.blazar.operations.creation import Creation
from cdbp_nova.blazar.operations.update import Update
from cdbp_nova.blazar.runtime import Runtime

_ENFORCEMENT = "blazar.enforcement:UsageEnforcement"
INTERNALS = {
    f"{MANAGER}.enforcement": None,
    f"{_ENFORCEMENT}.enabled_filters": None,
    f"{_ENFORCEMENT}.check_create": "context lease_values reservations allocations",
    f"{_ENFORCEMENT}.check_update": "context current_lease new_lease current_allocations "
    "new_allocations current_reservations new_reservations",
    f"{_ENFORCEMENT}.on_end": "context lease allocations",
}


def apply(manager: Any, runtime: Runtime) -> None:
    _wrap_the_class()


@functools.cache
def _wrap_the_class() -> None:
    """The manager makes its object after it has set up its plugins."""
    wrap(UsageEnforcement, "check_create", _check_create)
    wrap(UsageEnforcement, "check_update", _check_update)


def _limits_first(enforcement: Any, runtime: Runtime) -> None:
    limits = runtime.listeners.duration_limits
    enforcement.enabled_filters = sorted(enforcement.enabled_filters, key=lambda f: f not in limits)


def _check_create(stock: Callable[..., None], enforcement: Any, context: Any, *lease: Any) -> None:
    if isinstance(creation := request.current(), Creation):
        _limits_first(enforcement, creation.runtime)
    stock(enforcement, context, *lease)
    if isinstance(creation, Creation):
        creation.approved(*lease)


def _check_update(
    stock: Callable[..., None],
    enforcement: Any,
    context: Any,
    old: Any,
    new: Any,
    held: Any,
    wanted: Any,
    *rows: Any,
) -> None:
    # A lease that makes way for this update is asked about too.
    update = request.current()
    if not (isinstance(update, Update) and old["id"] == update.lease.id):
        update = None
    if update:
        _limits_first(enforcement, update.runtime)
        wanted = held | update.draft()
    stock(enforcement, context, old, new, held, wanted, *rows)
    if update:
        update.approved(held, wanted, *rows)

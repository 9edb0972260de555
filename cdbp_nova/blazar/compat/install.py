"""Applying the patches to a manager that has one of our plugins.

Fault: Blazar shows a plugin neither its manager nor the other plugins. Releases: 15 to 18.
"""

import functools
from collections.abc import Callable
from typing import Any

from blazar.manager.service import ManagerService

from cdbp_nova.blazar.compat import (
    allocation_lists,
    create_lease,
    delete_lease,
    enforcement,
    event_loop,
    flavor_updates,
    floating_ips,
    guard,
    host_admin,
    lease_list,
    monitor,
    notifications,
    stock_plugins,
    update_lease,
)
from cdbp_nova.blazar.compat.wrapping import MANAGER, wrap
from cdbp_nova.blazar.operations import availability, draining, usage
from cdbp_nova.blazar.queue import requests
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.rules.blazar import HOST_TYPES

_PATCHES = (
    *(allocation_lists, create_lease, delete_lease, enforcement, event_loop, floating_ips),
    *(flavor_updates, host_admin, lease_list, monitor, notifications, update_lease),
)
INTERNALS = {
    f"{MANAGER}._setup_actions": "",
    f"{MANAGER}.plugins": None,
    "blazar.db.sqlalchemy.facade_wrapper:session_for_read": "",
    "blazar.db.sqlalchemy.facade_wrapper:session_for_write": "sqlite_fk",
    "blazar.policy:_ENFORCER": None,
    "blazar.policy:enforce": "context action target do_raise",
    "blazar.utils.openstack.base:get_os_auth_host": "conf",
    "blazar.utils.trusts:create_ctx_from_trust": "trust_id",
}


def internals() -> dict[str, str | None]:
    tables = (INTERNALS, *(patch.INTERNALS for patch in (*_PATCHES, stock_plugins)))
    return {path: each for table in tables for path, each in table.items()}


def mismatches() -> list[str]:
    return guard.mismatches(internals())


@functools.cache
def hook() -> None:
    """A manager that has none of our plugins runs as if this had never been called."""
    wrap(ManagerService, "_setup_actions", _setup_actions)


def _setup_actions(stock: Callable[..., Any], manager: Any) -> Any:
    """All plugins exist now, and Blazar has not yet noted their methods."""
    if not any(getattr(each, "packs", False) for each in manager.plugins.values()):
        return stock(manager)
    stock_plugins.replace(manager.plugins)
    actions = stock(manager)  # Each of our plugins runs the guard.
    runtime = manager.cdbp = Runtime(manager.plugins, manager)
    for kind in manager.plugins.keys() & set(HOST_TYPES):
        manager.plugins[kind].runtime = runtime
    for patch in _PATCHES:
        patch.apply(manager, runtime)
    manager.get_availability = functools.partial(availability.answer, runtime)
    manager.list_packed_types = lambda: runtime.packed_types
    manager.create_queue_entry = functools.partial(requests.create, runtime)
    manager.list_queue_entries = functools.partial(requests.list_all, runtime)
    manager.get_queue_entry = functools.partial(requests.get, runtime)
    manager.delete_queue_entry = functools.partial(requests.delete, runtime)
    manager.foresee_drain = functools.partial(draining.foresee, runtime)
    manager.set_drained = functools.partial(draining.set_drained, runtime)
    manager.get_usage = usage.answer
    manager.get_usage_history = usage.history
    return actions

"""Fault: an update commits each reservation, each event and the dates apart, and stores any key.

Its status is set without a lock, so it can overwrite that of a start or an end, and several mere
refusals put the lease into ERROR. Releases: 15 to 18.
"""

import functools
from collections.abc import Callable
from typing import Any

from cdbp_nova.blazar.compat.wrapping import MANAGER, wrap
from cdbp_nova.blazar.operations import request, update
from cdbp_nova.blazar.queue import rounds
from cdbp_nova.blazar.runtime import Runtime

INTERNALS = {
    f"{MANAGER}.update_lease": "lease_id values",
    f"{MANAGER}.update_lease.__wrapped__": "lease_id values",
    f"{MANAGER}._date_from_string": "date_string date_format",
    f"{MANAGER}._update_before_end_event": "old_lease new_lease notifications before_end_date",
}


def apply(manager: Any, runtime: Runtime) -> None:
    without_status = functools.partial(type(manager).update_lease.__wrapped__, manager)
    move_before_end = manager._update_before_end_event

    def frame(lease_id: str, values: Any) -> None:
        current = request.current()
        assert isinstance(current, update.Update)

        def move_early() -> None:
            text = values.get("before_end_date")
            date = manager._date_from_string(text) if text else None
            move_before_end(current.lease.document, values, current.more_notifications, date)

        current.move_before_end = move_early
        without_status(lease_id=lease_id, values=values)

    def unless_moved(
        stock: Callable[..., None], old: Any, new: Any, notifications: Any, date: Any
    ) -> None:
        if isinstance(current := request.current(), update.Update) and current.committed:
            notifications += current.more_notifications
        else:
            stock(old, new, notifications, date)

    def update_lease(lease_id: str, values: Any) -> Any:
        lease = update.update_lease(runtime, frame, lease_id, values)
        rounds.after_release(runtime)
        return lease

    manager.update_lease = update_lease
    wrap(manager, "_update_before_end_event", unless_moved)

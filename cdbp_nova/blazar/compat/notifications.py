"""Fault: a bus that hangs keeps a lease in its transitional status, and no payload names a host.

Releases: 15 to 18.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from cdbp_nova.blazar.compat.wrapping import MANAGER
from cdbp_nova.blazar.errors import logging_failure
from cdbp_nova.blazar.repository import leases
from cdbp_nova.blazar.runtime import Runtime

INTERNALS = {
    f"{MANAGER}._send_notification": "lease ctx events",
    "blazar.notification.api:format_lease_payload": "lease",
    "blazar.notification.api:send_lease_notification": "context lease notification",
}


def apply(manager: Any, runtime: Runtime) -> None:
    def send(lease: Mapping[str, Any], ctx: Any, events: Sequence[str] = ()) -> None:
        with logging_failure("send a notification"):
            if record := leases.get(lease["id"]):
                runtime.listeners.notify(record, *events, caller=ctx)

    manager._send_notification = send

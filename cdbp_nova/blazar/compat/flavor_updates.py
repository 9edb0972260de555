"""Fault: an update that names a ``flavor:instance`` reservation is refused before a plugin sees it.

Release 17 even refuses new dates for such a lease. A release without the check needs no patch, so
there is no guard. Releases: 17 and 18.
"""

from typing import Any

from cdbp_nova.blazar.runtime import Runtime

INTERNALS: dict[str, str | None] = {}


def apply(manager: Any, runtime: Runtime) -> None:
    setattr(manager, "_handle_resource_type_exception", lambda reservations: None)  # noqa: B010

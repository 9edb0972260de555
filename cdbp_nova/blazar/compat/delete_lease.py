"""Fault: a deletion needs the lease's trust, and one that fails can never be repeated.

Releases: 15 to 18.
"""

from typing import Any

from cdbp_nova.blazar.compat.wrapping import MANAGER
from cdbp_nova.blazar.operations import deletion
from cdbp_nova.blazar.queue import rounds
from cdbp_nova.blazar.runtime import Runtime

INTERNALS = {f"{MANAGER}.delete_lease": "lease_id"}


def apply(manager: Any, runtime: Runtime) -> None:
    def delete_lease(lease_id: str) -> None:
        deletion.delete_lease(runtime, lease_id)
        rounds.after_release(runtime)

    manager.delete_lease = delete_lease

"""Deleting a lease, which ends it first."""

from blazar import status

from cdbp_nova.blazar import ledger, repository
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.errors import ServiceBusy, logging_failure
from cdbp_nova.blazar.reconciler import ending, healing
from cdbp_nova.blazar.repository import entries, leases
from cdbp_nova.blazar.runtime import Runtime


def delete_lease(runtime: Runtime, lease_id: str) -> None:
    """If it fails, the lease counts as one whose end has failed, and that end is tried again."""
    with runtime.claims.awaited(lease_id, status.lease.DELETING) as lease:
        try:
            ending.end(runtime, lease)
        except ServiceError:
            with logging_failure(f"delete lease {lease_id}"):
                raise
            raise ServiceBusy(
                "A service does not answer. The lease ends once it does, and can then be deleted."
            ) from None
        with repository.transaction():
            leases.destroy(lease_id)
            entries.delete_with_lease(lease_id)
    ledger.follow(lease_id)
    runtime.listeners.notify(lease, "delete")
    healing.serve_degraded(runtime)

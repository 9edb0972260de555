"""The starts and ends of resource types that we know nothing of. They run as Blazar runs them."""

import contextlib
from collections.abc import Iterator

from blazar import context, status
from blazar.utils import trusts

from cdbp_nova.blazar.repository import leases
from cdbp_nova.blazar.repository.records import LeaseRecord, ReservationRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.rules.blazar import FLOATING_IP


def start(runtime: Runtime, lease: LeaseRecord) -> None:
    """Each is marked at once, since its start may not be one that can be repeated."""
    for each in lease.unended:
        known = each.on_hosts or each.resource_type == FLOATING_IP
        if not known and each.status != status.reservation.ACTIVE:
            with _as_tenant(lease):
                runtime.plugins[each.resource_type].on_start(each.columns["resource_id"])
            leases.set_reservations([each.id], status=status.reservation.ACTIVE)


def end(runtime: Runtime, lease: LeaseRecord, reservation: ReservationRecord) -> None:
    with _as_tenant(lease):
        runtime.plugins[reservation.resource_type].on_end(reservation.columns["resource_id"])


@contextlib.contextmanager
def _as_tenant(lease: LeaseRecord) -> Iterator[None]:
    with context.BlazarContext(), trusts.create_ctx_from_trust(lease.document["trust_id"]):
        yield

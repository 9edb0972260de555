"""The rows in which Blazar keeps what a reservation asks for."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from blazar import status
from blazar.db import api as db_api
from blazar.db.sqlalchemy.facade_wrapper import session_for_read, session_for_write
from blazar.db.sqlalchemy.models import (
    ComputeHostReservation,
    FloatingIPAllocation,
    InstanceReservations,
    Lease,
    Reservation,
)
from oslo_utils import uuidutils

from cdbp_nova.rules.blazar import HOST_TYPES, PHYSICAL_HOST, unix_time

_NOT_SET_BY_TENANTS = {"id", "reservation_id", "created_at", "updated_at"}
_NOT_SET_BY_TENANTS |= {"flavor_id", "aggregate_id", "server_group_id"}


def _details(resource_type: str) -> sa.Table:
    return (
        ComputeHostReservation if resource_type == PHYSICAL_HOST else InstanceReservations
    ).__table__


def _columns(resource_type: str, values: Mapping[str, Any]) -> dict[str, Any]:
    names = set(_details(resource_type).columns.keys()) - _NOT_SET_BY_TENANTS
    counts = {"count_range": f"{values.get('min')}-{values.get('max')}"}
    return {name: value for name, value in {**values, **counts}.items() if name in names}


def create(lease_id: str, reservation_id: str, resource_type: str) -> None:
    row = {"id": reservation_id, "lease_id": lease_id, "resource_type": resource_type}
    with session_for_write() as session:
        session.execute(
            Reservation.__table__.insert(), row | {"status": status.reservation.PENDING}
        )


def create_details(reservation_id: str, resource_type: str, values: Mapping[str, Any]) -> str:
    """For one of ``HOST_TYPES``. Returns what Blazar calls the resource id."""
    assert resource_type in HOST_TYPES
    row = {"id": uuidutils.generate_uuid(), "reservation_id": reservation_id}
    flavor = {} if resource_type == PHYSICAL_HOST else {"flavor_id": reservation_id}
    with session_for_write() as session:
        session.execute(
            _details(resource_type).insert(), _columns(resource_type, values) | row | flavor
        )
    return row["id"]


def set_terms(reservation_id: str, resource_type: str, values: Mapping[str, Any]) -> None:
    """``values`` are all its columns."""
    set_ids(reservation_id, resource_type, **_columns(resource_type, values))


def set_ids(reservation_id: str, resource_type: str, **columns: object) -> None:
    """Of its aggregate or its server group."""
    table = _details(resource_type)
    with session_for_write() as session:
        session.execute(
            table.update().where(table.c.reservation_id == reservation_id).values(columns)
        )


def addresses_of_lease(reservation_id: str) -> dict[str, str]:
    """By allocation id, the floating IPs of all reservations of its lease."""
    held, lease = (
        FloatingIPAllocation,
        sa.select(Reservation.lease_id).where(Reservation.id == reservation_id),
    )
    query = sa.select(held.id, held.floatingip_id).join(Reservation)
    with session_for_read() as session:
        return dict(
            session.execute(
                query.where(Reservation.lease_id == lease.scalar_subquery().correlate(None))
            ).all()
        )


def release_address(allocation_id: str) -> None:
    db_api.fip_allocation_destroy(allocation_id)


def address_ends() -> list[float]:
    """When the lease of each floating IP that is booked ends."""
    query = sa.select(Lease.end_date).join(Reservation).join(FloatingIPAllocation)
    with session_for_read() as session:
        return list(map(unix_time, session.scalars(query)))

"""Which reservation holds which host. Load is counted from these rows, whatever the status."""

import collections
import datetime
from collections.abc import Collection, Mapping
from typing import Any

import sqlalchemy as sa
from blazar import status
from blazar.db.sqlalchemy.facade_wrapper import session_for_write
from blazar.db.sqlalchemy.models import ComputeHostAllocation as Allocation
from blazar.db.sqlalchemy.models import (
    ComputeHostReservation,
    Event,
    InstanceReservations,
    Lease,
    Reservation,
)

from cdbp_nova.blazar.errors import OvertakenError
from cdbp_nova.blazar.repository import leases, rows
from cdbp_nova.blazar.repository.records import END
from cdbp_nova.reservations.reservation import Moves
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import HOST_TYPES, LAST_DATE, blazar_date

TERMS = ("vcpus", "memory_mb", "disk_gb", "affinity", "resource_properties")
"""The columns with which a row of ``slots`` ends, after ``hypervisor_properties``."""

_UNENDED = Reservation.status != status.reservation.DELETED
_HELD = sa.join(Allocation, Reservation).join(Lease)


_SIZE, _WHOLE = InstanceReservations, ComputeHostReservation


def _unended(source: Any, *columns: Any) -> Any:
    """Each row goes on with the lease's dates, and with the reservation's type and terms."""
    query = sa.select(
        *(*columns, Lease.start_date, Lease.end_date),
        *(Reservation.resource_type, _WHOLE.hypervisor_properties),
        *(_SIZE.vcpus, _SIZE.memory_mb, _SIZE.disk_gb, _SIZE.affinity),
        sa.func.coalesce(_SIZE.resource_properties, _WHOLE.resource_properties),
    )
    query = query.select_from(source).outerjoin(_SIZE, _SIZE.reservation_id == Reservation.id)
    return query.outerjoin(_WHOLE, _WHOLE.reservation_id == Reservation.id).where(_UNENDED)


_SLOTS = _unended(
    _HELD, Reservation.id, Allocation.compute_host_id, Reservation.status, Lease.id, Lease.status
).where(
    (Lease.start_date <= sa.bindparam("now"))
    | ((Lease.start_date < sa.bindparam("end")) & (Lease.end_date > sa.bindparam("start")))
)
_COUNT = sa.select(sa.func.count()).where(Allocation.reservation_id == Reservation.id)
_OWED = _unended(
    sa.join(Reservation, Lease),
    *(Reservation.id, Lease.id, _COUNT.scalar_subquery(), _SIZE.amount, _WHOLE.count_range),
).where(Reservation.resource_type.in_(HOST_TYPES))


def owed(project_id: str | None = None) -> list[Any]:
    """One row for each reservation that has not ended, also if it has lost its slots."""
    return rows(_OWED if project_id is None else _OWED.where(Lease.project_id == project_id))


def slots(start: float, end: float, now: float) -> list[Any]:
    """One row for each slot of the leases that have begun or that meet the period."""
    until = blazar_date(end) if end < LAST_DATE else datetime.datetime(9999, 12, 31, 23, 59, 59)  # noqa: DTZ001
    return rows(
        _SLOTS, start=blazar_date(min(max(start, now), LAST_DATE)), end=until, now=blazar_date(now)
    )


def hosts_in_use() -> frozenset[str]:
    return frozenset(key for (key,) in rows(sa.select(Allocation.compute_host_id).distinct()))


def begun(now: float) -> collections.Counter[tuple[str, str]]:
    """By reservation and host, the slots of the leases whose start has come."""
    query = sa.select(Reservation.id, Allocation.compute_host_id).select_from(_HELD)
    return collections.Counter(map(tuple, rows(query.where(Lease.start_date <= blazar_date(now)))))


def failed_ends() -> set[str]:
    """The ids of those leases."""
    failed = (Event.event_type == END) & (Event.status == status.event.ERROR)
    query = sa.select(Event.lease_id).join(Lease).where(failed)
    return {key for (key,) in rows(query.where(Lease.status != status.lease.TERMINATED))}


def overdue_on(host_ids: Collection[str], now: float) -> set[str]:
    """The ids of the leases that are still on these hosts, although their time is up."""
    query = sa.select(Lease.id).select_from(_HELD).where(Allocation.compute_host_id.in_(host_ids))
    return {key for (key,) in rows(query.where(_UNENDED, Lease.end_date <= blazar_date(now)))}


def leases_on(host_id: str) -> set[str]:
    query = sa.select(Lease.id).select_from(_HELD).where(Allocation.compute_host_id == host_id)
    return {key for (key,) in rows(query)}


def lease_ends(reservation_ids: Collection[str]) -> list[Any]:
    """For each reservation its id, and its lease's end and status."""
    query = sa.select(Reservation.id, Lease.end_date, Lease.status).join_from(Reservation, Lease)
    return rows(query.where(Reservation.id.in_(reservation_ids))) if reservation_ids else []


def move(timeline: Timeline, moves: Moves) -> None:
    """Write all, or raise ``OvertakenError`` if the timeline is out of date.

    The leases' rows are locked, and a lease is marked as starting before its hosts are read. So a
    start either sees the whole move or prevents it, and needs no other lock.
    """
    if not moves:
        return
    moved = [timeline.reservations[key] for key in moves]
    expected = {each.lease_id: each.lease_status for each in moved if each.lease_id}
    with session_for_write() as session:
        leases.lock_rows(session, expected)
        statuses = sa.select(Lease.id, Lease.status).where(Lease.id.in_(expected))
        if dict(session.execute(statuses.with_for_update()).all()) != expected:
            raise OvertakenError("a lease has changed its status")
        if write(moves) != {each.id: each.hosts for each in moved}:
            raise OvertakenError("a reservation has changed its hosts")


def write(hosts: Mapping[str, Collection[str]]) -> Moves:
    """Give reservations exactly these slots, and return the former ones."""
    table = Allocation.__table__
    with session_for_write() as session:
        held: dict[str, list[Any]] = {key: [] for key in hosts}
        query = sa.select(table).where(table.c.reservation_id.in_(hosts)).with_for_update()
        for row in session.execute(query):
            held[row.reservation_id].append(row)
        surplus, new = [], []
        for key, wanted in hosts.items():
            missing = collections.Counter(wanted)
            for row in held[key]:
                missing[row.compute_host_id] -= 1
                surplus += [row.id] * (missing[row.compute_host_id] < 0)
            new += [{"reservation_id": key, "compute_host_id": host} for host in missing.elements()]
        if surplus:
            session.execute(table.delete().where(table.c.id.in_(surplus)))
        if new:
            session.execute(table.insert(), new)
    return {key: tuple(sorted(row.compute_host_id for row in held[key])) for key in hosts}


def release(reservation_id: str, keeping: Collection[str] = ()) -> None:
    """Free its hosts, but for those that it is ``keeping``."""
    own = (Allocation.reservation_id == reservation_id) & Allocation.compute_host_id.not_in(keeping)
    with session_for_write() as session:
        session.execute(sa.delete(Allocation.__table__).where(own))

"""Reading the book from Blazar's own tables in four queries, and writing moves back."""

import collections
import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import sqlalchemy as sa
from blazar import status
from blazar.config import CONF
from blazar.db.sqlalchemy import facade_wrapper, models
from oslo_utils import timeutils

from cdbp_nova.blazar.book import Book, Booking, Moves
from cdbp_nova.blazar.matching import HostMatcher
from cdbp_nova.model import (
    DISK_GB,
    FOREVER,
    MEMORY_MB,
    VCPU,
    CDBPError,
    Host,
    HostType,
    Pool,
    Resources,
)
from cdbp_nova.model.blazar import Needs, capacity, reservation_needs

# A started reservation that holds hosts this long after its end has failed to end: its VMs run on.
_SECONDS_TO_END = 300

_Allocation = models.ComputeHostAllocation


class OvertakenError(CDBPError):
    """A reservation has started, changed or gone since the book was read."""


def unix_time(date: datetime.datetime) -> float:
    return date.replace(tzinfo=datetime.UTC).timestamp()


def read_book(own_lease_id: str | None = None) -> Book:
    """``own_lease_id`` names an unstarted lease that the caller is creating or updating."""
    host = models.ComputeHost
    with facade_wrapper.session_for_read() as session:
        hosts = session.execute(
            sa.select(
                *(host.id, host.hypervisor_hostname, host.reservable),
                *(host.vcpus, host.memory_mb, host.local_gb),
            ).order_by(host.id)
        ).all()
        inventories = collections.defaultdict(list)
        for row in session.execute(sa.select(models.ComputeHostResourceInventory.__table__)):
            inventories[row.computehost_id].append(row._mapping)
        bookings = {booking.id: booking for booking in _bookings(session, own_lease_id)}
    totals = {h.id: {VCPU: h.vcpus, MEMORY_MB: h.memory_mb, DISK_GB: h.local_gb} for h in hosts}
    hostnames = {h.id: h.hypervisor_hostname for h in hosts}
    pool = Pool(
        tuple(
            Host(h.id, _host_type(totals[h.id], inventories[h.id]), enabled=h.reservable)
            for h in hosts
        )
    )
    return Book(pool, hostnames, bookings, CONF.cleaning_time * 60, HostMatcher(hostnames, totals))


def _host_type(totals: Resources, inventories: list[Mapping[str, Any]]) -> HostType:
    """Hosts that were added to an older Blazar have no inventories, and shared disks have none."""
    resources = {DISK_GB: totals[DISK_GB]} if inventories else dict(totals)
    resources |= {row["resource_class"]: capacity(row) for row in inventories}
    max_unit = {row["resource_class"]: row["max_unit"] for row in inventories}
    max_unit = {name: most for name, most in max_unit.items() if most < resources[name]}
    name = f"{sorted(resources.items())} {sorted(max_unit.items())}"
    return HostType(name, resources, max_unit=max_unit)


def _bookings(session: Any, own_lease_id: str | None) -> Iterator[Booking]:
    """Load is counted from allocations, whatever the status: events are written too late."""
    hosts = collections.defaultdict(list)
    for row in session.execute(sa.select(_Allocation.reservation_id, _Allocation.compute_host_id)):
        hosts[row.reservation_id].append(row.compute_host_id)
    lease, reservation, size = models.Lease, models.Reservation, models.InstanceReservations
    query = (
        sa.select(
            *(reservation.id, reservation.lease_id, reservation.resource_type, reservation.status),
            *(lease.start_date, lease.end_date, lease.status.label("lease_status")),
            *(size.vcpus, size.memory_mb, size.disk_gb, size.affinity, size.resource_properties),
        )
        .join_from(reservation, lease)
        .outerjoin(size, size.reservation_id == reservation.id)
        .where(reservation.id.in_(sa.select(_Allocation.reservation_id)))
        .order_by(lease.created_at, reservation.id)
    )
    now = timeutils.utcnow_ts()
    for row in session.execute(query):
        start, end = unix_time(row.start_date), unix_time(row.end_date)
        pending = row.status == status.reservation.PENDING
        if not hosts[row.id] or end <= start or (pending and end + _SECONDS_TO_END < now):
            continue
        needs = _needs(row)
        unstarted = row.lease_status == status.lease.PENDING or row.lease_id == own_lease_id
        yield Booking(
            row.id,
            row.resource_type,
            needs,
            start,
            FOREVER if end + _SECONDS_TO_END < now else end,
            amount=len(hosts[row.id]),
            hosts=tuple(sorted(hosts[row.id])),
            movable=pending and unstarted and needs is not None and not needs.unseen_specs,
            lease_id=row.lease_id,
            lease_status=row.lease_status,
        )


def _needs(row: Any) -> Needs | None:
    """What has no size that we can read keeps whole hosts."""
    try:
        return reservation_needs(row.resource_type, row._mapping)
    except (KeyError, TypeError, ValueError):
        return None


def write_moves(book: Book, moves: Moves) -> None:
    """Write all in one transaction, or raise ``OvertakenError`` if the book is out of date.

    The leases' rows are locked, and Blazar marks a lease as starting before it reads the
    allocations. So a start either sees the whole move or prevents it, even without the tooz lock.
    """
    if not moves:
        return
    expected = {book.bookings[key].lease_id: book.bookings[key].lease_status for key in moves}
    lease = models.Lease
    with facade_wrapper.session_for_write() as session:
        statuses = sa.select(lease.id, lease.status).where(lease.id.in_(expected))
        if dict(session.execute(statuses.with_for_update()).all()) != expected:
            raise OvertakenError("a lease has changed its status")
        if write_hosts(moves) != {key: book.bookings[key].hosts for key in moves}:
            raise OvertakenError("a reservation has changed its hosts")


def write_hosts(moves: Moves) -> Moves:
    """Write in one transaction, or in the caller's, and return the former hosts."""
    with facade_wrapper.session_for_write() as session:
        rows: dict[str, list[Any]] = {key: [] for key in moves}
        query = sa.select(_Allocation).where(_Allocation.reservation_id.in_(moves))
        for row in session.scalars(query.with_for_update()):
            rows[row.reservation_id].append(row)
        former = {key: tuple(sorted(row.compute_host_id for row in rows[key])) for key in moves}
        for key, hosts in moves.items():
            _rewrite(session, key, rows[key], collections.Counter(hosts))
    return former


def _rewrite(
    session: Any, reservation_id: str, rows: list[Any], missing: collections.Counter[str]
) -> None:
    """Rows keep their ids, so that a deletion that has listed them still finds them."""
    spare = []
    for row in rows:
        if missing[row.compute_host_id]:
            missing[row.compute_host_id] -= 1
        else:
            spare.append(row)
    for host in missing.elements():
        row = spare.pop() if spare else _Allocation(reservation_id=reservation_id)
        row.compute_host_id = host
        session.add(row)
    for row in spare:
        session.delete(row)

"""Reading the book from Blazar's own tables and from Placement, and writing moves back."""

import collections
from collections.abc import Iterator, Mapping
from typing import Any

import sqlalchemy as sa
from blazar import status
from blazar.config import CONF
from blazar.db.sqlalchemy import facade_wrapper, models
from oslo_utils import timeutils

from cdbp_nova.blazar import guests, objective
from cdbp_nova.blazar.book import Book, Booking, Moves
from cdbp_nova.blazar.matching import HostMatcher
from cdbp_nova.blazar.placement import HOSTS_READER
from cdbp_nova.conf import nova as nova_conf
from cdbp_nova.model import DISK_GB, FOREVER, MEMORY_MB, VCPU, CDBPError, Host, Pool, Resources
from cdbp_nova.rules.blazar import PHYSICAL_HOST, Needs, reservation_needs, unix_time
from cdbp_nova.rules.eligibility import Eligibility
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.occupancy import TIME_TO_LEAVE
from cdbp_nova.rules.trees import HostTree, Provider, Supply

HOST_PLUGIN = "cdbp.physical.host.plugin"

SECONDS_UNTIL_STUCK = 900
"""Blazar gives up on deleting servers after ten minutes, so no transition lasts this long."""
_SECONDS_TO_END = 300
"""What is allowed for a lease's end, once the manager gets to it."""

_Allocation = models.ComputeHostAllocation


class OvertakenError(CDBPError):
    """A reservation has started, changed or gone since the book was read."""


def read_book(own_lease_id: str | None = None, *, ask_cloud: bool = True) -> Book:
    """``own_lease_id`` names an unstarted lease that the caller is creating or updating.

    Without ``ask_cloud`` the hosts and their VMs are as they were at the last reading.
    """
    host, settings, now = models.ComputeHost, nova_conf.settings(CONF), timeutils.utcnow_ts()
    with facade_wrapper.session_for_read() as session:
        hosts = session.execute(
            sa.select(
                *(host.id, host.hypervisor_hostname, host.service_name, host.reservable),
                *(host.vcpus, host.memory_mb, host.local_gb),
            ).order_by(host.id)
        ).all()
        bookings = list(_bookings(session, own_lease_id, settings))
    totals = {h.id: {VCPU: h.vcpus, MEMORY_MB: h.memory_mb, DISK_GB: h.local_gb} for h in hosts}
    hostnames = {h.id: h.hypervisor_hostname for h in hosts}
    view = HOSTS_READER.last
    if ask_cloud:
        view = HOSTS_READER.read(guests.may_have_shrunk(bookings, hostnames, now))
    seen = {key: view.trees[name] for key, name in hostnames.items() if name in view.trees}
    hardware = {key: tree.host for key, tree in seen.items()}
    hardware |= _as_enrolled({key: totals[key] for key in totals.keys() - seen.keys()})
    trees = {
        h.id: hardware[h.id].within(
            view.aggregates.get(h.service_name, ()), h.service_name, settings
        )
        for h in hosts
    }
    pool = Pool(tuple(Host(h.id, trees[h.id].host_type, enabled=h.reservable) for h in hosts))
    matcher = HostMatcher(totals, Eligibility(pool, trees, settings))
    cleaning_time, vms = CONF.cleaning_time * 60, guests.by_reservation(seen)
    book = Book(
        pool, hostnames, {}, cleaning_time, matcher, trees, vms=vms, objective=objective.chosen()
    ).including(bookings)
    ends = _ends(vms.keys() - book.bookings.keys(), now)
    return book.including(guests.stand_ins(book, seen, ends, settings, now))


def _as_enrolled(totals: Mapping[str, Resources]) -> dict[str, HostTree]:
    """For hosts that Placement has not told of. An older Blazar has only their totals."""
    supplies = {
        key: {name: Supply(n, n) for name, n in size.items()} for key, size in totals.items()
    }
    if totals:
        with facade_wrapper.session_for_read() as session:
            for row in session.execute(sa.select(models.ComputeHostResourceInventory.__table__)):
                if row.computehost_id in supplies:
                    supplies[row.computehost_id][row.resource_class] = Supply.of(row._mapping)
    return {key: HostTree((Provider.of(each),)) for key, each in supplies.items()}


def _ends(reservation_ids: set[str], now: float) -> dict[str, float]:
    """When the VMs of these reservations are due to go. While Blazar deletes them, that is soon."""
    if not reservation_ids:
        return {}
    lease, reservation = models.Lease, models.Reservation
    query = sa.select(reservation.id, lease.end_date, lease.status).join_from(reservation, lease)
    with facade_wrapper.session_for_read() as session:
        rows = session.execute(query.where(reservation.id.in_(reservation_ids))).all()
    ending = (status.lease.TERMINATING, status.lease.DELETING)
    return {
        row.id: now + _SECONDS_TO_END if row.status in ending else unix_time(row.end_date)
        for row in rows
        if row.status != status.lease.ERROR
    }


def _bookings(session: Any, own_lease_id: str | None, settings: NovaSettings) -> Iterator[Booking]:
    """Load is counted from allocations, whatever the status: events are written too late."""
    hosts = collections.defaultdict(list)
    for row in session.execute(sa.select(_Allocation.reservation_id, _Allocation.compute_host_id)):
        hosts[row.reservation_id].append(row.compute_host_id)
    lease, reservation, size = models.Lease, models.Reservation, models.InstanceReservations
    whole, event = models.ComputeHostReservation, models.Event
    failed = (event.event_type == "end_lease") & (event.status == status.event.ERROR)
    failed_to_end = set(session.scalars(sa.select(event.lease_id).where(failed)))
    query = (
        sa.select(
            *(reservation.id, reservation.lease_id, reservation.resource_type, reservation.status),
            *(lease.start_date, lease.end_date, lease.status.label("lease_status")),
            *(size.vcpus, size.memory_mb, size.disk_gb, size.affinity, size.resource_properties),
            *(whole.hypervisor_properties, whole.resource_properties.label("host_properties")),
            lease.updated_at,
        )
        .join_from(reservation, lease)
        .outerjoin(size, size.reservation_id == reservation.id)
        .outerjoin(whole, whole.reservation_id == reservation.id)
        .where(reservation.id.in_(sa.select(_Allocation.reservation_id)))
        .where(reservation.status != status.reservation.DELETED)
        .order_by(lease.created_at, reservation.id)
    )
    now, hosts_move = timeutils.utcnow_ts(), HOST_PLUGIN in CONF.manager.plugins
    for row in session.execute(query):
        start, end = unix_time(row.start_date), unix_time(row.end_date)
        pending = row.status == status.reservation.PENDING
        if end <= now and not pending:
            end = _late_end(row, end, now, failed=row.lease_id in failed_to_end)
        if not hosts[row.id] or end <= start or (pending and end <= now):
            continue
        needs = _needs(row, settings)
        whole_hosts = row.resource_type == PHYSICAL_HOST
        judged = not needs.demand.unjudged if needs else whole_hosts and hosts_move
        unstarted = row.lease_status == status.lease.PENDING or row.lease_id == own_lease_id
        yield Booking(
            row.id,
            row.resource_type,
            needs,
            start,
            end,
            amount=len(hosts[row.id]),
            hosts=tuple(sorted(hosts[row.id])),
            movable=pending and unstarted and judged,
            lease_id=row.lease_id,
            lease_status=row.lease_status,
            host_properties=(row.hypervisor_properties or "", row.host_properties or ""),
        )


def _late_end(row: Any, end: float, now: float, *, failed: bool) -> float:
    """Until when a started reservation holds its hosts, now that its time is up."""
    changed = unix_time(row.updated_at) if row.updated_at else end
    stuck = row.lease_status in status.lease.TRANSITIONAL and changed + SECONDS_UNTIL_STUCK < now
    if failed or stuck:
        return FOREVER
    # A manager that is late, or has been down, will still end it.
    return end if now <= end + _SECONDS_TO_END else now + TIME_TO_LEAVE


def _needs(row: Any, settings: NovaSettings) -> Needs | None:
    """What has no size that we can read keeps whole hosts."""
    try:
        return reservation_needs(row.resource_type, row._mapping, settings)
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

"""Reading leases, and writing their dates, statuses and events."""

import collections
import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa
from blazar import status
from blazar.db import api as db_api
from blazar.db.sqlalchemy.facade_wrapper import session_for_read, session_for_write
from blazar.db.sqlalchemy.models import (
    ComputeHost,
    ComputeHostAllocation,
    ComputeHostReservation,
    Event,
    FloatingIP,
    FloatingIPAllocation,
    Lease,
    Reservation,
)
from oslo_utils import timeutils

from cdbp_nova.blazar.repository import records, rows
from cdbp_nova.blazar.repository.hosts import HOST_RECORD
from cdbp_nova.blazar.repository.records import BEFORE_END, END, START, LeaseRecord
from cdbp_nova.rules.blazar import blazar_date, unix_time

_UNENDED = Reservation.status != status.reservation.DELETED


def _of_lease(query: Any, owner: Any) -> Any:
    """Each row ends with the id of its reservation."""
    ids = sa.select(Reservation.id).where(Reservation.lease_id == sa.bindparam("lease_id"))
    return query.add_columns(owner).where(owner.in_(ids))


_ADDRESS = FloatingIP.id, FloatingIP.floating_ip_address, FloatingIP.floating_network_id
_PARTS = (
    _of_lease(HOST_RECORD.join(ComputeHostAllocation), ComputeHostAllocation.reservation_id),
    _of_lease(
        sa.select(*_ADDRESS, FloatingIP.subnet_id).join(FloatingIPAllocation),
        FloatingIPAllocation.reservation_id,
    ),
    _of_lease(
        sa.select(ComputeHostReservation.aggregate_id), ComputeHostReservation.reservation_id
    ),
)


def get(lease_id: str) -> LeaseRecord | None:
    slots, addresses, pools = parts = [
        collections.defaultdict[str, list[Any]](list) for _ in _PARTS
    ]
    with session_for_read() as session:
        session.expire_all()  # The caller's transaction may have written past the session.
        lease = db_api.lease_get(lease_id)
        if lease is None:
            return None
        for query, found in zip(_PARTS, parts, strict=True):
            for *columns, owner in session.connection().execute(query, {"lease_id": lease_id}):
                found[owner].append(columns)
    reservations = (
        records.ReservationRecord(
            *(row["id"], row["resource_type"], row["status"], row),
            tuple(sorted(records.HostRecord(*each) for each in slots[row["id"]])),
            tuple(sorted(records.AddressRecord(*each) for each in addresses[row["id"]])),
            pools[row["id"]][0][0] if pools[row["id"]] else row.get("aggregate_id"),
        )
        for row in sorted(lease["reservations"], key=lambda row: row["id"])
    )
    events = {
        row["event_type"]: records.EventRecord(
            row["id"], unix_time(row["time"]), row["status"], _last_written(row)
        )
        for row in lease["events"]
        if row["time"]
    }
    return LeaseRecord(
        *(lease["id"], lease["project_id"], lease["status"]),
        *(unix_time(lease["start_date"]), unix_time(lease["end_date"]), _last_written(lease)),
        *(events, tuple(reservations), lease),
    )


class LeaseSummary(NamedTuple):
    id: str
    status: str
    start: float
    end: float


def _summaries(*conditions: Any) -> dict[str, LeaseSummary]:
    query = sa.select(Lease.id, Lease.status, Lease.start_date, Lease.end_date).where(*conditions)
    return {
        key: LeaseSummary(key, state, *map(unix_time, dates)) for key, state, *dates in rows(query)
    }


def summaries(lease_ids: Collection[str]) -> dict[str, LeaseSummary]:
    return _summaries(Lease.id.in_(lease_ids)) if lease_ids else {}


def running(now: float) -> dict[str, LeaseSummary]:
    unended = Lease.id.in_(
        sa.select(Reservation.lease_id).where(Reservation.status == status.reservation.ACTIVE)
    )
    return _summaries(unended, Lease.end_date > blazar_date(now))


def _last_written(row: Mapping[str, Any]) -> float:
    text = row["updated_at"] or row["created_at"]
    return timeutils.parse_isotime(text).timestamp() if text else 0


def lock_rows(session: Any, lease_ids: Collection[str]) -> None:
    """Until the transaction ends. SQLite has no FOR UPDATE, but it has a write like this."""
    same = sa.update(Lease.__table__).values(updated_at=Lease.updated_at)
    session.execute(same.where(Lease.id.in_(lease_ids)))


@contextlib.contextmanager
def locked(lease_id: str) -> Iterator[LeaseRecord | None]:
    """A transaction in which nobody else changes the lease."""
    with session_for_write() as session:
        lock_rows(session, [lease_id])
        yield get(lease_id)


def _write(model: Any, condition: Any, **values: object) -> None:
    with session_for_write() as session:
        session.execute(sa.update(model.__table__).where(condition).values(values))


def set_status(lease_id: str, new: str) -> None:
    _write(Lease, Lease.id == lease_id, status=new)


def touch(lease_ids: Collection[str]) -> None:
    working = Lease.id.in_(lease_ids) & Lease.status.in_(status.lease.TRANSITIONAL)
    _write(Lease, working, updated_at=timeutils.utcnow())


def set_event(lease_id: str, kind: str, new: str, tried_at: float | None = None) -> None:
    moment = timeutils.utcnow() if tried_at is None else blazar_date(tried_at)
    condition = (Event.lease_id == lease_id) & (Event.event_type == kind)
    _write(Event, condition, status=new, updated_at=moment)


def set_reservations(reservation_ids: Collection[str], **values: object) -> None:
    _write(Reservation, Reservation.id.in_(reservation_ids), **values)


def set_dates(lease_id: str, start: float, end: float) -> None:
    _write(Lease, Lease.id == lease_id, start_date=blazar_date(start), end_date=blazar_date(end))
    for kind, moment in ((START, start), (END, end)):
        _write(
            Event,
            (Event.lease_id == lease_id) & (Event.event_type == kind),
            time=blazar_date(moment),
        )


def shift(lease_id: str, start: float) -> None:
    """Give an unstarted lease another start. Its end and the step before that follow."""
    with locked(lease_id) as lease:
        assert lease, "its row is locked already"
        set_dates(lease_id, start, lease.end + start - lease.start)
        if event := lease.events.get(BEFORE_END):
            _write(Event, Event.id == event.id, time=blazar_date(event.time + start - lease.start))


def set_name(lease_id: str, name: str) -> None:
    _write(Lease, Lease.id == lease_id, name=name)


def settle(lease_id: str) -> None:
    """Give it the stable status that its events stand for."""
    with locked(lease_id) as lease:
        if lease:
            set_status(lease_id, lease.stable_status)


def mark(lease: LeaseRecord, missing: Collection[str], changed: Collection[str] = ()) -> None:
    """Name the reservations that lack something, and those that have moved while they ran."""
    own = {each.id: each.columns for each in lease.reservations}
    if set(missing) == lease.marked and not changed:
        return
    with session_for_write() as session:
        lock_rows(session, [lease.id])
        set_reservations(own, missing_resources=Reservation.id.in_(missing))
        set_reservations(changed, resources_changed=True)
        moved = changed or any(row["resources_changed"] for row in own.values())
        _write(
            Lease, Lease.id == lease.id, degraded=bool(missing or moved), updated_at=_unless_busy()
        )


def _unless_busy() -> Any:
    """While a lease is worked on, its time of update tells that its manager is alive."""
    busy = Lease.status.in_(status.lease.TRANSITIONAL)
    return sa.case((busy, Lease.updated_at), else_=timeutils.utcnow())


def destroy(lease_id: str) -> None:
    with locked(lease_id) as lease:
        if lease:
            db_api.lease_destroy(lease_id)


def _ids(query: Any) -> list[str]:
    with session_for_read() as session:
        return list(dict.fromkeys(session.scalars(query)))


def due(now: float) -> list[str]:
    """The leases with an event that has not been tried. Those that are to end come first."""
    query = sa.select(Lease.id).join(Event).where(Lease.status.in_(status.lease.STABLE))
    query = query.where(Event.status == status.event.UNDONE, Event.time <= blazar_date(now))
    return _ids(
        query.where(Event.event_type.in_((START, BEFORE_END, END))).order_by(Lease.end_date)
    )


def unfinished() -> list[str]:
    """The leases whose start or end has failed, and those that somebody is or was working on."""
    failed = Event.status.in_((status.event.ERROR, status.event.IN_PROGRESS))
    failing = sa.select(Event.lease_id).where(failed, Event.event_type.in_((START, END)))
    unended = sa.select(Event.lease_id).where(
        Event.event_type == END, Event.status != status.event.DONE
    )
    stuck = Lease.id.in_(failing) & Lease.id.in_(unended)
    query = sa.select(Lease.id).where(stuck | Lease.status.in_(status.lease.TRANSITIONAL))
    return _ids(query.order_by(Lease.end_date))


def ailing(now: float, reservation_ids: Collection[str] = ()) -> list[str]:
    """The leases that lack something, or have one of these reservations. The earliest first."""
    allocation = ComputeHostAllocation
    failed = sa.select(allocation.reservation_id).join(ComputeHost).where(~ComputeHost.reservable)
    ill = Reservation.missing_resources | Reservation.id.in_(failed)
    query = sa.select(Lease.id).join(Reservation).where(ill | Reservation.id.in_(reservation_ids))
    query = query.where(_UNENDED, Lease.end_date > blazar_date(now))
    return _ids(query.order_by(Lease.start_date, Lease.created_at))


def of_reservation(reservation_id: str) -> str | None:
    query = sa.select(Reservation.lease_id).where(Reservation.id == reservation_id)
    return next(iter(_ids(query)), None)


def unended_reservations() -> set[str]:
    return set(_ids(sa.select(Reservation.id).where(_UNENDED)))


def list_unended(project_id: str | None) -> list[dict[str, Any]]:
    """As Blazar's API shows them."""
    with session_for_read() as session:
        query = session.query(Lease).filter(
            Lease.id.in_(sa.select(Reservation.lease_id).where(_UNENDED))
        )
        if project_id is not None:
            query = query.filter(Lease.project_id == project_id)
        return [lease.to_dict() for lease in query]

"""The ledger's record of each reservation that was booked or refused."""

import enum
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa
from blazar import status
from blazar.db.sqlalchemy.models import Lease, Reservation

from cdbp_nova.blazar.repository import execute, insert_new, rows, spells, transaction
from cdbp_nova.blazar.repository.tables import BOOKINGS
from cdbp_nova.rules.blazar import HOST_TYPES, blazar_date

BATCH = 500


class Outcome(enum.StrEnum):
    BOOKED = "booked"
    REFUSED = "refused"
    MAINTENANCE = "maintenance"
    """It is no demand, and has no hours."""


class BookingRecord(NamedTuple):
    """Its amount and dates are what the tenant has wanted, and may not be those of the lease."""

    id: str
    """The reservation's."""
    lease_id: str
    """A refusal's is made up, and shared by the parts of its request."""
    part: int
    project_id: str
    outcome: str
    size_id: int
    amount: int
    created_at: int
    start: int
    end: int
    story: Mapping[str, Any]
    """The lease's ``name``, a refusal's ``cause``, and the ``changes`` of a booking.

    Each of those has its time, and the start, end, amount and size from then on.
    """
    latest: int | None = None
    deleted_at: int | None = None
    """When it was given back, had it started as wanted."""
    closed_at: int | None = None
    """When its lease ended or went, or when it was last refused."""
    used: bool = False


_RECORDS = sa.select(*(BOOKINGS.c[name] for name in BookingRecord._fields))


def _read(query: Any) -> list[BookingRecord]:
    return [BookingRecord(*row) for row in rows(query)]


def of_lease(lease_id: str) -> dict[str, BookingRecord]:
    return {each.id: each for each in _read(_RECORDS.where(BOOKINGS.c.lease_id == lease_id))}


def unclosed() -> list[BookingRecord]:
    return _read(_RECORDS.where(BOOKINGS.c.closed_at.is_(None)))


def refused_since(project_id: str, moment: float) -> list[BookingRecord]:
    """The latest first, and not all of a flood."""
    own = (BOOKINGS.c.project_id == project_id) & (BOOKINGS.c.outcome == Outcome.REFUSED)
    query = _RECORDS.where(own, BOOKINGS.c.closed_at >= int(moment))
    return _read(query.order_by(BOOKINGS.c.closed_at.desc()).limit(BATCH))


def unrecorded(ended_after: float) -> list[str]:
    """The ids of some of the leases on hosts that the ledger lacks, the latest first."""
    query = sa.select(Lease.id, Lease.end_date).join(Reservation).distinct()
    query = query.outerjoin(BOOKINGS, BOOKINGS.c.id == Reservation.id).where(
        BOOKINGS.c.id.is_(None),
        Reservation.resource_type.in_(HOST_TYPES),
        Lease.status != status.lease.CREATING,
        Lease.end_date > blazar_date(ended_after),
    )
    return [row.id for row in rows(query.order_by(Lease.end_date.desc()).limit(BATCH))]


def write(record: BookingRecord) -> None:
    if not execute(BOOKINGS.update().where(BOOKINGS.c.id == record.id).values(record._asdict())):
        insert_new(BOOKINGS, [record._asdict()])


def delete(ids: Collection[str]) -> None:
    with transaction():
        spells.delete(ids)
        execute(BOOKINGS.delete().where(BOOKINGS.c.id.in_(ids)))


def forget(closed_before: float) -> None:
    old = sa.select(BOOKINGS.c.id).where(BOOKINGS.c.closed_at < int(closed_before)).limit(BATCH)
    while ids := [key for (key,) in rows(old)]:
        delete(ids)


def _made(start: float, end: float) -> Any:
    return (BOOKINGS.c.created_at >= int(start)) & (BOOKINGS.c.created_at < int(end))


def count(start: float, end: float, project_id: str | None) -> dict[str, int]:
    """By outcome, the requests that were made in the period."""
    own = [] if project_id is None else [BOOKINGS.c.project_id == project_id]
    query = sa.select(BOOKINGS.c.outcome, sa.func.count()).where(_made(start, end), *own)
    return dict(rows(query.where(BOOKINGS.c.part == 0).group_by(BOOKINGS.c.outcome)))


def page(
    start: float, end: float, outcomes: Collection[str], after: tuple[int, str], limit: int
) -> list[BookingRecord]:
    """In the order of their making, behind the booking with that time and id."""
    made, key = BOOKINGS.c.created_at, BOOKINGS.c.id
    query = _RECORDS.where(_made(max(start, after[0]), end), BOOKINGS.c.outcome.in_(outcomes))
    query = query.where((made > after[0]) | (key > after[1]))
    return _read(query.order_by(made, key).limit(limit))

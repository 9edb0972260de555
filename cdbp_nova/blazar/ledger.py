"""Keeping the ledger: each lease as it was booked, changed, used and ended, and each refusal.

It follows Blazar's tables and is no part of their transactions, so it can never fail a lease. What
a crash or the stock plugins have left out is found by ``catch_up``.
"""

import contextlib
import uuid
from collections.abc import Iterator, Sequence

from blazar import status
from blazar.config import CONF
from oslo_utils import timeutils

from cdbp_nova.blazar import repository, schema, timelines
from cdbp_nova.blazar.errors import logging_failure
from cdbp_nova.blazar.repository import (
    allocations,
    bookings,
    entries,
    leases,
    sizes,
    spells,
    tables,
    uses,
)
from cdbp_nova.blazar.repository.bookings import BookingRecord, Outcome
from cdbp_nova.blazar.repository.records import LeaseRecord, ReservationRecord
from cdbp_nova.blazar.repository.spells import Kind, Spell
from cdbp_nova.reservations.asks import Ask, repeated
from cdbp_nova.reservations.reservation import Reservation
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.sources.protocols import names_maintenance

ROOM, LIMIT = "room", "limit"
"""The causes of a refusal."""
DAY = 86400
_SECONDS_TO_REPEAT = 7 * DAY
"""A request that comes later than this after a refusal is another."""
_SECONDS_OF_GRACE = 120
"""Of a lease that is first seen longer after its start, the past is unknown and has no hours."""
_MOST_CHANGES = 100


def exists() -> bool:
    return tables.exist(schema.WITH_LEDGER)


def follow(lease_id: str, *, maintenance: bool | None = None) -> None:
    """Bring the ledger to what the lease is now. Never raises.

    Where it is not known who has made it, its name alone tells whether it is ``maintenance``.
    """
    with logging_failure(f"enter lease {lease_id} in the ledger"):
        if exists():
            with leases.locked(lease_id) as lease:
                _follow(lease, bookings.of_lease(lease_id), maintenance)


def _follow(
    lease: LeaseRecord | None, known: dict[str, BookingRecord], maintenance: bool | None
) -> None:
    now = int(timeutils.utcnow_ts())
    if lease is None:
        for record in (each for each in known.values() if each.closed_at is None):
            _close(record, now, gone=True)
        return
    if lease.status == status.lease.CREATING:
        return
    for part, each in enumerate(each for each in lease.reservations if each.on_hosts):
        held = timelines.held(lease, each)
        record = known.get(each.id) or _opened(lease, held, part, maintenance, now)
        if record.closed_at is None:
            record = _changed(record, lease, each, held, now)
            if lease.end <= now or each.status == status.reservation.DELETED:
                _close(
                    record, min(lease.end, now), gone=not uses.was_reclaimed(lease.id, lease.end)
                )
            elif record != known.get(each.id):
                bookings.write(record)


def _opened(
    lease: LeaseRecord, held: Reservation, part: int, maintenance: bool | None, now: int
) -> BookingRecord:
    name, entry = lease.document["name"], entries.of_lease(lease.id)
    is_window = held.whole_hosts and names_maintenance(name) and maintenance is not False
    made = (
        entry.created_at
        if entry
        else timeutils.parse_isotime(lease.document["created_at"]).timestamp()
    )
    outcome = Outcome.MAINTENANCE if is_window else Outcome.BOOKED
    return BookingRecord(
        *(held.id, lease.id, part, lease.project_id or "", outcome),
        size_id=0,
        amount=0,
        created_at=int(min(made, now)),
        start=0,
        end=0,
        story={"name": name, "changes": []},
        # What cannot be told is taken for demand.
        used=lease.start + _SECONDS_OF_GRACE < now,
    )


def _terms(held: Reservation) -> list[int]:
    return [int(held.start), int(held.end), held.amount, sizes.id_of(held)]


def _changed(
    record: BookingRecord,
    lease: LeaseRecord,
    now_is: ReservationRecord,
    held: Reservation,
    now: int,
) -> BookingRecord:
    changes, terms = record.story["changes"], _terms(held)
    ended = now_is.status == status.reservation.DELETED
    if changes and (changes[-1][1:] == terms or (ended and changes[-1][1:3] == terms[:2])):
        return record
    start, end, amount, size_id = *terms[:3], sizes.note(held)
    has_run = bool(changes) and changes[-1][1] == start <= now
    if record.outcome == Outcome.BOOKED:
        seen_late = not changes and start + _SECONDS_OF_GRACE < now
        spell = Spell(record.id, Kind.BOOKED, record.project_id, size_id, amount, start, end)
        since = min(now, end) if has_run or seen_late else 0
        spells.end_at([record.id], end)
        spells.replace(spell, since)
    kept = changes if len(changes) < _MOST_CHANGES else changes[:1] + changes[2:]
    story = {"name": lease.document["name"], "changes": [*kept, [now, *terms]]}
    record = record._replace(story=story, size_id=size_id)
    if has_run:
        return record._replace(
            amount=max(record.amount, amount), end=max(record.end, record.start + end - start)
        )
    entry = entries.of_lease(lease.id)
    wanted = entry.earliest if entry else start
    latest = entry.latest if entry else None
    return record._replace(amount=amount, start=wanted, end=wanted + end - start, latest=latest)


def _close(record: BookingRecord, at: float, *, gone: bool) -> None:
    """``gone`` is false for one that was taken back, which its tenant would have kept."""
    start, end = record.story["changes"][-1][1:3]
    at = int(min(at, end))
    spells.end_at([record.id], at)
    given_back = record.start + at - start if start < at else min(at, record.start)
    early = given_back < record.end and (gone or record.used)
    bookings.write(record._replace(closed_at=at, deleted_at=given_back if early else None))


def refuse(
    project_id: str | None,
    name: str,
    requests: Sequence[Sequence[Reservation]],
    cause: str,
    *,
    made: float | None = None,
    window: float | None = None,
) -> None:
    """The reservations of one request, or of each date of a series. Never raises."""
    now, project_id = int(timeutils.utcnow_ts()), project_id or ""
    numbered = [(n, part, each) for n, own in enumerate(requests) for part, each in enumerate(own)]
    asked = [each for _, _, each in numbered]
    with (
        logging_failure("enter a refusal in the ledger"),
        _earlier(project_id, name, asked) as found,
    ):
        for (number, part, each), (ask, old) in zip(numbered, found, strict=False):
            if old and _weight(_ask_of(old), old.story["cause"]) >= _weight(ask, cause):
                bookings.write(old._replace(closed_at=now))
                continue
            # Two managers that refuse the same at once make the same row.
            request = uuid.uuid5(
                uuid.NAMESPACE_OID, repr((project_id, name, now, number, ask.start))
            )
            key = str(uuid.uuid5(request, repr((part, ask))))
            start, end = int(ask.start), int(ask.end)
            new = BookingRecord(
                *(key, str(request), part, project_id, Outcome.REFUSED, sizes.note(each)),
                *(ask.amount, int(made or now), start, end, {"name": name, "cause": cause}),
                latest=None if window is None else start + int(window),
                closed_at=now,
                used=True,
            )
            _write_refusal(new._replace(id=old.id, created_at=old.created_at) if old else new)


def grant(project_id: str | None, name: str, granted: Sequence[Reservation]) -> None:
    """What a project has got after all is no longer refused. Never raises."""
    with (
        logging_failure("strike a refusal from the ledger"),
        _earlier(project_id or "", name, granted) as found,
    ):
        for ask, old in found:
            if old and (left := _ask_of(old).left_by(ask)):
                _write_refusal(old._replace(amount=left))
            elif old:
                bookings.delete([old.id])


@contextlib.contextmanager
def _earlier(
    project_id: str, name: str, asked: Sequence[Reservation]
) -> Iterator[list[tuple[Ask, BookingRecord | None]]]:
    """A transaction, and each ask with the refusal that it repeats. Without a ledger, none."""
    if not (asked and exists()):
        yield []
        return
    asks = [Ask(name, sizes.id_of(each), each.amount, each.start, each.end) for each in asked]
    with repository.transaction():
        since = int(timeutils.utcnow_ts()) - _SECONDS_TO_REPEAT
        recent = {each.id: each for each in bookings.refused_since(project_id, since)}
        keys = repeated(asks, {key: _ask_of(each) for key, each in recent.items()})
        yield [(ask, recent.get(key or "")) for ask, key in zip(asks, keys, strict=True)]


def _weight(ask: Ask, cause: str) -> tuple[bool, float]:
    """Of its repeats, the largest that lacked room stands for a request, as real demand."""
    return cause == ROOM, ask.length * ask.amount


def _ask_of(record: BookingRecord) -> Ask:
    return Ask(record.story["name"], record.size_id, record.amount, record.start, record.end)


def _write_refusal(r: BookingRecord) -> None:
    bookings.write(r)
    spells.replace(Spell(r.id, Kind.REFUSED, r.project_id, r.size_id, r.amount, r.start, r.end), 0)


def note_use(timeline: Timeline, now: int) -> None:
    """The timeline has the leases that run. Only a change of their VMs is written."""
    if not exists():
        return
    noted = spells.in_use(now)
    for held in timeline.reservations.values():
        if held.stand_in or not (held.lease_id and held.start <= now < held.end) or held.overdue:
            continue
        vms, last = timeline.vms.get(held.id), noted.get(held.id)
        amount = min(held.amount, vms.total()) if vms else 0
        if (last.amount, last.end) != (amount, held.end) if last else amount:
            with leases.locked(held.lease_id):
                record = bookings.of_lease(held.lease_id).get(held.id)
                if record and record.outcome == Outcome.BOOKED and record.closed_at is None:
                    owner = record.id, Kind.USED, record.project_id, record.size_id
                    spells.replace(Spell(*owner, amount, now, int(held.end)), now)
                    bookings.write(record._replace(used=True))


def catch_up() -> None:
    """It also forgets what is older than the retention."""
    if not exists():
        return
    now = int(timeutils.utcnow_ts())
    oldest = now - CONF.cdbp_blazar.ledger_days * DAY
    with repository.snapshot():
        held = {each.id: _terms(each) for each in timelines.owed(allocations.owed())}
        stale = {
            each.lease_id
            for each in bookings.unclosed()
            if held.get(each.id) != each.story["changes"][-1][1:] or held[each.id][1] <= now
        }
    for lease_id in [*sorted(stale), *bookings.unrecorded(oldest)]:
        follow(lease_id)
    bookings.forget(oldest)

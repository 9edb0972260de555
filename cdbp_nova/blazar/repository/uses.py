"""What each lease that runs or has lately run takes of the pool, and since when it has no VM."""

import collections
from collections.abc import Collection, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from cdbp_nova.blazar.repository import execute, insert_new, rows, tables
from cdbp_nova.blazar.repository.tables import USES
from cdbp_nova.reservations.fair_share import Holding


class UseRecord(NamedTuple):
    lease_id: str
    project_id: str
    share: float
    start: int
    seen_at: float
    """When it was last seen to run."""
    idle_since: int
    warned_at: int | None = None
    reported_at: int | None = None
    reclaimed_at: int | None = None
    """The end that reclaiming has given it."""


_RECORDS = sa.select(*(USES.c[name] for name in UseRecord._fields))


def of_leases(lease_ids: Collection[str]) -> dict[str, UseRecord]:
    found = rows(_RECORDS.where(USES.c.lease_id.in_(lease_ids)))
    return {row.lease_id: UseRecord(*row) for row in found}


def holdings() -> dict[str, list[Holding]]:
    """By project."""
    found = collections.defaultdict(list)
    for row in rows(_RECORDS):
        found[row.project_id].append(Holding(row.start, row.seen_at, row.share))
    return found


def was_reclaimed(lease_id: str, end: float) -> bool:
    use = of_leases([lease_id]).get(lease_id) if tables.exist() else None
    return use is not None and use.reclaimed_at == end


def create(records: Sequence[UseRecord]) -> None:
    insert_new(USES, [each._asdict() for each in records])


def write(lease_ids: Collection[str], **values: object) -> None:
    if lease_ids:
        execute(USES.update().where(USES.c.lease_id.in_(lease_ids)).values(values))


def note_use(lease_ids: Collection[str], at: float) -> None:
    """Their idle time begins anew, and any warning is void."""
    later = USES.c.lease_id.in_(lease_ids) & (USES.c.idle_since < int(at))
    if lease_ids:
        execute(
            USES.update().where(later).values(idle_since=int(at), warned_at=None, reported_at=None)
        )


def postpone_warnings(lease_ids: Collection[str], at: float) -> None:
    warned = USES.c.lease_id.in_(lease_ids) & USES.c.warned_at.is_not(None)
    if lease_ids:
        execute(USES.update().where(warned).values(warned_at=at))


def mark(record: UseRecord, **values: object) -> bool:
    """False if the lease has been used, or another manager has been faster."""
    names = ("lease_id", "idle_since", "warned_at", "reported_at")
    same = (USES.c[name] == getattr(record, name) for name in names)
    return bool(execute(USES.update().where(*same).values(values)))


def forget(before: float, keeping: Collection[str]) -> None:
    execute(USES.delete().where(USES.c.seen_at < before, USES.c.lease_id.not_in(keeping)))

"""The ledger's hours. A spell is a time in which a booking's amount, or its use, stays the same."""

import enum
from collections.abc import Collection
from typing import Any, NamedTuple

import sqlalchemy as sa

from cdbp_nova.blazar.repository import execute, insert_new, rows
from cdbp_nova.blazar.repository.tables import BOOKINGS, SPELLS

_SPANS = range(6, 20)
"""A spell lasts at most 4 ** span seconds. The table is ordered by span and start, so the spells of
a period lie in a few short runs, however many others there are."""


class Kind(enum.StrEnum):
    BOOKED = "booked"
    USED = "used"
    REFUSED = "refused"


class Spell(NamedTuple):
    booking_id: str
    kind: str
    project_id: str
    size_id: int
    amount: int
    start: int
    end: int

    @property
    def span(self) -> int:
        return next(each for each in _SPANS if self.end - self.start <= 4**each)


_SPELLS = sa.select(*(SPELLS.c[name] for name in Spell._fields))


def _meeting(start: float, end: float) -> Any:
    runs = (
        (SPELLS.c.span == span) & SPELLS.c.start.between(int(start) - 4**span, int(end))
        for span in _SPANS
    )
    return sa.or_(*runs) & (SPELLS.c.end > int(start))


def _where(*conditions: Any) -> list[Spell]:
    return [Spell(*row) for row in rows(_SPELLS.where(*conditions))]


def in_use(now: float) -> dict[str, Spell]:
    """By booking."""
    found = _where(_meeting(now, now), SPELLS.c.kind == Kind.USED)
    return {each.booking_id: each for each in found}


def count_unused(now: float, project_id: str | None) -> int:
    """The running leases that have no VM."""
    own = [] if project_id is None else [SPELLS.c.project_id == project_id]
    query = sa.select(BOOKINGS.c.lease_id, SPELLS.c.kind).where(_meeting(now, now), *own)
    found = rows(query.join_from(SPELLS, BOOKINGS, BOOKINGS.c.id == SPELLS.c.booking_id))
    booked, used = ({key for key, of in found if of == kind} for kind in (Kind.BOOKED, Kind.USED))
    return len(booked - used)


def booked_since(project_id: str, start: float) -> list[Spell]:
    own = (SPELLS.c.project_id == project_id) & (SPELLS.c.kind == Kind.BOOKED)
    return _where(own, SPELLS.c.end > int(start))


def replace(new: Spell, since: float) -> None:
    """From then on the booking has this spell alone of its kind. What lies before stands."""
    own = (SPELLS.c.booking_id == new.booking_id) & (SPELLS.c.kind == new.kind)
    _cut(own, since)
    new = new._replace(start=max(new.start, int(since)))
    if new.amount and new.start < new.end:
        insert_new(SPELLS, [new._asdict() | {"span": new.span}])


def end_at(booking_ids: Collection[str], moment: float) -> None:
    _cut(SPELLS.c.booking_id.in_(booking_ids), moment)


def _cut(own: Any, moment: float) -> None:
    execute(SPELLS.delete().where(own, SPELLS.c.start >= int(moment)))
    execute(SPELLS.update().where(own, SPELLS.c.end > int(moment)).values(end=int(moment)))


def delete(booking_ids: Collection[str]) -> None:
    execute(SPELLS.delete().where(SPELLS.c.booking_id.in_(booking_ids)))


def seconds(start: float, end: float, now: float, project_id: str | None) -> list[Any]:
    """Rows of a project, a size, a kind, and amount times seconds. Use is counted up to now."""
    spell = SPELLS.c

    def within(moment: Any, last: Any) -> Any:
        return sa.case((moment < int(start), int(start)), (moment > last, last), else_=moment)

    last = sa.case((spell.kind == Kind.USED, int(max(start, min(end, now)))), else_=int(end))
    groups = spell.project_id, spell.size_id, spell.kind
    # A float, since one absurd request would overflow an integer and spoil everybody's answer.
    amount = spell.amount * 1.0
    total = sa.func.sum(amount * (within(spell.end, last) - within(spell.start, last)))
    own = [] if project_id is None else [spell.project_id == project_id]
    return rows(sa.select(*groups, total).where(_meeting(start, end), *own).group_by(*groups))

"""Notices that are yet to be sent. Each is written in the transaction that it tells of."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from cdbp_nova.blazar.repository import execute, rows, transaction
from cdbp_nova.blazar.repository.tables import NOTICES


class Notice(NamedTuple):
    id: int
    channel: str
    event: str
    due_at: int
    payload: Mapping[str, Any]


def add(channel: str, event: str, about: str, payload: Mapping[str, Any], now: float) -> None:
    row = {"channel": channel, "event": event, "about": about, "payload": payload}
    with transaction() as session:
        session.execute(NOTICES.insert(), row | {"created_at": now, "due_at": now})


def due(now: float) -> list[Notice]:
    query = sa.select(*(NOTICES.c[name] for name in Notice._fields)).order_by(NOTICES.c.id)
    return list(map(Notice._make, rows(query.where(NOTICES.c.due_at <= now))))


def waiting(event: str) -> set[str]:
    """What the unsent notices of this kind are about."""
    return {about for (about,) in rows(sa.select(NOTICES.c.about).filter_by(event=event))}


def claim(notice: Notice, until: float) -> bool:
    """False if another manager has."""
    update = NOTICES.update().filter_by(id=notice.id, due_at=notice.due_at).values(due_at=until)
    return bool(execute(update))


def delete(**columns: object) -> None:
    execute(NOTICES.delete().filter_by(**columns))


def give_up(created_before: float) -> int:
    """Returns how many."""
    return execute(NOTICES.delete().where(NOTICES.c.created_at < created_before))

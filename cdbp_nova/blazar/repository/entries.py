"""The queue's entries. Each change names the version that it has read."""

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from cdbp_nova.blazar.errors import OvertakenError
from cdbp_nova.blazar.repository import execute, rows, tables, transaction
from cdbp_nova.blazar.repository.tables import ENTRIES

_SECONDS_TO_SHOW_A_LAPSE = 30 * 86400


class State(enum.StrEnum):
    BOOKING = "BOOKING"
    """Its request is still being answered, so nobody knows of it."""
    WITHDRAWN = "WITHDRAWN"
    """That request has failed, and its lease is yet to be deleted."""
    WAITING = "WAITING"
    PROMISED = "PROMISED"
    BOOTING = "BOOTING"
    """It has started, and has servers that are not built yet."""
    STARTED = "STARTED"
    LAPSED = "LAPSED"


@dataclass(frozen=True)
class EntryRecord:
    id: str
    project_id: str
    user_id: str | None
    series_id: str | None
    created_at: float
    earliest: int
    latest: int
    notice: int
    request: Mapping[str, Any]
    """``lease`` has the body without its dates, ``rows`` its checked reservations on hosts.

    ``length`` and ``before_end`` are in seconds, and ``boots`` tells whether there is a server.
    ``maintenance`` is true for an administrator's window.
    """
    state: str = State.BOOKING
    version: int = 0
    lease_id: str | None = None
    """It is set in the transaction that takes the room."""
    start: int | None = None
    """That which we last gave its lease."""
    busy_until: int = 0
    """Until then one manager works on it, or it rests after a refusal."""
    outcome: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """The ``reason`` for its state, the ledger's ``cause`` for that, and its ``servers``."""

    @property
    def name(self) -> str:
        return self.request["lease"]["name"]


_RECORDS = sa.select(*(ENTRIES.c[field.name] for field in dataclasses.fields(EntryRecord)))


def _where(*conditions: Any) -> list[EntryRecord]:
    query = _RECORDS.where(*conditions).order_by(ENTRIES.c.created_at, ENTRIES.c.earliest)
    return [EntryRecord(*row) for row in rows(query)]


def get(entry_id: str) -> EntryRecord | None:
    return next(iter(_where(ENTRIES.c.id == entry_id)), None)


def of_lease(lease_id: str) -> EntryRecord | None:
    return next(iter(_where(ENTRIES.c.lease_id == lease_id)), None)


def boots_in(lease_id: str) -> bool:
    """Whether the lease is that of an entry with a server."""
    record = of_lease(lease_id) if tables.exist() else None
    return bool(record and record.request["boots"])


def of_project(project_id: str | None) -> list[EntryRecord]:
    """``None`` stands for all projects."""
    return _where(*([] if project_id is None else [ENTRIES.c.project_id == project_id]))


def unsettled() -> list[EntryRecord]:
    """Those to which something is still to happen. Without our tables there are none."""
    if not tables.exist():
        return []
    return _where(ENTRIES.c.state.in_(set(State) - {State.STARTED, State.LAPSED}))


def count_waiting(project_id: str | None) -> int:
    own = [] if project_id is None else [ENTRIES.c.project_id == project_id]
    return rows(sa.select(sa.func.count()).where(ENTRIES.c.state == State.WAITING, *own))[0][0]


def server_of(entry_id: str) -> dict[str, Any] | None:
    found = rows(sa.select(ENTRIES.c.server).where(ENTRIES.c.id == entry_id))
    return found[0][0] if found else None


def create(records: Sequence[EntryRecord], server: Mapping[str, Any] | None) -> None:
    with transaction() as session:
        session.execute(ENTRIES.insert(), [vars(each) | {"server": server} for each in records])


def change(record: EntryRecord, **values: Any) -> EntryRecord:
    """Raises ``OvertakenError`` if it has changed or gone since it was read."""
    values["version"] = record.version + 1
    # A server's body may hold secrets, which are kept no longer than they are needed.
    spent = {"server": None} if values.get("state") in (State.STARTED, State.LAPSED) else {}
    _once(ENTRIES.update().values(values | spent), record)
    return dataclasses.replace(record, **values)


def delete(record: EntryRecord) -> None:
    """Raises ``OvertakenError`` if it has changed or gone since it was read."""
    _once(ENTRIES.delete(), record)


def _once(statement: Any, record: EntryRecord) -> None:
    same = (ENTRIES.c.id == record.id) & (ENTRIES.c.version == record.version)
    if not execute(statement.where(same)):
        raise OvertakenError(f"entry {record.id} has changed")


def fix(lease_id: str, start: float) -> None:
    """The lease's tenant has set its dates, so they are no longer ours to change."""
    window = dict.fromkeys(("earliest", "latest", "start"), int(start))
    unstarted = ENTRIES.c.state.not_in((State.BOOTING, State.STARTED))
    update = ENTRIES.update().values(version=ENTRIES.c.version + 1, **window)
    _if_there_are_tables(update.where(ENTRIES.c.lease_id == lease_id, unstarted))


def delete_with_lease(lease_id: str) -> None:
    _if_there_are_tables(ENTRIES.delete().where(ENTRIES.c.lease_id == lease_id))


def forget_lapsed(now: float) -> None:
    old = (ENTRIES.c.state == State.LAPSED) & (ENTRIES.c.latest < now - _SECONDS_TO_SHOW_A_LAPSE)
    _if_there_are_tables(ENTRIES.delete().where(old))


def _if_there_are_tables(statement: Any) -> None:
    if tables.exist():
        execute(statement)

"""The ledger of claims. Writers take turns, and readers follow it by revision."""

import functools
import json
import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import sqlalchemy as sa

from cdbp_nova.model import FOREVER, Resources
from cdbp_nova.model.claims import Claim, Node
from cdbp_nova.model.clock import clock
from cdbp_nova.rules.groups import classes_in
from cdbp_nova.store import events
from cdbp_nova.store.database import Database
from cdbp_nova.store.records import Event, Generation, Ledger
from cdbp_nova.store.schema import claims, generations, ledger

T = TypeVar("T")

_PROVIDER = "provider:"
_RESIZING = "resizing"
"""It stands among the providers, where an older scheduler does not mind it."""
_IN_FORCE = claims.c.released_at.is_(None)
_HAS_KEY = sa.and_(
    claims.c.instance_uuid == sa.bindparam("key_uuid"), claims.c.node == sa.bindparam("key_node")
)
_REVISION = sa.select(ledger.c.revision).scalar_subquery()
_ADD = claims.insert().values(revision=_REVISION)
_REPLACE = claims.update().where(_HAS_KEY).values(revision=_REVISION)
_RELEASE = _REPLACE.where(_IN_FORCE, claims.c.revision == sa.bindparam("seen"))
_LATEST = sa.select(sa.func.max(generations.c.number)).correlate(None).scalar_subquery()
_HEAD = sa.select(
    ledger.c.revision, ledger.c.pruned_revision, ledger.c.swept_until, generations
).select_from(ledger.outerjoin(generations, generations.c.number == _LATEST))


@dataclass(frozen=True)
class Changes:
    """What a reader that knew an earlier revision has missed."""

    revision: int
    generation: Generation | None
    held: list[Claim]
    released: list[tuple[str, str]]
    complete: bool
    """``held`` is every claim in force, and the reader must forget the others."""
    swept_until: float

    def applied_to(self, known: Ledger) -> Ledger:
        held = {claim.key: claim for claim in (() if self.complete else known.claims)}
        for key in self.released:
            held.pop(key, None)
        held |= {claim.key: claim for claim in self.held}
        claims = tuple(sorted(held.values(), key=lambda claim: (claim.created_at, claim.key)))
        released = known.released.union(self.released).difference(held)
        return Ledger(self.revision, claims, self.swept_until, released)


@dataclass
class Edit:
    """Changes to the claims and events that are written in one turn."""

    held: list[Claim] = field(default_factory=list)
    """Each is added, or replaces the claim with its key."""
    released: list[Claim] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.held or self.released or self.events)


class Turn:
    """A transaction that holds the ledger's lock: no claim or plan changes meanwhile."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection
        connection.execute(ledger.update().values(revision=ledger.c.revision + 1))

    def changes(self, since: int | None) -> Changes:
        """What earlier turns changed. Read it before writing."""
        return _changes(self._connection, since, uncommitted=1)

    def write(self, edit: Edit) -> int:
        """Returns how many claims were released: one that changed since it was read stays."""
        released = sum(self._release(claim) for claim in edit.released)
        for claim in edit.held:
            row = _row(claim)
            if not self._connection.execute(_REPLACE, {**row, **_key(claim)}).rowcount:
                self._connection.execute(_ADD, row)
        events.insert(self._connection, edit.events)
        return released

    def _release(self, claim: Claim) -> int:
        values = {**_key(claim), "seen": claim.revision, "released_at": clock()}
        return self._connection.execute(_RELEASE, values).rowcount


class Claims:
    """Reads and writes the table of claims."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def read(self, known: Ledger | None = None) -> Ledger:
        """Given an earlier ledger, the new one also tells what was released in between."""
        return self.changes(known.revision if known else None).applied_to(known or Ledger())

    def changes(self, since: int | None) -> Changes:
        return self._database.run(lambda connection: _changes(connection, since))

    def write(self, work: Callable[[Turn], T]) -> T:
        """Call ``work`` with the lock held. After a deadlock it is called again."""
        return self._database.run(lambda connection: work(Turn(connection)))

    def release(self, stale: Iterable[Claim]) -> int:
        """Give back those of the claims that have not changed since they were read."""
        edit = Edit(released=list(stale))
        return self.write(lambda turn: turn.write(edit)) if edit else 0

    def begin_sweep(self, now: float, interval: float) -> float | None:
        """Let one caller in each interval compare the claims with Nova.

        That caller gets the time up to which this has been done, and the others ``None``.
        """

        def begin(connection: sa.Connection) -> float | None:
            due = sa.func.abs(ledger.c.sweep_started_at - now) >= interval
            won = connection.execute(ledger.update().where(due).values(sweep_started_at=now))
            return connection.scalar(sa.select(ledger.c.swept_until)) if won.rowcount else None

        return self._database.run(begin)

    def end_sweep(self, swept_until: float) -> None:
        update = ledger.update().values(swept_until=swept_until)
        self._database.run(lambda connection: connection.execute(update))

    def prune(self, before: float) -> None:
        def prune(connection: sa.Connection) -> None:
            Turn(connection)
            old = claims.c.released_at < before
            last = connection.scalar(sa.select(sa.func.max(claims.c.revision)).where(old))
            if last is not None:
                connection.execute(claims.delete().where(old))
                behind = ledger.c.pruned_revision < last
                connection.execute(ledger.update().where(behind).values(pruned_revision=last))

        self._database.run(prune)


def _changes(connection: sa.Connection, since: int | None, uncommitted: int = 0) -> Changes:
    revision, pruned, swept_until, *head = connection.execute(_HEAD).one()
    revision -= uncommitted
    generation = None if head[0] is None else Generation(*head)
    # A reader can be ahead of a store that was restored from a backup.
    complete = since is None or not pruned <= since <= revision
    held, released = [], []
    if complete or since != revision:
        wanted = _IN_FORCE if complete else claims.c.revision > since
        for row in connection.execute(claims.select().where(wanted)):
            if row.released_at is None:
                held.append(_claim(row))
            else:
                released.append((row.instance_uuid, row.node))
    return Changes(revision, generation, held, released, complete, swept_until)


def _key(claim: Claim) -> dict[str, str]:
    return {"key_uuid": claim.instance_uuid, "key_node": claim.node.name}


def _row(claim: Claim) -> dict[str, Any]:
    providers = {_PROVIDER + uuid: 1 for uuid in (*claim.providers, *[_RESIZING] * claim.resizing)}
    return {
        "instance_uuid": claim.instance_uuid,
        "node": claim.node.name,
        "service": claim.node.service,
        "node_uuid": claim.node.uuid,
        "resources": json.dumps({**claim.resources, **claim.devices, **providers}, sort_keys=True),
        "project_id": claim.project_id,
        "reservation_id": claim.reservation_id,
        "ends_at": claim.end if math.isfinite(claim.end) else None,
        "planned": claim.planned,
        "confirmed": claim.confirmed,
        "created_at": claim.created_at,
        "released_at": None,
    }


# Claims share their few distinct sizes and nodes, which keeps a scheduler's copy small.
_shared_node = functools.lru_cache(maxsize=16384)(Node)


@functools.lru_cache(maxsize=4096)
def _shared_size(column: str) -> tuple[Resources, Resources, frozenset[str]]:
    """The column holds the resources, the devices and the providers, whose names cannot clash."""
    named = json.loads(column)
    providers = [name for name in named if name.startswith(_PROVIDER)]
    amounts = {name: n for name, n in named.items() if name not in providers}
    resources = classes_in(amounts)
    devices = {name: n for name, n in amounts.items() if name not in resources}
    return resources, devices, frozenset(name.removeprefix(_PROVIDER) for name in providers)


def _claim(row: sa.Row[Any]) -> Claim:
    resources, devices, providers = _shared_size(row.resources)
    return Claim(
        row.instance_uuid,
        _shared_node(row.node, row.service, row.node_uuid),
        resources,
        row.project_id and sys.intern(row.project_id),
        row.reservation_id,
        FOREVER if row.ends_at is None else row.ends_at,
        row.planned,
        row.confirmed,
        row.created_at,
        row.revision,
        devices,
        providers - {_RESIZING} if _RESIZING in providers else providers,
        _RESIZING in providers,
    )

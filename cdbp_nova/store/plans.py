"""Generations of the plan, and who may write them."""

import hashlib
import json
import time
import zlib
from collections.abc import Callable, Container, Mapping
from typing import Any

import sqlalchemy as sa

from cdbp_nova.model import CDBPError, UnavailableError
from cdbp_nova.model.clock import clock
from cdbp_nova.rules.promises import Promises
from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.store import document
from cdbp_nova.store.claims import Turn
from cdbp_nova.store.database import Database
from cdbp_nova.store.records import Generation, Leader, Ledger, Publication
from cdbp_nova.store.schema import documents, generations, leader

_PART_BYTES = 256 * 1024
_PLAN, _FACTS = "plan", "facts"
_ANNOUNCED = 0
"""The generation number under which a coming plan is stored, with its digest as its name."""
_LARGE_PLAN = 5000
"""Requests, from which loading a plan would hold up a boot noticeably."""


class DeposedError(CDBPError):
    """Another planner has taken the lead."""


class ClaimConflictError(CDBPError):
    """A VM was placed during the solve, and the new plan contradicts it."""


class Plans:
    """Publishes and reads generations, and keeps the leader's term."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def lead(self, planner: str) -> int:
        """Begin a term, which ends every earlier one. An SQLite store is created if need be."""

        def lead(connection: sa.Connection) -> int:
            connection.execute(
                leader.update().values(term=leader.c.term + 1, planner=planner[:255])
            )
            return int(connection.execute(sa.select(leader.c.term)).scalar_one())

        if self._database.is_sqlite:
            self._database.upgrade()
        return self._database.run(lead)

    def report(self, term: int, status: Mapping[str, Any] | None = None) -> None:
        """The leader's sign of life, which needs neither a plan nor working sources."""

        def report(connection: sa.Connection) -> None:
            _fence(connection, term)
            news = {} if status is None else {"status": json.dumps(dict(status))}
            connection.execute(leader.update().values(reported_at=clock(), **news))

        self._database.run(report)

    def status(self) -> Leader:
        row = self._database.run(lambda connection: connection.execute(leader.select()).one())
        return Leader(row.term, row.planner, row.reported_at, json.loads(row.status or "{}"))

    def publish(
        self,
        term: int,
        publication: Publication,
        known: Ledger,
        revise: Callable[[Ledger], Publication] | None = None,
    ) -> Generation:
        """Make this the plan in force, whole or not at all.

        ``known`` is the ledger that the plan was made from. A later claim that the plan
        contradicts raises ``ClaimConflictError``, unless ``revise`` gives a plan for the present
        ledger. Every boot waits while it runs, so it must be quick.

        Without ``revise``, a large plan is announced some seconds ahead, for schedulers to load.
        """
        encoded = document.encode(publication)
        packed = _pack(encoded), _pack(dict(publication.facts))
        promises = Promises(document.Document(encoded))
        known_sizes = {claim.key: claim.resources for claim in known.claims}
        if revise is None and (rows := len(encoded["id"])) >= _LARGE_PLAN:
            self._announce(term, packed[0])
            time.sleep(_notice(rows))

        def publish(connection: sa.Connection) -> Generation:
            _fence(connection, term)
            changes = Turn(connection).changes(known.revision)
            plan, facts = packed
            if late := [c for c in changes.held if known_sizes.get(c.key) != c.resources]:
                ledger = changes.applied_to(known)
                vacancies = Vacancies(promises, ledger.claims)
                if conflict := next((c for c in late if vacancies.contradicts(c, clock())), None):
                    if revise is None:
                        raise ClaimConflictError(
                            f"instance {conflict.instance_uuid} was placed on "
                            f"{conflict.node.name!r} during the solve"
                        )
                    revised = revise(ledger)
                    plan, facts = _pack(document.encode(revised)), _pack(dict(revised.facts))
            number = changes.generation.number + 1 if changes.generation else 1
            planner = connection.execute(sa.select(leader.c.planner)).scalar_one()
            now = clock()
            connection.execute(generations.insert().values((number, now, now, planner)))
            connection.execute(documents.delete().where(documents.c.generation == _ANNOUNCED))
            _write(connection, number, _PLAN, plan)
            _write(connection, number, _FACTS, facts)
            return Generation(number, now, now, planner)

        return self._database.run(publish)

    def _announce(self, term: int, plan: bytes) -> None:
        def announce(connection: sa.Connection) -> None:
            _fence(connection, term)
            connection.execute(documents.delete().where(documents.c.generation == _ANNOUNCED))
            _write(connection, _ANNOUNCED, _digest(plan), plan)

        self._database.run(announce)

    def announced(self, known: Container[str]) -> dict[str, Promises]:
        """By its digest, the plan that is about to be published, unless that is known."""

        def read(connection: sa.Connection) -> dict[str, bytes]:
            names = sa.select(documents.c.name).where(documents.c.generation == _ANNOUNCED)
            new = (name for name in set(connection.scalars(names)) if name not in known)
            return {name: _read(connection, _ANNOUNCED, name) for name in new}

        return {
            name: self._promises(plan) for name, plan in self._database.run(read).items() if plan
        }

    def confirm(self, term: int, facts: Mapping[str, Any] | None = None) -> None:
        """Note that the plan in force still matches the sources, and replace its facts if given."""
        packed = None if facts is None else _pack(dict(facts))

        def confirm(connection: sa.Connection) -> None:
            _fence(connection, term)
            if head := _head(connection):
                this = generations.c.number == head.number
                connection.execute(generations.update().where(this).values(checked_at=clock()))
                if packed is not None:
                    connection.execute(documents.delete().where(_named(head.number, _FACTS)))
                    _write(connection, head.number, _FACTS, packed)

        self._database.run(confirm)

    def head(self) -> Generation | None:
        """The generation in force, without its content: cheap enough to poll."""
        return self._database.run(_head)

    def has(self, generation: Generation) -> bool:
        """False once it is pruned, and in a store that was made anew."""
        query = sa.select(generations.c.published_at).where(
            generations.c.number == generation.number
        )
        return self._database.run(lambda c: c.scalar(query)) == generation.published_at

    def latest(self) -> tuple[Generation, Publication] | None:
        found = self._read_latest(_PLAN, _FACTS)
        if found is None:
            return None
        generation, (plan, facts) = found
        return generation, document.Document(self._unpack(plan)).publication(self._unpack(facts))

    def facts(self) -> tuple[Generation, dict[str, Any]] | None:
        """The facts of the generation in force, without loading its plan."""
        found = self._read_latest(_FACTS)
        return found and (found[0], self._unpack(found[1][0]))

    def promises(
        self, loaded: Mapping[str, Promises] | None = None
    ) -> tuple[Generation, Promises] | None:
        """The scheduler's view of the generation in force. ``loaded`` is from ``announced``."""
        found = self._read_latest(_PLAN)
        if found is None:
            return None
        generation, [plan] = found
        return generation, (loaded or {}).get(_digest(plan)) or self._promises(plan)

    def prune(self, keep: int) -> None:
        """Drop all but the latest ``keep`` generations. The one in force always stays."""
        head = self.head()
        last = (head.number if head else 0) - max(1, keep)

        def prune(connection: sa.Connection) -> None:
            connection.execute(generations.delete().where(generations.c.number <= last))
            connection.execute(documents.delete().where(documents.c.generation <= last))

        self._database.run(prune)

    def _read_latest(self, *names: str) -> tuple[Generation, list[bytes]] | None:
        def read(connection: sa.Connection) -> tuple[Generation, list[bytes]] | None:
            head = _head(connection)
            return (head, [_read(connection, head.number, n) for n in names]) if head else None

        return self._database.run(read)

    def _promises(self, plan: bytes) -> Promises:
        return Promises(document.Document(self._unpack(plan)))

    def _unpack(self, data: bytes) -> Any:
        try:
            return json.loads(zlib.decompress(data))
        except zlib.error as error:
            raise UnavailableError(f"the plan in {self._database} is damaged: {error}") from None


def _fence(connection: sa.Connection, term: int) -> None:
    """The update holds the row until the commit, so no term can begin in between."""
    if not connection.execute(leader.update().where(leader.c.term == term).values(id=1)).rowcount:
        raise DeposedError("another planner has taken the lead")


def _head(connection: sa.Connection) -> Generation | None:
    row = connection.execute(generations.select().order_by(generations.c.number.desc()).limit(1))
    return next((Generation(*values) for values in row.all()), None)


def _notice(rows: int) -> float:
    """Seconds for a scheduler to find the plan at its next poll, and to load it."""
    return min(10, 1.5 + rows / 40_000)


def _digest(plan: bytes) -> str:
    return hashlib.blake2b(plan, digest_size=16).hexdigest()


def _pack(value: Any) -> bytes:
    return zlib.compress(json.dumps(value, separators=(",", ":")).encode(), 1)


def _named(generation: int, name: str) -> sa.ColumnElement[bool]:
    return sa.and_(documents.c.generation == generation, documents.c.name == name)


def _write(connection: sa.Connection, generation: int, name: str, data: bytes) -> None:
    for part, offset in enumerate(range(0, len(data), _PART_BYTES)):
        row = (generation, name, part, data[offset : offset + _PART_BYTES])
        connection.execute(documents.insert().values(row))


def _read(connection: sa.Connection, generation: int, name: str) -> bytes:
    query = sa.select(documents.c.data).where(_named(generation, name)).order_by(documents.c.part)
    return b"".join(connection.scalars(query))

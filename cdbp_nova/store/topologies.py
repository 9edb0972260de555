"""The hosts' NUMA topologies, which only the scheduler can see."""

import collections
import contextlib
import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import sqlalchemy as sa
from oslo_db import exception as db_exception

from cdbp_nova.store.database import Database
from cdbp_nova.store.schema import topologies

Records: TypeAlias = Mapping[str, Mapping[str, Any]]
"""By the hypervisor's name, what ``rules.cells.topology.Topology.recorded`` takes."""


class Topologies:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._last: tuple[list[str], Records] = [], {}

    def begin(self, nova_cell: str, now: float, interval: float) -> bool:
        """Whether it is the caller's turn to record that cell's hosts."""
        own = topologies.c.nova_cell == nova_cell

        def take_turn(connection: sa.Connection) -> bool:
            due = sa.func.abs(topologies.c.begun_at - now) >= interval
            if connection.execute(
                topologies.update().where(own, due).values(begun_at=now)
            ).rowcount:
                return True
            if connection.scalar(sa.select(topologies.c.nova_cell).where(own)):
                return False
            with contextlib.suppress(db_exception.DBDuplicateEntry):
                connection.execute(topologies.insert().values(nova_cell=nova_cell, begun_at=now))
            return True

        return self._database.run(take_turn)

    def write(self, nova_cell: str, records: Records) -> None:
        """Equal hosts share one entry."""
        hosts = collections.defaultdict(list)
        for name, record in sorted(records.items()):
            hosts[json.dumps(record, sort_keys=True)].append(name)
        document = json.dumps([[json.loads(record), names] for record, names in hosts.items()])
        update = topologies.update().where(topologies.c.nova_cell == nova_cell)
        self._database.run(lambda connection: connection.execute(update.values(document=document)))

    def read(self) -> Records:
        """The very same mapping for as long as nothing changes."""
        query = sa.select(topologies.c.document).order_by(topologies.c.nova_cell)
        documents = self._database.run(lambda connection: list(connection.scalars(query)))
        if documents != self._last[0]:
            entries = (entry for text in documents for entry in json.loads(text or "[]"))
            self._last = documents, {name: record for record, names in entries for name in names}
        return self._last[1]

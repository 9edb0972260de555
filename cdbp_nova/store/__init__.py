"""Plan generations, claims, events and topologies in a SQL database. All times are Unix time.

Every method raises ``UnavailableError`` when the database gives no usable answer.
"""

from typing import Self

from oslo_config import cfg

from cdbp_nova.model.claims import Claim, HostIndex, Node
from cdbp_nova.store.claims import Claims
from cdbp_nova.store.database import Database
from cdbp_nova.store.events import Events
from cdbp_nova.store.plans import ClaimConflictError, DeposedError, Plans
from cdbp_nova.store.records import (
    Event,
    EventKind,
    Generation,
    Leader,
    Ledger,
    Publication,
)
from cdbp_nova.store.topologies import Topologies

__all__ = [
    "Claim",
    "ClaimConflictError",
    "DeposedError",
    "Event",
    "EventKind",
    "Generation",
    "HostIndex",
    "Leader",
    "Ledger",
    "Node",
    "Publication",
    "Store",
]


class Store:
    """Connects on first use, so it may be built before a fork. Threads may share it."""

    def __init__(self, database: Database | str) -> None:
        self.database = Database(database) if isinstance(database, str) else database
        self.plans = Plans(self.database)
        self.claims = Claims(self.database)
        self.events = Events(self.database)
        self.topologies = Topologies(self.database)

    @classmethod
    def from_conf(cls, conf: cfg.ConfigOpts, timeout: float | None = None) -> Self:
        """The store of ``[cdbp_database]``. ``timeout`` overrides the option of that name."""
        return cls(Database.from_conf(conf, timeout))

    def prune(self, keep_generations: int, before: float) -> None:
        """Drop older generations, and the events and released claims from before that time."""
        self.plans.prune(keep_generations)
        self.claims.prune(before)
        self.events.prune(before)

    def close(self) -> None:
        self.database.close()

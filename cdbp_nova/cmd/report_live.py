"""The part of `cdbp report` that asks the cloud. What a service cannot tell is left out."""

import contextlib
from collections.abc import Iterator, Sequence

from oslo_config import cfg

from cdbp_nova.model import CDBPError
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.report.hours import Week
from cdbp_nova.report.names import Names
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.sources.cloud.client import Cloud, understanding
from cdbp_nova.sources.cloud.holdings import HeldLease, Holdings, read_holdings
from cdbp_nova.sources.cloud.ledger import read_ledger
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from cdbp_nova.sources.cloud.usage import read_usage, read_waiting
from cdbp_nova.sources.protocols import Inventory
from cdbp_nova.store import Publication

_WEEK = 7 * 86_400
_FIRST_MONDAY = 4 * 86_400
_WEEKS = 8
_OF_A_REQUEST = ("project_id", "name", "created", "start", "end")


class LiveCloud:
    """What the plan does not hold. Without Blazar that is only the names."""

    def __init__(self, conf: cfg.ConfigOpts, publication: Publication, now: float) -> None:
        self.outages: list[str] = []
        self.notes: list[str] = []
        self.unused: Sequence[HeldLease] = ()
        self.waiting: Sequence[tuple[str, str]] = ()
        self.refusals: Sequence[tuple[str, str]] = ()
        """The cause and the project of each in the last seven days."""
        self.weeks: Sequence[Week] = ()
        pool = publication.result.problem.pool
        settings = NovaSettings.from_document(PlanNotes.of(publication).nova_settings or {})
        self._inventory = Inventory(pool, settings=settings)
        self.holdings = Holdings((), {}, ())
        if conf.planner.lease_source == "blazar":
            self._ask(conf, now)
        elif publication.allocations:
            self.notes.append(
                "unused leases, refusals, the queue and hours are missing: give the planner's "
                "configuration, in which lease_source is blazar"
            )
        ids = dict.fromkeys(publication.stand_ins, "a VM without a reservation")
        ids |= {key: lease.name for lease in self.holdings.leases for key in lease.amounts}
        self.names = Names(settings, self._inventory.trees.values(), pool.types, ids)

    def project(self, project_id: str | None) -> str:
        """Keystone forgets a deleted project, and the ledger does not."""
        if not project_id:
            return "no project"
        return self.holdings.projects.get(project_id) or f"project {project_id[:8]}"

    def _ask(self, conf: cfg.ConfigOpts, now: float) -> None:
        cloud = Cloud(conf)
        with self._or_lacking("unused leases"):
            self._inventory = PlacementHostSource(conf).read()
        with self._or_lacking("unused leases, or the names of leases and projects"):
            self.holdings = read_holdings(cloud, self._inventory)
            self.notes += self.holdings.warnings
        if self._inventory.instances is not None:
            self.unused = [lease for lease in self.holdings.leases if lease.unused]
        with self._or_lacking("the queue"):
            self.waiting = read_waiting(cloud)
        with self._or_lacking("refusals or hours"):
            if (refusals := read_ledger(cloud, outcome="refused", start=now - _WEEK)) is None:
                self.notes.append(
                    "refusals and hours are missing, since Blazar keeps no ledger: "
                    "that needs our plugins and their tables"
                )
                return
            with understanding("Blazar"):
                # A request has a row for each of its reservations, and no id once it is refused.
                rows = {tuple(map(row.get, _OF_A_REQUEST)): row for row in refusals}.values()
                self.refusals = [(row["cause"], row["project_id"]) for row in rows]
            with self._or_lacking("hours"):
                self.weeks = list(_weeks(cloud, now))

    @contextlib.contextmanager
    def _or_lacking(self, what: str) -> Iterator[None]:
        try:
            yield
        except CDBPError as error:
            self.outages.append(f"This page cannot show {what}: {error}.")


def _weeks(cloud: Cloud, now: float) -> Iterator[Week]:
    # Blazar counts in minutes, and a period must have one.
    monday = (now - 60 - _FIRST_MONDAY) // _WEEK * _WEEK + _FIRST_MONDAY
    for start in (monday - n * _WEEK for n in reversed(range(_WEEKS))):
        if usage := read_usage(cloud, start, min(start + _WEEK, now)):
            yield Week(start, usage.hours)

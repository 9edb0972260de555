"""One look at the sources."""

import functools
import hashlib
import importlib.metadata
import itertools
import operator
from dataclasses import dataclass, fields
from typing import Any

from oslo_config import cfg
from stevedore import DriverManager

from cdbp_nova.model import CDBPError, HostType, InputError, Request, Resources
from cdbp_nova.planner.facts import Facts
from cdbp_nova.planner.timeline import Timeline, anchor
from cdbp_nova.planner.truncation import refuse_if_cut
from cdbp_nova.sources.protocols import HostSource, Inventory, Leases, LeaseSource
from cdbp_nova.store import Publication

_OTHER_FIELDS = operator.attrgetter(
    *(field.name for field in fields(Request) if field.name not in ("resources", "hosts"))
)


class SourceError(CDBPError):
    """A source gave no whole answer, so the last plan stands."""

    def __init__(self, source: str, error: CDBPError) -> None:
        super().__init__(str(error))
        self.source = source
        """``hosts`` or ``leases``."""


@dataclass(frozen=True)
class Reading:
    inventory: Inventory
    leases: Leases
    timeline: Timeline
    digest: str
    """Changes with anything here that bears on a plan, except the VMs."""


class Sources:
    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self._options = conf.planner
        self._hosts: HostSource = _driver("host_source", conf)
        self._leases: LeaseSource = _driver("lease_source", conf)
        self._last: Reading | None = None

    def read(self, in_force: Publication | None, now: float) -> Reading:
        try:
            inventory = self._hosts.read()
        except CDBPError as error:
            raise SourceError("hosts", error) from None
        try:
            self._last = self._with_leases(inventory, in_force, now)
        except CDBPError as error:
            raise SourceError("leases", error) from None
        return self._last

    def _with_leases(
        self, inventory: Inventory, in_force: Publication | None, now: float
    ) -> Reading:
        leases = self._leases.read(inventory)
        last, facts = self._last, Facts.of(in_force)
        unchanged = last and last.leases == leases and last.inventory.pool == inventory.pool
        if last and unchanged and last.digest == facts.digest:
            return Reading(inventory, leases, last.timeline, last.digest)
        timeline = anchor(leases, self._options, facts, now)
        digest = self._digest(inventory, leases, timeline)
        if digest != facts.digest:
            refuse_if_cut(leases, timeline, in_force, self._options.requests_file, now)
        return Reading(inventory, leases, timeline, digest)

    def _digest(self, inventory: Inventory, leases: Leases, timeline: Timeline) -> str:
        options, pool, reservations = self._options, inventory.pool, timeline.reservations.values()
        parts = itertools.chain(
            [(options.objective, options.algorithm, options.cleaning_time)],
            ((_in_order(r.resources), _in_order(r.hosts), _OTHER_FIELDS(r)) for r in reservations),
            ((host.name, host.uuid, host.enabled, _outline(host.type)) for host in pool.hosts),
            ((stock.count, _outline(stock.type)) for stock in pool.stock),
            ((id_, sorted(hosts)) for id_, hosts in leases.allocations.items()),
            leases.fixed,
        )
        # The order of rows is no change, since promises keep the order that they have.
        return hashlib.sha256("\n".join(sorted(map(repr, parts))).encode()).hexdigest()


def _outline(kind: HostType) -> object:
    return kind.name, kind.cost, _in_order(kind.resources), _in_order(kind.max_unit)


def _in_order(values: Resources | frozenset[str] | None) -> object:
    """With the same repr for equal values in every process."""
    if values is None:
        return None
    return sorted(values) if isinstance(values, frozenset) else sorted(values.items())


def _driver(option: str, conf: cfg.ConfigOpts) -> Any:
    return _driver_class(option, conf.planner[option])(conf)


@functools.cache
def _driver_class(option: str, name: str) -> Any:
    namespace = f"cdbp_nova.{option}s"
    known = importlib.metadata.entry_points(group=namespace).names
    if name not in known:
        choices = ", ".join(sorted(known))
        raise InputError(f"[planner] {option} is {name!r}, but must be one of {choices}")
    return DriverManager(namespace, name).driver

"""One look at the sources."""

import dataclasses
import functools
import hashlib
import importlib.metadata
import itertools
import operator
from dataclasses import dataclass, fields
from typing import Any

from oslo_config import cfg
from stevedore import DriverManager

from cdbp_nova.conf import nova as nova_conf
from cdbp_nova.conf.cloud import GROUP as CLOUD_GROUP
from cdbp_nova.model import CDBPError, HostType, InputError, Request, Resources
from cdbp_nova.planner.hardware import HardwareRules
from cdbp_nova.planner.lease_times import DatedLeases, in_unix_time
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.planner.truncation import refuse_if_cut
from cdbp_nova.sources.protocols import HostSource, Inventory, Leases, LeaseSource
from cdbp_nova.store import Publication
from cdbp_nova.store.watch import TopologyWatch

_UNORDERED = ("resources", "hosts", "traits")
_OTHER_FIELDS = operator.attrgetter(*(f.name for f in fields(Request) if f.name not in _UNORDERED))


class SourceError(CDBPError):
    """A source gave no whole answer, so the last plan stands."""

    def __init__(self, source: str, error: CDBPError) -> None:
        super().__init__(str(error))
        self.source = source
        """``hosts`` or ``leases``."""


@dataclass(frozen=True)
class Reading:
    """What the sources gave, and what follows from it alone."""

    inventory: Inventory
    leases: Leases
    dated: DatedLeases
    hardware: HardwareRules
    digest: str
    """Changes with anything here that bears on a plan, except the VMs."""


class Sources:
    """The configured host source and lease source."""

    def __init__(self, conf: cfg.ConfigOpts, leases: LeaseSource | None = None) -> None:
        self._options = conf.planner
        self._hosts: HostSource = _driver("host_source", conf)
        if conf.planner.host_source == "file" and conf[CLOUD_GROUP].auth_type:
            from cdbp_nova.sources.cloud.overlay import LiveOverlay

            self._hosts = LiveOverlay(self._hosts, conf)
        self._settings = nova_conf.settings(conf)
        self._leases: LeaseSource = leases or _driver("lease_source", conf)
        self._topologies = TopologyWatch(conf)
        self._last: Reading | None = None

    def read(self, in_force: Publication | None, now: float) -> Reading:
        if hasattr(self._hosts, "topologies"):
            self._hosts.topologies = self._topologies.read()
        try:
            inventory = dataclasses.replace(self._hosts.read(), settings=self._settings)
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
        last, notes = self._last, PlanNotes.of(in_force)
        if (
            last
            and last.digest == notes.digest
            and last.leases == leases
            and (last.inventory.pool == inventory.pool and last.inventory.trees == inventory.trees)
        ):
            return dataclasses.replace(last, inventory=inventory, leases=leases)
        dated = in_unix_time(leases, self._options, notes, now)
        hardware = HardwareRules(inventory, dated.reservations, leases.applicants)
        digest = self._digest(hardware, leases)
        if digest != notes.digest:
            refuse_if_cut(leases, dated, in_force, self._options.requests_file, now)
        return Reading(inventory, leases, dated, hardware, digest)

    def _digest(self, hardware: HardwareRules, leases: Leases) -> str:
        options, pool = self._options, hardware.pool
        # Thousands of reservations may share one set of a thousand hosts.
        names = functools.cache(lambda hosts: hosts and _hash(repr(sorted(hosts))))
        parts = itertools.chain(
            [(options.objective, options.algorithm, options.cleaning_time, self._settings)],
            (
                (_in_order(r.resources), names(r.hosts), names(r.traits), _OTHER_FIELDS(r))
                for r in hardware.reservations.values()
            ),
            ((host.name, host.uuid, host.enabled, _outline(host.type)) for host in pool.hosts),
            ((stock.count, _outline(stock.type)) for stock in pool.stock),
            ((id_, sorted(hosts)) for id_, hosts in leases.allocations.items()),
            leases.fixed,
            ((id_, names(hosts)) for id_, hosts in leases.whole_host_choices.items()),
            leases.degraded.items(),
            hardware.cells.topologies.items() if hardware.cells.guests else (),
            ["no sparing"] * (not options.spare_devices),
        )
        # The order of rows is no change, since promises keep the order that they have.
        return _hash("\n".join(sorted(map(repr, parts))))


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _outline(kind: HostType) -> object:
    return kind.name, kind.cost, _in_order(kind.resources), _in_order(kind.max_unit)


def _in_order(values: Resources) -> object:
    """With the same repr for equal values in every process."""
    return sorted(values.items())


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

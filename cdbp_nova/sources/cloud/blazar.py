"""The ``blazar`` lease source: what was reserved, and the hosts that Blazar holds for it."""

import contextlib
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from oslo_config import cfg
from oslo_utils import timeutils

from cdbp_nova.model import Pool, Request, UnavailableError
from cdbp_nova.model.text import listed
from cdbp_nova.rules.blazar import PHYSICAL_HOST, UNENDED_ONLY, VIRTUAL_INSTANCE, Needs, listed_size
from cdbp_nova.rules.demand import Applicant
from cdbp_nova.rules.properties import zone_in
from cdbp_nova.sources.cloud.blazar_hosts import PropertyMatcher, name_in, reservable_hosts
from cdbp_nova.sources.cloud.client import ADMIN_REMEDY, BLAZAR, Cloud, StatusError, understanding
from cdbp_nova.sources.leases import MALFORMED, Reservation, cause_of, reservations, timestamp
from cdbp_nova.sources.protocols import Inventory, Leases


@dataclass
class HeldHosts:
    """The allocations of one reservation."""

    id: str
    lease_id: str
    start: float
    end: float
    hosts: list[str] = field(default_factory=list)


Records = tuple[list[Mapping[str, Any]], dict[str, HeldHosts], list[Mapping[str, Any]]]
"""Hosts, holdings by reservation id, and leases."""


class BlazarLeaseSource:
    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self._cloud = Cloud(conf)

    def records(self, pool: Pool) -> Records:
        return read_blazar(self._cloud, pool)

    def read(self, inventory: Inventory) -> Leases:
        with understanding("Blazar"):
            hosts, holdings, leases = self.records(inventory.pool)
            failed = {name_in(inventory.pool, host) for host in hosts if not host["reservable"]}
            failed |= {host.name for host in inventory.pool.hosts if not host.enabled}
            draft = _LeasesDraft(
                inventory, PropertyMatcher(hosts, inventory.pool, inventory.trees), failed
            )
            for reservation in reservations(leases):
                draft.add(reservation, holdings.pop(reservation.record.get("id", ""), None))
            for holding in holdings.values():
                draft.add(Reservation({"id": holding.lease_id}, {"id": holding.id}), holding)
        choices = draft.whole_host_choices
        return Leases(
            tuple(draft.requests),
            draft.allocations,
            warnings=tuple(draft.warnings),
            fixed=frozenset(draft.fixed),
            applicants=draft.applicants,
            whole_host_choices=choices if choices and repacks_whole_hosts(self._cloud) else {},
            degraded=draft.degraded,
            maintenance=frozenset(draft.maintenance),
            zones=draft.zones,
        )

    def reservable(self, pool: Pool) -> frozenset[str]:
        """The hosts of the pool that Blazar may use."""
        with understanding("Blazar"):
            return frozenset(reservable_hosts(read_hosts(self._cloud), pool))


def packed_types(cloud: Cloud) -> list[str] | None:
    """The resource types that our plugins serve, or ``None`` if blazar-api cannot tell."""
    try:
        return cloud.get(BLAZAR, "/availability/types", "resource_types")
    except StatusError as error:
        # The API lacks our extension, or the manager our plugins.
        if error.status in (404, 500):
            return None
        raise


def repacks_whole_hosts(cloud: Cloud) -> bool:
    return PHYSICAL_HOST in (packed_types(cloud) or ())


def read_hosts(cloud: Cloud) -> list[Mapping[str, Any]]:
    return _about_hosts(cloud, "/os-hosts", "hosts")


def _about_hosts(cloud: Cloud, path: str, key: str) -> list[Mapping[str, Any]]:
    try:
        return cloud.get(BLAZAR, path, key)
    except StatusError as error:
        if error.status == 404:
            raise UnavailableError(
                f"{error}: Blazar's URL must end in /v1, and its [manager] plugins must include "
                "physical.host.plugin, or cdbp.physical.host.plugin with cdbp-nova installed there"
            ) from None
        raise


def read_blazar(cloud: Cloud, pool: Pool) -> Records:
    """The three reads are not one transaction. In this order every allocation's host and lease is
    listed too, unless it was deleted meanwhile; a newer lease waits for the next cycle.
    """
    allocations = _about_hosts(cloud, "/os-hosts/allocations", "allocations")
    hosts = read_hosts(cloud)
    leases = cloud.get(BLAZAR, "/leases", "leases", **UNENDED_ONLY)
    names = {str(host["id"]): name_in(pool, host) for host in hosts}
    holdings: dict[str, HeldHosts] = {}
    for allocation in allocations:
        name = names.get(str(allocation["resource_id"]))
        if name is None:
            continue
        for slot in allocation["reservations"]:
            if slot["id"] not in holdings:
                period = timestamp(slot["start_date"]), timestamp(slot["end_date"])
                holdings[slot["id"]] = HeldHosts(slot["id"], slot["lease_id"], *period)
            holdings[slot["id"]].hosts.append(name)
    known = {lease["id"] for lease in leases}
    _require_deleted(cloud, sorted({holding.lease_id for holding in holdings.values()} - known))
    return hosts, {key: each for key, each in holdings.items() if each.lease_id in known}, leases


def _require_deleted(cloud: Cloud, lease_ids: Iterable[str]) -> None:
    """Blazar lists only their own leases to a user who is no administrator, and does not say so."""
    for lease_id in lease_ids:
        try:
            cloud.get(BLAZAR, f"/leases/{lease_id}", "lease", dict)
        except StatusError as error:
            if error.status == 404:
                continue
            if error.status != 403:
                raise
        raise UnavailableError(f"Blazar lists only some of its leases: {ADMIN_REMEDY}")


class _LeasesDraft:
    """The fields of ``Leases``, as they fill with each reservation."""

    def __init__(self, inventory: Inventory, matcher: PropertyMatcher, failed: set[str]) -> None:
        self.requests: list[Request] = []
        self.allocations: dict[str, tuple[str, ...]] = {}
        self.fixed: set[str] = set()
        self.warnings: list[str] = []
        self.applicants: dict[str, Applicant] = {}
        self.whole_host_choices: dict[str, frozenset[str] | None] = {}
        self.degraded: dict[str, Mapping[str, Any]] = {}
        self.maintenance: set[str] = set()
        self.zones: dict[str, str] = {}
        self._failed = failed
        self._inventory = inventory
        self._matcher = matcher
        self._now = timeutils.utcnow_ts(microsecond=True)

    def add(self, reservation: Reservation, holding: HeldHosts | None) -> None:
        if reservation.over:
            return
        with contextlib.suppress(*MALFORMED):
            self._note_trouble(reservation, holding.hosts if holding else [])
        if holding is None:
            return
        if reservation.lease.get("status") == "ERROR":
            self.warnings.append(f"{reservation} is in ERROR and keeps its hosts")
        hosts = tuple(sorted(holding.hosts))
        try:
            request, movable = self._understood(reservation, hosts)
        except MALFORMED as error:
            self.warnings.append(f"{reservation} keeps its hosts: {cause_of(error)}")
            request, movable = self._as_held(reservation, holding), False
        if request is not None and request.end > self._now:
            self.requests.append(request)
            self.allocations[request.id] = hosts
            if not movable:
                self.fixed.add(request.id)
            if reservation.is_maintenance:
                self.maintenance.add(request.id)

    def _note_trouble(self, reservation: Reservation, hosts: Sequence[str]) -> None:
        """What the plugins could not mend, and what they have yet to hear of."""
        record, lease = reservation.record, reservation.lease
        failed, marked = sorted(self._failed.intersection(hosts)), record.get("missing_resources")
        if reservation.end_has_failed:
            self.warnings.append(f"{reservation} has failed to end, and keeps its room")
        elif marked:
            self.warnings.append(f"{reservation} lost a host, and Blazar found no other")
        elif failed:
            self.warnings.append(
                f"{reservation} has slots on {listed(failed)}, which is out of service"
            )
        else:
            return
        amount = max(len(hosts), record.get("amount") or record["min"])
        if reservation.end_has_failed or timestamp(lease["end_date"]) > self._now:
            self.degraded[record["id"]] = {
                "lease": lease["id"],
                "amount": amount,
                "missing": amount - sum(host not in self._failed for host in hosts),
                "failed": failed,
                **({"end_failed": True} if reservation.end_has_failed else {}),
            }

    def _understood(
        self, reservation: Reservation, hosts: tuple[str, ...]
    ) -> tuple[Request | None, bool]:
        """The request, and whether it may move."""
        if reservation.type == PHYSICAL_HOST:
            held = self._whole(reservation.request(Needs({}), 1), hosts)
            if held and held.pins == hosts and reservation.pending and held.start > self._now:
                with contextlib.suppress(*MALFORMED):
                    self.whole_host_choices[held.id] = self._whole_hosts_for(reservation.record)
            return held, False
        needs = reservation.needs(self._inventory.settings)
        request = reservation.request(needs, len(hosts))
        self.applicants[request.id] = needs.applicant
        if zone := zone_in(needs.properties):
            self.zones[request.id] = zone
        if unjudged := needs.demand.unjudged:
            raise ValueError(f"only Nova can tell which hosts suit {', '.join(unjudged)}")
        matching = self._matcher.hosts_for(needs, raw=reservation.type == VIRTUAL_INSTANCE)
        eligible = self._inventory.eligibility.verdict(needs.applicant, matching).hosts
        if eligible == frozenset():
            raise ValueError("no reservable host meets its conditions")
        whole = reservation.record["amount"] == len(hosts)
        if needs.demand.has_cells:
            known = self._inventory.topologies.keys()
            whole &= known >= set(hosts)
            eligible = (
                frozenset(known if eligible is None else known & eligible) if whole else eligible
            )
        request = dataclasses.replace(request, hosts=eligible)
        return request, whole and reservation.pending and request.start > self._now

    def _whole_hosts_for(self, record: Mapping[str, Any]) -> frozenset[str] | None:
        first, second = (
            self._matcher.hosts_for(Needs({}, properties=record[name] or ""), raw=False)
            for name in ("hypervisor_properties", "resource_properties")
        )
        hosts = second if first is None else first if second is None else first & second
        trees = self._inventory.trees
        zoned = {name for name, tree in trees.items() if tree.has_zone}
        return frozenset(trees if hosts is None else hosts) - zoned if zoned else hosts

    def _as_held(self, reservation: Reservation, holding: HeldHosts) -> Request | None:
        """The best size that can be read, or else all of each host."""
        request = Request(
            holding.id,
            {},
            holding.start,
            holding.end,
            len(holding.hosts),
            project_id=reservation.lease.get("project_id"),
            hosts=frozenset(holding.hosts),
        )
        for size in (
            lambda: reservation.needs(self._inventory.settings).resources,
            lambda: listed_size(reservation.record),
        ):
            try:
                return dataclasses.replace(request, resources=size())
            except MALFORMED:
                pass
        return self._whole(request, holding.hosts)

    def _whole(self, request: Request, hosts: Sequence[str]) -> Request | None:
        pins = tuple(sorted(name for name in set(hosts) if self._inventory.pool.find(name)))
        if not pins:
            return None
        return dataclasses.replace(request, amount=len(pins), pins=pins, whole_host=True)

"""Blazar's hosts as a pool, and which of them suit a reservation, by Blazar's rules and Nova's."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from blazar.config import CONF
from oslo_log import log

from cdbp_nova.blazar.cloud.hosts import HostsView
from cdbp_nova.blazar.repository import hosts as host_rows
from cdbp_nova.blazar.repository.records import HostRecord
from cdbp_nova.conf import nova as nova_conf
from cdbp_nova.model import Host, HostType, Pool, fits
from cdbp_nova.reservations.reservation import Reservation, WholeHosts
from cdbp_nova.rules.blazar import VIRTUAL_INSTANCE, Needs, with_live_zone
from cdbp_nova.rules.eligibility import Eligibility
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.properties import conditions
from cdbp_nova.rules.trees import HostTree, Provider, Supply
from cdbp_nova.sources.cloud.providers import aggregates_by_host

LOG = log.getLogger(__name__)

_DISABLED = "COMPUTE_STATUS_DISABLED"


def nova_settings() -> NovaSettings:
    return nova_conf.settings_of_blazar(CONF)


class Fleet:
    """All that is worked out from the hosts alone. It is kept for as long as they stay the same."""

    def __init__(self, hosts: Sequence[HostRecord], view: HostsView) -> None:
        self.hosts, self.settings, self._pools = hosts, nova_settings(), view.pools
        self._hardware, self._recorded = self._hardware_in(view), view.topologies
        self._aggregates = aggregates_by_host(view.pools.by_name.values(), self.settings)
        self.totals = host_rows.hardware()
        enrolled = host_rows.supplies([h.id for h in hosts if self._hardware[h.id] is None])
        self.trees: dict[str, HostTree] = {}
        for host in hosts:
            supplies = {name: Supply(n, n) for name, n in self.totals.get(host.id, {}).items()}
            if host.node in view.trees:
                tree = view.trees[host.node].with_topology(view.topologies, self.settings)
            else:
                tree = HostTree((Provider.of(supplies | enrolled[host.id]),))
            aggregates = self._aggregates.get(host.service, ())
            self.trees[host.id] = tree.within(aggregates, host.service, self.settings)
        types: dict[str, HostType] = {}
        shared = (types.setdefault(t.host_type.name, t.host_type) for t in self.trees.values())
        pairs = zip(hosts, shared, strict=True)
        self.pool = Pool(
            tuple(Host(host.id, each, enabled=host.reservable) for host, each in pairs)
        )
        self.eligibility = Eligibility(self.pool, self.trees, self.settings)
        self.disabled = frozenset(
            k for k, t in self.trees.items() if _DISABLED in t.providers[0].traits
        )
        self.topologies = {k: tree.topology for k, tree in self.trees.items() if tree.topology}
        self.without_zone = frozenset(k for k, tree in self.trees.items() if not tree.has_zone)

    def _hardware_in(self, view: HostsView) -> dict[str, HostTree | None]:
        return {h.id: tree.host if (tree := view.trees.get(h.node)) else None for h in self.hosts}

    def is_current(self, hosts: Sequence[HostRecord], view: HostsView) -> bool:
        if (hosts, nova_settings(), self._hardware_in(view)) != (
            self.hosts,
            self.settings,
            self._hardware,
        ):
            return False
        if view.topologies is not self._recorded and view.topologies != self._recorded:
            return False
        if view.pools is not self._pools:
            if aggregates_by_host(view.pools.by_name.values(), self.settings) != self._aggregates:
                return False
            self._pools = view.pools
        return True


class HostMatcher:
    """For one timeline. It reads the hosts' properties only if a reservation names some."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._known: dict[object, frozenset[str] | None] = {}

    def __call__(self, reservation: Reservation) -> frozenset[str] | None:
        needs, kind = reservation.needs, reservation.resource_type
        key = needs if isinstance(needs, WholeHosts) else (kind, needs.properties, needs.demand)
        if key not in self._known:
            if isinstance(needs, WholeHosts):
                self._known[key] = self._fleet.without_zone & self._with(*needs.properties)
            else:
                self._known[key] = self._for_instances(needs, kind)
        return self._known[key]

    def _for_instances(self, needs: Needs, resource_type: str) -> frozenset[str] | None:
        # Whatever the ratios, one virtual:instance VM is no larger than its host.
        size, fleet = needs.resources if resource_type == VIRTUAL_INSTANCE else {}, self._fleet
        matching = frozenset(
            h for h in self._with(needs.properties) if fits(size, fleet.totals.get(h, {}))
        )
        everywhere = len(matching) == len(fleet.trees)
        verdict = fleet.eligibility.verdict(needs.applicant, None if everywhere else matching)
        if matching and verdict.hosts == frozenset():
            reasons = "; ".join(reason for reason, _ in verdict.exclusions)
            LOG.warning("Nova would offer no host for %s: %s", needs.resources, reasons)
        return verdict.hosts

    def _with(self, *properties: str) -> frozenset[str]:
        hosts = list(self._fleet.trees)
        for condition in {each for text in properties for each in conditions(text)}:
            hosts = [key for key in hosts if condition.holds(self._properties.get(key, {}))]
        return frozenset(hosts)

    @cached_property
    def _properties(self) -> Mapping[str, Mapping[str, Any]]:
        trees = self._fleet.trees
        return {k: with_live_zone(row, trees.get(k)) for k, row in host_rows.properties().items()}

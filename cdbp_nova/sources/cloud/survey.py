"""The facts about a cloud that ``cdbp check`` reports."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from oslo_config import cfg

from cdbp_nova.model import MEMORY_MB, VCPU, Pool
from cdbp_nova.model.resources import PCPU
from cdbp_nova.model.text import listed
from cdbp_nova.rules.blazar import SIZE_COLUMNS
from cdbp_nova.rules.candidates import most_candidates
from cdbp_nova.rules.demand import Demand, Flavor
from cdbp_nova.rules.extra_specs import PCI_SPEC
from cdbp_nova.sources.cloud.blazar import read_blazar, read_hosts
from cdbp_nova.sources.cloud.client import NOVA, PLACEMENT, Cloud, understanding
from cdbp_nova.sources.cloud.nodes import Computes, read_computes
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from cdbp_nova.sources.cloud.providers import ProviderTree
from cdbp_nova.sources.protocols import Inventory

_Fault = tuple[Sequence[str], str, str]
"""Hosts, what is wrong with them, and the remedy."""


class Survey:
    """One look at the cloud. The hosts and the flavors are read once."""

    def __init__(
        self,
        conf: cfg.ConfigOpts,
        *,
        with_blazar: bool,
        topologies: Mapping[str, Any] | None = None,
    ) -> None:
        self._cloud, self._source = Cloud(conf), PlacementHostSource(conf)
        self._with_blazar, self._source.topologies = with_blazar, topologies or {}

    @functools.cached_property
    def inventory(self) -> Inventory:
        return self._source.read()

    def check_access(self) -> None:
        """Raise ``CDBPError`` unless the user may read all that the live sources read."""
        cloud = self._cloud
        cloud.get(PLACEMENT, "/resource_providers", "resource_providers")
        cloud.get(NOVA, "/os-services", "services", binary="nova-compute")
        cloud.get(NOVA, "/servers/detail", "servers", all_tenants=1, limit=1)
        cloud.get(NOVA, "/os-migrations", "migrations", limit=1)
        if self._with_blazar:
            with understanding("Blazar"):
                read_blazar(cloud, Pool())

    def disagreements(self) -> list[str]:
        """A sentence, with its remedy, for each way in which the services differ on the hosts."""
        with understanding("Nova, Placement or Blazar"):
            computes = read_computes(self._cloud)
            trees = self._source.providers.read(may_have_shrunk=lambda tree: False)
            faults = list(_nova_faults(computes, trees))
            if self._with_blazar:
                faults += _blazar_faults(read_hosts(self._cloud), computes, trees)
        return [
            f"{what}: {listed(sorted(hosts))}. {remedy}." for hosts, what, remedy in faults if hosts
        ]

    def pci_aliases(self) -> set[str]:
        """Those that some flavor names."""
        lists = (flavor.extra_specs.get(PCI_SPEC, "").split(",") for flavor in self._flavors)
        return {entry.partition(":")[0].strip() for entries in lists for entry in entries} - {""}

    def candidates(self) -> int:
        """The most allocation candidates that Placement may find for one of the flavors."""
        return most_candidates(self.demands(), self.inventory.trees.values())

    def demands(self) -> set[Demand]:
        return {Demand.of_flavor(flavor, self.inventory.settings) for flavor in self._flavors}

    @functools.cached_property
    def _flavors(self) -> list[Flavor]:
        with understanding("Nova"):
            records = self._cloud.pages("/flavors/detail", "flavors", is_public="none")
            return [Flavor(r["vcpus"], r["ram"], r["disk"], r["extra_specs"]) for r in records]


def _nova_faults(computes: Computes, trees: Sequence[ProviderTree]) -> Iterator[_Fault]:
    if computes.silent:
        yield sorted(computes.silent), "In a cell that does not answer", "Restore its database"
        return
    providers = {tree.uuid for tree in trees}
    yield (
        [node.hypervisor_hostname for key, node in computes.nodes.items() if key not in providers],
        "In Nova but not in Placement",
        "Look in nova-compute's log for a provider that has the same name and another UUID",
    )
    yield (
        [tree.name for tree in trees if tree.runs_vms and tree.uuid not in computes.nodes],
        "In Placement but not in Nova",
        "Run nova-manage cell_v2 discover_hosts, or delete the provider if the host is gone",
    )


def _blazar_faults(
    hosts: Sequence[Mapping[str, Any]], computes: Computes, trees: Sequence[ProviderTree]
) -> Iterator[_Fault]:
    tree_of = {tree.name: tree for tree in trees}
    known = {h["hypervisor_hostname"]: h for h in hosts if h["hypervisor_hostname"] in tree_of}
    yield (
        [host["hypervisor_hostname"] for host in hosts if host["hypervisor_hostname"] not in known],
        "In Blazar but not in Placement",
        "Delete the host from Blazar once its reservations have moved",
    )
    yield (
        [name for name in known if not tree_of[name].has_blazar_child],
        "In Blazar but without Blazar's child provider in Placement",
        "Delete the host from Blazar and add it again",
    )
    yield (
        [name for name, host in known.items() if _resized(host, tree_of[name])],
        "With other vCPUs or memory in Blazar than in Placement",
        "Delete the host from Blazar and add it again",
    )
    services = {name: computes.service_of(tree_of[name].uuid, name) for name in known}
    yield (
        [
            name
            for name, service in services.items()
            if known[name]["reservable"] and service and not (service.usable or service.cell_down)
        ],
        "Reservable in Blazar but disabled or down in Nova",
        "Set [physical:host] enable_polling_monitor in blazar.conf, so that Blazar heals leases",
    )


def _resized(host: Mapping[str, Any], tree: ProviderTree) -> bool:
    """Disks are left out: their size changes with shared storage."""
    totals = {**tree.totals, VCPU: tree.totals.get(VCPU, 0) + tree.totals.get(PCPU, 0)}
    columns = (column for column, name in SIZE_COLUMNS.items() if name in (VCPU, MEMORY_MB))
    return any(host[column] != totals.get(SIZE_COLUMNS[column]) for column in columns)

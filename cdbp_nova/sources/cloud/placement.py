"""The ``placement`` host source. Placement says what is offered and taken, Nova what is up."""

import collections
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from oslo_config import cfg

from cdbp_nova.conf import nova as nova_conf
from cdbp_nova.conf.cloud import GROUP
from cdbp_nova.model import Host, InputError, Pool
from cdbp_nova.model.text import listed
from cdbp_nova.rules.cells.topology import CELLS_KEY
from cdbp_nova.rules.demand import Demand, Flavor
from cdbp_nova.rules.extra_specs import PCI_SPEC
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.occupancy import VM
from cdbp_nova.rules.trees import HostTree
from cdbp_nova.sources.cloud.client import NOVA, PLACEMENT, Cloud, understanding
from cdbp_nova.sources.cloud.nodes import Computes, ComputeService, read_computes
from cdbp_nova.sources.cloud.providers import (
    BLAZAR_PREFIX,
    Providers,
    ProviderTree,
    aggregates_by_host,
)
from cdbp_nova.sources.cloud.servers import Server, Servers
from cdbp_nova.sources.protocols import Inventory


class PlacementHostSource:
    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self._conf = conf
        self.topologies: Mapping[str, Any] = {}
        """As the scheduler has recorded them. Whoever has the store sets this."""
        self._cloud = Cloud(conf)
        self.providers = Providers(functools.partial(self._cloud.get, PLACEMENT))
        nova_conf.register_opts(conf)
        self._settings = nova_conf.settings(conf)
        self._servers = Servers(self._cloud)
        self._computes: Computes | None = None

    def read(self) -> Inventory:
        with understanding("Nova or Placement"):
            last = self._computes
            computes = read_computes(self._cloud, last)
            self._servers.refresh(wholly=last is None or bool(last.silent - computes.silent))
            self._computes = computes
            trees = self.providers.read(lambda tree: self._may_have_shrunk(tree, computes))
            records = self._cloud.get(NOVA, "/os-aggregates", "aggregates")
            chosen, aggregates = (
                self._chosen_services(computes, records),
                aggregates_by_host(records, self._settings),
            )
            hosts: list[Host] = []
            host_trees: dict[str, HostTree] = {}
            instances: list[VM] = []
            for tree in trees:
                if tree.runs_vms or tree.uuid in computes.nodes:
                    service = computes.service_of(tree.uuid, tree.name)
                    name = service.host if service else ""
                    enabled = service is not None and service.usable and name in chosen
                    hardware = tree.with_topology(self.topologies, self._settings)
                    host_trees[tree.name] = hardware.within(aggregates[name], name, self._settings)
                    hosts.append(
                        Host(tree.name, host_trees[tree.name].host_type, tree.uuid, enabled)
                    )
                    instances += self._instances(tree, service)
        warnings = (
            *_warnings(computes, hosts, host_trees),
            *_bad_cells(host_trees, self._settings),
        )
        return Inventory(Pool(tuple(hosts)), tuple(instances), warnings, host_trees, self._settings)

    def _may_have_shrunk(self, tree: ProviderTree, computes: Computes) -> bool:
        """An allocation lasts for as long as Nova has its server on that host."""
        service = computes.service_of(tree.uuid, tree.name)
        if service is not None and service.cell_down:
            return False
        servers = map(self._servers.get, tree.allocations)
        return any(s is None or s.hypervisor_hostname != tree.name for s in servers)

    def _instances(self, tree: ProviderTree, service: ComputeService | None) -> Iterator[VM]:
        """A resize on one host holds two allocations there; they count as one VM."""
        sizes = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
        devices = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
        reservations: dict[str, str] = {}
        strays = set()
        for consumer, size in tree.allocations.items():
            server = self._servers.get(consumer)
            if service is not None and not service.cell_down:
                here = server is not None and server.hypervisor_hostname == tree.name
                server = server or self._servers.behind(consumer, service.host)
                if not here and (server is None or server.uuid == consumer):
                    strays.add(consumer)
            uuid = server.uuid if server else consumer
            sizes[uuid].update({**self._cards_of(server), **size})
            devices[uuid].update(tree.devices[consumer])
            if consumer in tree.reservations:
                reservations[uuid] = tree.reservations[consumer]
        for uuid, size in sorted(sizes.items()):
            server = self._servers.get(uuid)
            yield VM(
                uuid,
                tree.name,
                dict(size),
                project_id=server.project_id if server else None,
                reservation_id=reservations.get(uuid, server.reservation_id if server else None),
                stray=uuid in strays,
                devices=dict(devices[uuid]),
            )

    def _cards_of(self, server: Server | None) -> Mapping[str, int]:
        """Those that only its flavor tells of, since Placement does not count them."""
        if server is None or not server.pci_aliases or self._settings.pci_in_placement:
            return {}
        flavor = Flavor(0, 0, 0, {PCI_SPEC: server.pci_aliases})
        return Demand.of_flavor(flavor, self._settings).resources

    def _chosen_services(
        self, computes: Computes, aggregates: Sequence[Mapping[str, Any]]
    ) -> set[str]:
        options = self._conf[GROUP]
        chosen = {
            host
            for host, service in computes.services.items()
            if not options.availability_zones
            or service.zone in options.availability_zones
            # A host lies in a zone of Blazar's own making while it is reserved whole.
            or (service.zone or "").startswith(BLAZAR_PREFIX)
        }
        if options.aggregates:
            chosen &= {
                host
                for aggregate in aggregates
                if aggregate["name"] in options.aggregates
                for host in aggregate["hosts"]
            }
        if computes.services and not chosen:
            raise InputError(f"no host is in [{GROUP}] availability_zones and aggregates")
        return chosen


def _warnings(
    computes: Computes, hosts: Sequence[Host], trees: Mapping[str, HostTree]
) -> Iterator[str]:
    for name in sorted({name for tree in trees.values() for name in tree.shared}):
        sharers = listed(host for host, tree in trees.items() if name in tree.shared)
        yield f"{name} comes from a sharing provider and is not counted on {sharers}"
    if computes.silent:
        yield (
            "a cell does not answer; these hosts keep their VMs and get no more: "
            + listed(sorted(computes.silent))
        )
    if unknown := [h.name for h in hosts if not computes.service_of(h.uuid or "", h.name)]:
        yield f"these hosts are in Placement but not in Nova, and get no VMs: {listed(unknown)}"


def _bad_cells(trees: Mapping[str, HostTree], settings: NovaSettings) -> Iterator[str]:
    hosts = collections.defaultdict(list)
    for name, tree in trees.items():
        try:
            tree.stated_topology(settings)
        except ValueError as error:
            hosts[str(error)].append(name)
    for cause, names in hosts.items():
        yield f"{CELLS_KEY} is ignored for {listed(names)}, since it {cause}"

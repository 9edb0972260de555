"""The ``placement`` host source. Placement says what is offered and taken, Nova what is up."""

import collections
import zlib
from collections.abc import Iterator, Sequence

from oslo_config import cfg

from cdbp_nova.conf.cloud import GROUP
from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU, Host, HostType, InputError, Pool
from cdbp_nova.model.resources import STANDARD_CLASSES
from cdbp_nova.sources.cloud.client import NOVA, Cloud, understanding
from cdbp_nova.sources.cloud.nodes import Computes, Service, read_computes
from cdbp_nova.sources.cloud.providers import BLAZAR_PREFIX, Providers, Tree
from cdbp_nova.sources.cloud.servers import Servers
from cdbp_nova.sources.cloud.text import listed
from cdbp_nova.sources.protocols import Instance, Inventory


class PlacementHostSource:
    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self._conf = conf
        self._cloud = Cloud(conf)
        self._providers = Providers(self._cloud)
        self._servers = Servers(self._cloud)
        self._computes: Computes | None = None

    def read(self) -> Inventory:
        with understanding("Nova or Placement"):
            last = self._computes
            computes = read_computes(self._cloud, last)
            self._servers.refresh(wholly=last is None or bool(last.silent - computes.silent))
            self._computes = computes
            trees = self._providers.read(lambda tree: self._may_have_shrunk(tree, computes))
            chosen = self._chosen_services(computes)
            hosts: list[Host] = []
            instances: list[Instance] = []
            for tree in trees:
                if tree.runs_vms or tree.uuid in computes.nodes:
                    service = computes.service_of(tree.uuid, tree.name)
                    enabled = service is not None and service.usable and service.host in chosen
                    hosts.append(Host(tree.name, _host_type(tree), tree.uuid, enabled))
                    instances += self._instances(tree, service)
        return Inventory(Pool(tuple(hosts)), tuple(instances), tuple(_warnings(computes, hosts)))

    def _may_have_shrunk(self, tree: Tree, computes: Computes) -> bool:
        """An allocation lasts for as long as Nova has its server on that host."""
        service = computes.service_of(tree.uuid, tree.name)
        if service is not None and service.cell_down:
            return False
        servers = map(self._servers.get, tree.allocations)
        return any(s is None or s.hypervisor_hostname != tree.name for s in servers)

    def _instances(self, tree: Tree, service: Service | None) -> Iterator[Instance]:
        """A resize on one host holds two allocations there; they count as one VM."""
        sizes = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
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
            sizes[uuid].update(size)
            if consumer in tree.reservations:
                reservations[uuid] = tree.reservations[consumer]
        for uuid, size in sorted(sizes.items()):
            server = self._servers.get(uuid)
            yield Instance(
                uuid,
                tree.name,
                dict(size),
                project_id=server.project_id if server else None,
                reservation_id=reservations.get(uuid, server.reservation_id if server else None),
                stray=uuid in strays,
            )

    def _chosen_services(self, computes: Computes) -> set[str]:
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
                for aggregate in self._cloud.get(NOVA, "/os-aggregates", "aggregates")
                if aggregate["name"] in options.aggregates
                for host in aggregate["hosts"]
            }
        if computes.services and not chosen:
            raise InputError(f"no host is in [{GROUP}] availability_zones and aggregates")
        return chosen


def _host_type(tree: Tree) -> HostType:
    """Equal hosts get equal types, whose names stay the same from one read to the next."""
    size = tree.capacity
    name = f"{size.get(VCPU, 0)}c-{size.get(MEMORY_MB, 0)}m-{size.get(DISK_GB, 0)}d"
    if tree.max_unit or size.keys() - STANDARD_CLASSES:
        rest = repr((sorted(size.items()), sorted(tree.max_unit.items())))
        name += f"-x{zlib.crc32(rest.encode()):08x}"
    return HostType(name, size, max_unit=tree.max_unit)


def _warnings(computes: Computes, hosts: Sequence[Host]) -> Iterator[str]:
    if computes.silent:
        yield (
            "a cell does not answer; these hosts keep their VMs and get no more: "
            + listed(computes.silent)
        )
    if unknown := [h.name for h in hosts if not computes.service_of(h.uuid or "", h.name)]:
        yield f"these hosts are in Placement but not in Nova, and get no VMs: {listed(unknown)}"

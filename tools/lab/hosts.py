"""The lab's compute hosts, in Nova, Placement and Blazar at once."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any
from xmlrpc.client import ServerProxy

from cdbp_nova.model.pool import PAPER_POOL, Host
from cdbp_nova.model.resources import DISK_GB, MEMORY_MB, VCPU, Resources
from cdbp_nova.rules.cells.topology import Cell
from cdbp_nova.rules.trees import ZONE_KEY, HostTree
from cdbp_nova.sources.protocols import Inventory
from tools.lab import settings
from tools.lab.client import Client, Json
from tools.lab.qemu import QemuCompute
from tools.lab.services import COMPUTE_PORTS, Services
from tools.lab.settings import PCI_GPU, pci_alias
from tools.lab.waiting import LabError


@dataclass(frozen=True)
class LabHost:
    name: str
    """The compute service's name."""
    resources: Resources
    inventory: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Further Placement fields by class, such as ``{"VCPU": {"allocation_ratio": 4.0}}``."""
    traits: list[str] = field(default_factory=list)
    children: list[list] = field(default_factory=list)
    """Child providers as ``[resources, traits]``, besides one for each card in ``resources``."""
    report_pci: bool = True
    """Whether its passthrough cards are in Placement. If not, its aggregate states their number."""
    zone: str | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)
    """Of an aggregate that holds this host alone."""
    cell: str = "cell1"
    in_blazar: bool = True
    properties: Mapping[str, str] = field(default_factory=dict)
    """Blazar's extra capabilities."""
    numa: Mapping[str, Any] = field(default_factory=dict)
    """What ``Hypervisor`` takes about NUMA cells, such as ``{"cells": 2}``."""

    @property
    def node(self) -> str:
        """The hypervisor's name. Blazar looks it up as a substring, so both ends are marked."""
        return f"node.{self.name}.lab"

    @property
    def cards(self) -> Resources:
        return {k: v for k, v in self.resources.items() if k.startswith("CUSTOM_PCI_") and v}

    def aggregate_metadata(self) -> dict[str, str]:
        unreported = {} if self.report_pci else self.cards
        counts = {f"cdbp:pci:{pci_alias(card)}": str(count) for card, count in unreported.items()}
        return {
            **counts,
            **({ZONE_KEY: self.zone} if self.zone else {}),
            **self.metadata,
        }

    def hardware(self) -> Json:
        names = ("node", "resources", "traits", "inventory", "children", "report_pci")
        return {name: getattr(self, name) for name in names} | dict(self.numa)


def _lab_host(host: Host, tree: HostTree | None) -> LabHost:
    tree = tree or HostTree.plain(host.type)
    zone = next((dict(each.metadata).get(ZONE_KEY) for each in tree.aggregates), None)
    traits = sorted(tree.providers[0].traits)
    numa = _numa(host, tree.topology.cells) if tree.topology else {}
    return LabHost(host.name, dict(host.type.resources), traits=traits, zone=zone, numa=numa)


def _numa(host: Host, cells: Sequence[Cell]) -> Json:
    """The lab deals a host's CPUs and memory out evenly, and gives each cell the first's pages."""
    card_cells = []
    for name in (name for name in host.type.resources if name.startswith("CUSTOM_PCI_")):
        stated = [at for at, c in enumerate(cells) for _ in range(dict(c.cards).get(name, 0))]
        card_cells += [*stated, *[None] * host.type.resources[name]][: host.type.resources[name]]
    pages = [[size, total // size] for size, total in cells[0].pages[1:]]
    return {
        "cells": len(cells),
        "threads": cells[0].threads,
        "pages": pages,
        "card_cells": card_cells,
    }


def hosts_of(inventory: Inventory, unlimited: int = 25) -> list[LabHost]:
    """Every host, with ``unlimited`` of each type whose stock has no limit."""
    pool, trees = inventory.pool, inventory.trees
    hosts = {
        host.name: host
        for stock in pool.stock
        for host in map(
            stock.host, range(1, 1 + (unlimited if stock.count is None else stock.count))
        )
    } | {host.name: host for host in pool.hosts}
    for host in hosts.values():
        has = host.type.resources.get
        if not ((has(VCPU) or has("PCPU")) and has(MEMORY_MB) and has(DISK_GB)):
            raise LabError(f"host {host.name!r} needs vCPUs, memory and disk to run Nova")
    return [_lab_host(h, trees.get(h.name) or trees.get(h.type.name)) for h in hosts.values()]


def paper_host(name: str, type_name: str | None = None, **more: Any) -> LabHost:
    """A host of one of the paper's types, by default the one that starts its name: ``cpu-1``."""
    host_type = PAPER_POOL[f"{type_name}-1" if type_name else name].type
    return LabHost(name, dict(host_type.resources), **more)


GPU_HOST = LabHost("gpu-1", {VCPU: 8, MEMORY_MB: 32768, DISK_GB: 200, "VGPU": 2, PCI_GPU: 2})
DEFAULT_HOSTS = (
    *hosts_of(Inventory(PAPER_POOL), 2),
    GPU_HOST,
    paper_host("spare-1", "cpu", in_blazar=False),
)
"""BlazarFilter keeps unreserved VMs off Blazar's hosts, so one host is left out for them."""
QEMU_HOST = LabHost(settings.QEMU_HOST, {})
"""The real hypervisor, whose size is the machine's."""


class Hosts:
    def __init__(self, folder: Path, services: Services, admin: Client) -> None:
        self._file, self._services, self._admin = folder / "hosts.json", services, admin

    def all(self) -> dict[str, LabHost]:
        saved = json.loads(self._file.read_text()) if self._file.exists() else []
        return {fields["name"]: LabHost(**fields) for fields in saved}

    def _save(self, hosts: Iterable[LabHost]) -> None:
        self._file.write_text(json.dumps([asdict(host) for host in hosts]))

    def _computes(self, host: LabHost) -> Any:
        if host == QEMU_HOST:
            return QemuCompute(self._file.parent, self._services)
        return ServerProxy(f"http://127.0.0.1:{COMPUTE_PORTS[host.cell]}")

    def _nova_services(self) -> dict[str, Json]:
        services = self._admin.nova.get("/os-services", binary="nova-compute")["services"]
        return {service["host"]: service for service in services}

    def blazar_ids(self) -> dict[str, str]:
        hosts = self._admin.blazar.get("/os-hosts")["hosts"]
        return {host["service_name"]: host["id"] for host in hosts}

    def use(self, hosts: Iterable[LabHost]) -> None:
        """Makes these the only hosts, all up and enabled. Those that go must be empty."""
        wanted = list(hosts)
        for name, service in self._nova_services().items():
            if service["forced_down"]:
                self.bring_up(name)
            if service["status"] != "enabled":
                self.set_enabled(name, True)
        self.remove(*(name for name, host in self.all().items() if host not in wanted))
        self.add(*(host for host in wanted if host.name not in self.all()))

    def add(self, *hosts: LabHost) -> None:
        for host in hosts:
            if host.cell == "cell2":
                self._services.start("nova-conductor-cell2", "computes-cell2")
            self._computes(host).add(host.name, host.hardware())
            self._save([*self.all().values(), host])
            if metadata := host.aggregate_metadata():
                self._add_aggregate(host.name, metadata)
            if host.in_blazar:
                self._admin.blazar.post("/os-hosts", {"name": host.node, **host.properties})

    def _add_aggregate(self, name: str, metadata: Mapping[str, str]) -> None:
        nova = self._admin.nova
        made = nova.post("/os-aggregates", {"aggregate": {"name": f"host-{name}"}})["aggregate"]
        nova.post(f"/os-aggregates/{made['id']}/action", {"set_metadata": {"metadata": metadata}})
        nova.post(f"/os-aggregates/{made['id']}/action", {"add_host": {"host": name}})

    def remove(self, *names: str) -> None:
        if not names:
            return
        hosts, blazar_ids, services = self.all(), self.blazar_ids(), self._nova_services()
        for name in names:
            if name in blazar_ids:
                self._admin.blazar.delete(f"/os-hosts/{blazar_ids[name]}")
        by_process = {(hosts[n].cell, hosts[n] == QEMU_HOST): hosts[n] for n in names}
        for host in by_process.values():
            self._computes(host).stop(list(names))
        for name in names:
            if name in services:
                self._admin.nova.delete(f"/os-services/{services[name]['id']}")
        for aggregate in self._admin.nova.get("/os-aggregates")["aggregates"]:
            if aggregate["name"] in {f"host-{name}" for name in names}:
                self._admin.nova.delete(f"/os-aggregates/{aggregate['id']}")
        self._save(host for host in hosts.values() if host.name not in names)

    def _update(self, name: str, **fields: object) -> None:
        self._admin.nova.put(f"/os-services/{self._nova_services()[name]['id']}", fields)

    def set_enabled(self, name: str, enabled: bool) -> None:
        self._update(name, status="enabled" if enabled else "disabled")

    def take_down(self, name: str) -> None:
        """Tells Nova that the host is down, as a fencing agent would, and stops its service."""
        self._update(name, forced_down=True)
        self._computes(self.all()[name]).stop([name])

    def bring_up(self, name: str) -> None:
        self._computes(self.all()[name]).start(name)
        self._update(name, forced_down=False)

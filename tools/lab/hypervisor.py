"""A fake hypervisor with given hardware, for the lab's computes and the in-process harness."""

import json
import re
import uuid
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from nova import exception, objects
from nova.compute import pci_placement_translator
from nova.virt import driver, fake

from cdbp_nova.model.resources import DISK_GB, MEMORY_MB, VCPU, Resources

_PCI_CLASS = re.compile(r"CUSTOM_PCI_([0-9A-F]{4})_([0-9A-F]{4})")
_report_pci = pci_placement_translator.update_provider_tree_for_pci
_reports_pci: dict[str, bool] = {}


def _report_pci_by_node(tree: Any, node: str, *arguments: Any) -> bool:
    return _reports_pci[node] and _report_pci(tree, node, *arguments)


# `[pci] report_in_placement` is an option of each host, and these hosts share one configuration.
pci_placement_translator.update_provider_tree_for_pci = _report_pci_by_node


class Hypervisor(fake.FakeDriver):
    """Each ``VGPU`` of ``resources`` is a child provider, and each ``CUSTOM_PCI_VVVV_PPPP`` a card.

    Other classes are on the root provider. ``children`` are further providers, as pairs of
    resources and traits. ``inventory`` holds further Placement fields by class.

    The CPUs, the memory and the cards are dealt out to ``cells`` NUMA cells, of which each
    ``cells_per_socket`` share a socket. ``pages`` has the count of each cell's huge pages by their
    size in KiB, and ``card_cells`` the cell of each card, or ``None``, if they are not dealt out.
    """

    capabilities = fake.FakeDriver.capabilities | {"supports_pcpus": True}

    def __init__(
        self,
        virtapi: Any,
        node: str,
        resources: Resources,
        traits: Collection[str] = (),
        inventory: Mapping[str, Mapping[str, float]] | None = None,
        children: Iterable[tuple[Resources, Iterable[str]]] = (),
        report_pci: bool = True,
        cells: int = 0,
        cells_per_socket: int = 1,
        threads: int = 1,
        pages: Iterable[tuple[int, int]] = (),
        card_cells: Sequence[int | None] = (),
    ) -> None:
        self.vcpus, self.memory_mb, self.local_gb = (
            resources.get(name, 0) for name in (VCPU, MEMORY_MB, DISK_GB)
        )
        super().__init__(virtapi)
        self.node, self.uuid = node, str(uuid.uuid4())
        self.builds_to_fail = 0
        self._fields = inventory or {}
        self._pcpus = resources.get("PCPU", 0)
        self._cells = cells or int(bool(self._pcpus))
        self._cells_per_socket, self._threads, self._pages = cells_per_socket, threads, dict(pages)
        cards = {name: resources[name] for name in filter(_PCI_CLASS.fullmatch, resources)}
        self._cards = [name for name, count in cards.items() for _ in range(count)]
        dealt = [n * self._cells // count for count in cards.values() for n in range(count)]
        self._card_cells = card_cells or dealt
        root = {name: total for name, total in resources.items() if name not in {*cards, "VGPU"}}
        children = [*children, *[({"VGPU": 1}, ())] * resources.get("VGPU", 0)]
        self._providers = {node: (root, traits)} | {
            f"{node}_child_{number}": child for number, child in enumerate(children)
        }
        _reports_pci[node] = report_pci
        # Nova takes such a trait off a host whose driver lacks the capability behind it.
        self.capabilities = self.capabilities | {
            name: True for name, trait in driver.CAPABILITY_TRAITS_MAP.items() if trait in traits
        }

    def get_available_nodes(self, refresh: bool = False) -> list[str]:
        return [self.node]

    def get_nodenames_by_uuid(self, refresh: bool = False) -> dict[str, str]:
        return {self.uuid: self.node}

    def get_host_ip_addr(self) -> str:
        return "127.0.0.1"

    def get_available_resource(self, nodename: str) -> dict[str, Any]:
        return super().get_available_resource(nodename) | {
            "uuid": self.uuid,
            "numa_topology": self.numa_topology() if self._cells else None,
            "pci_passthrough_devices": json.dumps(self.pci_devices()),
        }

    def numa_topology(self) -> str:
        return objects.NUMATopology(cells=list(map(self._cell, range(self._cells))))._to_json()

    def _cell(self, number: int) -> Any:
        shared, pinned, memory = (
            n // self._cells for n in (self.vcpus, self._pcpus, self.memory_mb)
        )
        cpus = range(number * (shared + pinned), (number + 1) * (shared + pinned))
        small = (1024 * memory - sum(size * count for size, count in self._pages.items())) // 4
        return objects.NUMACell(
            id=number,
            socket=number // self._cells_per_socket,
            cpuset=set(cpus[pinned:]),
            pcpuset=set(cpus[:pinned]),
            siblings=[
                set(cpus[at : at + self._threads]) for at in range(0, len(cpus), self._threads)
            ],
            pinned_cpus=set(),
            cpu_usage=0,
            memory=memory,
            memory_usage=0,
            mempages=[
                objects.NUMAPagesTopology(size_kb=size, total=count, used=0)
                for size, count in ({4: small} | self._pages).items()
            ],
        )

    def pci_devices(self) -> list[dict[str, Any]]:
        return [
            {
                "address": f"0000:{number:02x}:00.0",
                "vendor_id": _PCI_CLASS.fullmatch(name)[1].lower(),
                "product_id": _PCI_CLASS.fullmatch(name)[2].lower(),
                "dev_type": "type-PCI",
                "numa_node": self._card_cells[number - 1],
                "label": name,
            }
            for number, name in enumerate(self._cards, 1)
        ]

    def update_provider_tree(self, provider_tree: Any, nodename: str, allocations=None) -> None:
        defaults = {"reserved": 0, "min_unit": 1, "step_size": 1, "allocation_ratio": 1.0}
        for provider, (resources, traits) in self._providers.items():
            if not provider_tree.exists(provider):
                provider_tree.new_child(provider, nodename)
            inventory = {
                name: {"total": total, "max_unit": total, **defaults, **self._fields.get(name, {})}
                for name, total in resources.items()
                if total
            }
            provider_tree.update_inventory(provider, inventory)
            provider_tree.add_traits(provider, *traits)

    def spawn(self, *arguments: Any, **keywords: Any) -> None:
        if self.builds_to_fail:
            self.builds_to_fail -= 1
            raise exception.NovaException("this build was told to fail")
        super().spawn(*arguments, **keywords)

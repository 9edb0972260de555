"""Seeded hosts with NUMA cells and flavors for them, and Nova's own code to say what boots."""

import collections
import copy
import itertools
import json
import random
from dataclasses import dataclass
from typing import Any

import nova.conf
from nova import exception, objects
from nova.pci import request as pci_request
from nova.pci import stats, whitelist
from nova.virt import hardware

from cdbp_nova.model import fits
from cdbp_nova.rules.cells.order import boots_in_any_order
from cdbp_nova.rules.cells.topology import Topology
from cdbp_nova.rules.demand import Demand, Flavor
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.scheduler.topologies import as_record
from tools.lab.hypervisor import Hypervisor

CARD = "CUSTOM_PCI_10DE_20B0"
ALIAS = json.dumps({"name": "gpu", "vendor_id": "10de", "product_id": "20b0"})
SETTINGS = NovaSettings(alias=(ALIAS,))
_GB = 1024


@dataclass(frozen=True)
class Case:
    """A host as ``Hypervisor`` takes it, some flavors, and their numbers as they are booked."""

    size: dict[str, int]
    hardware: dict[str, Any]
    flavors: list[Flavor]
    bookings: list[int]

    def demand(self, number: int) -> Demand:
        return Demand.of_flavor(self.flavors[number], SETTINGS)

    def totals_fit(self, numbers: list[int]) -> bool:
        sizes = (collections.Counter(self.demand(number).resources) for number in numbers)
        return fits(sum(sizes, collections.Counter()), self.size)

    def accepts(self, topology: Topology, numbers: list[int]) -> bool:
        guests = filter(None, (self.demand(number).guest for number in numbers))
        return self.totals_fit(numbers) and boots_in_any_order(topology, guests)


def generate(seed: int, *, usual: bool = False) -> Case:
    """A ``usual`` flavor is pinned, has one cell or two equal ones, and may have huge pages."""
    rng = random.Random(seed)
    cells, threads = rng.choice([1, 2, 2, 2, 2, 4]), rng.choice([1, 2])
    pcpus, vcpus = rng.choice([8, 12, 16, 24]), rng.choice([0, 4, 8])
    memory_gb, cards = rng.choice([32, 64]), rng.choice([0, 1, 2, 2, 4])
    huge_gb = rng.choice([0, memory_gb // 2, 3 * memory_gb // 4])
    page_kb = rng.choice([2048, 1024 * _GB])
    card_cells = rng.choice(
        [
            *[[cell for cell in range(cells) for _ in range(cards)]] * 3,
            [rng.choice([*range(cells), None]) for _ in range(cells * cards)],
        ]
    )[:8]
    size = {"PCPU": pcpus, "VCPU": vcpus, "MEMORY_MB": memory_gb * _GB}
    size = {name: cells * each for name, each in size.items()}
    size |= {"DISK_GB": 1000, CARD: len(card_cells)}
    layout = {"cells": cells, "threads": threads, "card_cells": card_cells}
    layout |= {"cells_per_socket": rng.choice([1, 2]) if cells == 4 else 1}
    layout["pages"] = [(page_kb, huge_gb * _GB * 1024 // page_kb)] if huge_gb else []
    layout["traits"] = [
        "COMPUTE_SOCKET_PCI_NUMA_AFFINITY",
        *["HW_CPU_HYPERTHREADING"] * (threads > 1),
    ]
    drawn = (_flavor(rng, size, threads, page_kb if huge_gb else 0) for _ in itertools.count())
    flavors = list(itertools.islice(filter(_is_usual, drawn) if usual else drawn, 4))
    return Case(size, layout, flavors, rng.choices(range(len(flavors)), k=10))


def _is_usual(flavor: Flavor) -> bool:
    specs = flavor.extra_specs
    odd = "hw:numa_cpus.0" in specs or specs.get("hw:mem_page_size") == "any"
    return specs.get("hw:cpu_policy") == "dedicated" and not odd


def _flavor(rng: random.Random, size: dict[str, int], threads: int, page_kb: int) -> Flavor:
    vcpus, specs = rng.choice([2, 4, 4, 6, 8, 8, 12, 16, 32]), {}
    policy = rng.choice(["dedicated"] * 4 + ["shared", "shared", "mixed"] * bool(size["VCPU"]))
    if policy == "dedicated":
        specs |= rng.choice(
            [
                {"resources:PCPU": str(vcpus)},
                {"hw:cpu_policy": policy, "hw:emulator_threads_policy": "isolate"},
                {
                    "hw:cpu_policy": policy,
                    "hw:cpu_thread_policy": "require" if threads > 1 else "isolate",
                },
                *[{"hw:cpu_policy": policy}] * 5,
            ]
        )
    else:
        vcpus = min(vcpus, 4)
        specs |= (
            {"hw:cpu_policy": policy, "hw:cpu_dedicated_mask": "^0"} if policy == "mixed" else {}
        )
    memory_mb = rng.choice([1, 2, 2, 4]) * vcpus * _GB
    uneven = {"hw:numa_nodes": "2", "hw:numa_cpus.0": "0", "hw:numa_cpus.1": f"1-{vcpus - 1}"}
    uneven |= {"hw:numa_mem.0": str(_GB), "hw:numa_mem.1": str(memory_mb - _GB)}
    specs |= rng.choice([*[{}] * 5, {"hw:numa_nodes": "1"}, *[{"hw:numa_nodes": "2"}] * 2, uneven])
    if rng.random() < (0.7 if page_kb else 0.1):
        specs["hw:mem_page_size"] = rng.choice(
            ["large", "large", str(page_kb or 4), "any", "small"]
        )
    if size[CARD] and rng.random() < 0.7:
        specs["pci_passthrough:alias"] = f"gpu:{rng.choice([1, 1, 1, 2, 2, 4])}"
        if affinity := rng.choice(["", "", "required", "preferred", "legacy", "socket"]):
            specs["hw:pci_numa_affinity_policy"] = affinity
    return Flavor(vcpus, memory_mb, 1, specs)


class ComputeClaims:
    """The fit and the bookkeeping of nova-compute's claim, without a service around them."""

    def __init__(self, case: Case) -> None:
        objects.register_all()
        nova.conf.CONF.set_override("alias", [ALIAS], "pci")
        self._case, hypervisor = case, Hypervisor(None, "host", case.size, **case.hardware)
        self._empty = objects.NUMATopology.obj_from_db_obj(hypervisor.numa_topology())
        cards = [
            objects.PciDevice.create(None, {"compute_node_id": 1, "parent_addr": None, **each})
            for each in hypervisor.pci_devices()
        ]
        self._cards = stats.PciDeviceStats(
            self._empty, dev_filter=whitelist.Whitelist(['{"vendor_id": "*"}'])
        )
        for card in cards:
            self._cards.add_device(card)
        for pool in self._cards.pools:
            pool["devices"] = []
        record = json.loads(json.dumps(as_record(self._empty.cells, cards, 1, 1)))
        self.topology = Topology.recorded(record, lambda *_: CARD)
        self._successors: dict[object, Any] = {}

    def outcomes(self, numbers: list[int], *, packing: bool = False) -> set[bool]:
        """Over all orders on an empty host, whether every VM boots."""
        found, seen = set(), set()

        def boot_the_rest(state: Any, rest: collections.Counter[int]) -> None:
            found.update([True] * (not rest))
            for number in rest:
                after, then = (
                    self._after(state, number, packing),
                    rest - collections.Counter([number]),
                )
                if after is None:
                    found.add(False)
                elif len(found) < 2 and (mark := (_outline(after), *then.items())) not in seen:
                    seen.add(mark)
                    boot_the_rest(after, then)

        boot_the_rest((self._empty, self._cards), collections.Counter(sorted(numbers)))
        return found

    def boots_after_others(
        self, numbers: list[int], histories: int, *, packing: bool = False
    ) -> bool:
        """In random histories: some boot beside earlier VMs, and the rest once those have left."""
        rng, flavors = random.Random(0), range(len(self._case.flavors))
        for _ in range(histories):
            members = [(number, True) for number in numbers]
            earlier = [(number, False) for number in rng.choices(flavors, k=rng.randint(1, 4))]
            cards = copy.copy(self._cards)  # Placement offers cards in no stated order.
            cards.pools = rng.sample(cards.pools, len(cards.pools))
            state = kept = self._empty, cards
            rest = rng.sample(numbers, len(numbers))
            everyone = members + earlier
            count = rng.randint(min(2, len(everyone)), len(everyone))
            for number, stays in rng.sample(everyone, count):
                if after := self._after(state, number, packing):
                    if stays:
                        kept = _with_the_vm_between(state, after, kept)
                        rest.remove(number)
                    state = after
            for number in rest:
                if not (kept := self._after(kept, number, packing)):
                    return False
        return True

    def _after(self, state: Any, number: int, packing: bool) -> Any:
        if (key := (packing, _outline(state), number)) not in self._successors:
            option = "packing_host_numa_cells_allocation_strategy"
            nova.conf.CONF.set_override(option, packing, "compute")
            self._successors[key] = self._boot(state, number)
            nova.conf.CONF.clear_override(option, "compute")
        return self._successors[key]

    def _boot(self, state: Any, number: int) -> Any:
        host, cards, shape = state[0], copy.copy(state[1]), self._case.flavors[number]
        cards.pools = [dict(pool) for pool in cards.pools]
        flavor = objects.Flavor(
            vcpus=shape.vcpus, memory_mb=shape.memory_mb, extra_specs=dict(shape.extra_specs)
        )
        image = objects.ImageMeta(properties=objects.ImageMetaProps())
        policy = hardware.get_pci_numa_policy_constraint(flavor, image)
        wanted = pci_request.get_pci_requests_from_flavor(flavor, policy).requests
        fitted = None
        if guest := hardware.numa_get_constraints(flavor, image):
            limits = objects.NUMATopologyLimits(cpu_allocation_ratio=1, ram_allocation_ratio=1)
            if not (
                fitted := hardware.numa_fit_instance_to_host(
                    host, guest, None, limits, wanted, cards
                )
            ):
                return None
        try:
            cards.apply_requests(wanted, None, fitted and fitted.cells)
        except exception.PciDeviceRequestFailed:
            return None
        return hardware.numa_usage_from_instance_numa(host, fitted), cards, fitted


def _with_the_vm_between(before: Any, after: Any, state: Any) -> Any:
    """The state with that VM too, on the same CPUs and cards."""
    taken, cards = _free_cards(before) - _free_cards(after), copy.copy(state[1])
    pools = (pool | {"count": pool["count"] - taken[pool["address"]]} for pool in cards.pools)
    cards.pools = [pool for pool in pools if pool["count"]]
    return hardware.numa_usage_from_instance_numa(state[0], after[2]), cards


def _free_cards(state: Any) -> collections.Counter[str]:
    return collections.Counter({pool["address"]: pool["count"] for pool in state[1].pools})


def _outline(state: Any) -> object:
    cells = (
        (c.cpu_usage, c.memory_usage, frozenset(c.pinned_cpus), *(p.used for p in c.mempages))
        for c in state[0].cells
    )
    return *cells, *_free_cards(state).items()

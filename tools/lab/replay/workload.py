"""Seeded CPU and GPU leases, and a pool that is too tight for them all."""

import random
from collections.abc import Mapping
from dataclasses import dataclass

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU
from tools.lab.hosts import LabHost, paper_host
from tools.lab.settings import PCI_GPU

KINDS = ("cpu", "counted", "passthrough", "vgpu")
"""``counted`` GPUs are a class on the root provider, the only kind that stock Blazar counts."""
_GPU_HOST = {VCPU: 8, "PCPU": 24, MEMORY_MB: 65536, DISK_GB: 320}
_CELLS = {"cells": 2, "threads": 2, "pages": [[1048576, 24]]}
_CLASSES = {"counted": "CUSTOM_GPU", "passthrough": PCI_GPU, "vgpu": "VGPU"}
_LEASES_PER_HOUR = 6

HOSTS = (
    *(paper_host(f"cpu-{number}") for number in (1, 2, 3)),
    *(
        LabHost(
            f"{kind}-{number}",
            _GPU_HOST | {name: 4},
            traits=[f"CUSTOM_{kind.upper()}_HOST"],
            numa=_CELLS,
        )
        for kind, name in _CLASSES.items()
        for number in (1, 2)
    ),
)


@dataclass(frozen=True)
class Flavor:
    kind: str
    vcpus: int
    gpus: int = 0

    @property
    def size(self) -> tuple[int, int, int]:
        return self.vcpus, 2048 * self.vcpus, 10 * self.vcpus

    @property
    def extra_specs(self) -> Mapping[str, str]:
        if self.kind == "cpu":
            return {}
        cells = {"hw:cpu_policy": "dedicated", "hw:mem_page_size": "large"}
        cells |= {"hw:numa_nodes": "2"} if self.gpus > 2 else {}
        if self.kind == "passthrough":
            # The trait lets stock Blazar find the hosts, although it cannot count their cards.
            trait = {"trait:CUSTOM_PASSTHROUGH_HOST": "required"}
            return {"pci_passthrough:alias": f"gpu:{self.gpus}", **trait, **cells}
        return {f"resources:{_CLASSES[self.kind]}": str(self.gpus), **cells}


@dataclass(frozen=True)
class Lease:
    flavor: Flavor
    amount: int
    start: int
    end: int
    """In hours, as is the start."""

    @property
    def gpu_hours_per_vm(self) -> int:
        return self.flavor.gpus * (self.end - self.start)


def _flavor(rng: random.Random) -> Flavor:
    [kind] = rng.choices(KINDS, weights=(2, 1, 1, 1))
    if kind == "cpu":
        return Flavor(kind, rng.choice((2, 4, 8)))
    gpus = 1 if kind == "vgpu" else rng.choice((1, 1, 1, 2, 2, 4))
    return Flavor(kind, gpus * rng.choice((4, 6)), gpus)


def generate(count: int, seed: int) -> list[Lease]:
    """In the order of booking. More leases span more hours, so the pool is always as tight."""
    rng = random.Random(seed)
    leases = []
    for _ in range(count):
        start = rng.randrange(1 + count // _LEASES_PER_HOUR)
        amount = rng.choice((1, 1, 1, 2))
        leases.append(Lease(_flavor(rng), amount, start, start + rng.randint(2, 12)))
    return leases

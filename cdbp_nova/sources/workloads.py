"""The paper's synthetic workloads: its eight VM sizes in turn, with random whole-second times."""

import itertools
import random

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU, Request

VM_SIZES = tuple(
    {VCPU: vcpus, MEMORY_MB: round(memory_gb * 1024), DISK_GB: disk_gb}
    for vcpus, memory_gb, disk_gb in (
        (1, 3.75, 4),
        (2, 7.5, 32),
        (4, 15, 80),
        (2, 3.75, 32),
        (4, 7.5, 80),
        (8, 15, 160),
        (2, 15.25, 32),
        (4, 30.5, 80),
    )
)
LAST_ARRIVAL = 240
MEAN_DURATION = 360
DURATION_DEVIATION = 60
WORKLOAD_III_VMS = 160


def workload_ii(vms: int, seed: int) -> tuple[Request, ...]:
    """Workload II varies the number of VMs, from 24 to 336 in the paper."""
    return workload_iii(LAST_ARRIVAL, MEAN_DURATION, seed, vms)


def workload_iii(
    last_arrival: float, mean_duration: float, seed: int, vms: int = WORKLOAD_III_VMS
) -> tuple[Request, ...]:
    """Workload III varies b of the arrivals, U(0, b), and the mean of the durations, N(mu, 60^2).

    The paper takes each from 60 to 420. A duration drawn below one second becomes one second.
    """
    generator = random.Random(seed)
    requests = []
    for number, size in zip(range(vms), itertools.cycle(VM_SIZES)):
        start = round(generator.uniform(0, last_arrival))
        duration = max(1, round(generator.gauss(mean_duration, DURATION_DEVIATION)))
        requests.append(Request(f"vm{number}", size, start, start + duration))
    return tuple(requests)

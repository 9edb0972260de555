"""The filter and weigher beside Nova's default ones, on 1,000 hosts and 100,000 slots.

Each host has eight GPU providers of two types, and one reservation in ten takes a vGPU.
Both run in Nova's own handlers, on the same hosts and requests, in turn. The store is a SQLite
file, and Nova's databases are the harness's.

It fails if we take longer than Nova, or 1.5 times as long after a new plan, or add 100 MB. A
worker's first request is not judged.
"""

import argparse
import collections
import concurrent.futures
import itertools
import multiprocessing
import pathlib
import random
import re
import sys
import tempfile
import time
import uuid

from tools.harness import PROJECT, Cloud
from tools.harness.specs import request_spec

# isort: split
from nova.scheduler.host_manager import HostState
from oslo_utils import timeutils

from cdbp_nova.model import Host, HostType, Plan, Pool, Problem, Request, Result
from cdbp_nova.report.text import table
from cdbp_nova.rules.demand import Demand, Flavor
from cdbp_nova.rules.devices import DeviceKinds
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import HostTree, Provider, Supply
from cdbp_nova.store import Claim, Node, Publication, Store
from cdbp_nova.store.claims import Edit

NOW = 1_900_000_000
NODE = HostType("host", {"VCPU": 256, "MEMORY_MB": 256 * 1024, "DISK_GB": 2560})
GPUS = [Provider.of({"VGPU": Supply(4, 4)}, [trait]) for trait in ["CUSTOM_A", "CUSTOM_B"] * 4]
TREE = HostTree((*HostTree.plain(NODE).providers, *GPUS))
GPU_SPECS = {"resources1:VGPU": "1", "trait1:CUSTOM_A": "required"}
MOST_AFTER_NEW_PLAN = 1.5
SIZE = {"VCPU": 2, "MEMORY_MB": 2048, "DISK_GB": 20}
RUNNING_PER_HOST = 10
BUILDS_IN_FLIGHT = 5
BATCH_HOSTS = 100
BATCHES = (100, 1000)
MOST_MEGABYTES = 100


def running_vm(host: int, number: int) -> str:
    return str(uuid.UUID(int=host * 1000 + number))


def publish(url: str, hosts: int, slots: int) -> None:
    """A reservation for each slot, at random times over a month; two on each host are open now."""
    rng = random.Random(0)
    requests, assignments, claims = [], {}, []
    devices = Demand.of_flavor(Flavor(0, 0, 0, GPU_SPECS), NovaSettings()).devices
    kinds = DeviceKinds.of([TREE], devices)
    with_gpu = kinds.size(SIZE | {"VGPU": 1}, devices)
    for host, number in itertools.product(range(hosts), range(slots // hosts)):
        name, id_ = f"host-{host}", f"{host:08}-0000-4000-8000-{number:012}"
        start = NOW + rng.uniform(0, 30 * 86400) * (1 if number > RUNNING_PER_HOST + 1 else -1)
        end = max(start, NOW) + rng.uniform(3600, 5 * 86400)
        size = with_gpu if number > RUNNING_PER_HOST and number % 10 == 1 else SIZE
        requests.append(Request(id_, size, start, end, project_id=PROJECT))
        assignments[id_] = (name,)
        if 0 < number <= RUNNING_PER_HOST:
            vm = running_vm(host, number)
            claims.append(Claim(vm, Node(name, name), SIZE, PROJECT, id_, end, True, True))
    for count in BATCHES:
        requests.append(Request(f"batch-{count}", SIZE, NOW, NOW + 60, count, PROJECT))
        assignments[f"batch-{count}"] = tuple(f"host-{n % BATCH_HOSTS}" for n in range(count))
    trees = {f"host-{host}": TREE for host in range(hosts)}
    pool = kinds.pool(Pool(tuple(Host(name, TREE.host_type) for name in trees)), trees)
    store = Store(url)
    term = store.plans.lead("benchmark")
    if not store.claims.read().claims:
        store.claims.write(lambda turn: turn.write(Edit(claims)))
    result = Result(Problem(tuple(requests), pool), Plan(assignments), 0)
    store.plans.publish(term, Publication(result, kinds=kinds), store.claims.read())


def host_state(number: int) -> HostState:
    state = HostState(f"host-{number}", f"host-{number}", str(uuid.UUID(int=0)))
    state.service = {"disabled": False, "last_seen_up": timeutils.utcnow(), "created_at": None}
    state.vcpus_total, state.total_usable_disk_gb = 256, 2560
    state.total_usable_ram_mb = state.free_ram_mb = 256 * 1024
    state.cpu_allocation_ratio, state.hypervisor_version = 1.0, 1
    state.instances = {running_vm(number, n + 1): None for n in range(RUNNING_PER_HOST)}
    state.num_instances = RUNNING_PER_HOST
    return state


class Race:
    """Seconds by the clock and of CPU, for Nova's plugins and for ours."""

    def __init__(self, manager, states: list[HostState]) -> None:
        self._manager, self.states = manager, states
        filters, weighers = manager.enabled_filters, manager.weighers
        self._plugins = {
            "nova": (filters[:-1], weighers[:-1]),
            "cdbp": (filters[-1:], weighers[-1:]),
        }
        self._building: collections.deque = collections.deque()

    def run(
        self,
        label: str,
        reservations: list[str | None],
        hosts: int,
        count: int = 1,
        gpu: bool = False,
    ) -> list:
        wall, cpu = collections.Counter(), collections.Counter()
        for reservation in reservations:
            hints = {"cdbp_reservation": reservation} if reservation else {}
            spec, states = request_spec(SIZE, hints, count), self.states[:hosts]
            spec.flavor.extra_specs = GPU_SPECS if gpu else {}
            for state in states:
                state.allocation_candidates = [
                    {"allocations": {state.uuid: {}, f"{state.uuid}-{number}": {}}}
                    for number in range(len(GPUS) // 2 if gpu else 1)
                ]
            for index in range(count):
                spec.instance_uuid = str(uuid.uuid4())
                for name, plugins in self._plugins.items():
                    began = time.perf_counter(), time.process_time()
                    best = self._best(*plugins, states, spec, index)
                    wall[name] += time.perf_counter() - began[0]
                    cpu[name] += time.process_time() - began[1]
                if reservation and count == 1 and best.host != f"host-{int(reservation[:8])}":
                    sys.exit(f"{reservation} went to {best.host}")
                self._build(best, spec)
        each = [f"{1000 * cpu[name] / len(reservations):.0f}" for name in self._plugins]
        ratios = [round(times["cdbp"] / times["nova"], 2) for times in (cpu, wall)]
        return [label, hosts, *each, *ratios]

    def _best(self, filters, weighers, states, spec, index: int) -> HostState:
        passed = self._manager.filter_handler.get_filtered_objects(filters, states, spec, index)
        return self._manager.weight_handler.get_weighed_objects(weighers, passed, spec)[0].obj

    def _build(self, state: HostState, spec) -> None:
        state.consume_from_request(spec)
        self._building.append((state, spec.instance_uuid))
        if len(self._building) > BUILDS_IN_FLIGHT:
            built_on, vm = self._building.popleft()
            built_on.instances[vm] = None


def megabytes(field: str) -> float:
    status = pathlib.Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) / 1024


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=1000)
    parser.add_argument("--slots", type=int, default=100_000)
    parser.add_argument("--requests", type=int, default=30, help="of each kind")
    args = parser.parse_args()
    planner = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with tempfile.TemporaryDirectory() as folder, planner, Cloud() as cloud:
        url = f"sqlite:///{folder}/store.sqlite"
        planner.submit(publish, url, args.hosts, args.slots).result()
        cloud.set_time(NOW)
        cloud.start_cdbp_scheduler(url, cdbp={"sweep_interval": 1e6, "store_timeout": 600})
        race = Race(cloud.scheduler.manager.host_manager, [*map(host_state, range(args.hosts))])
        open_now, open_gpus = (
            [f"{host:08}-0000-4000-8000-{number:012}" for host in range(args.requests)]
            for number in (0, RUNNING_PER_HOST + 1)
        )

        pathlib.Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        before = megabytes("VmRSS")
        once = [race.run("first of a worker", [None], args.hosts)]
        rows = [
            race.run("reserved VM", open_now, args.hosts),
            race.run("unreserved VM", [None] * args.requests, args.hosts),
            race.run("reserved GPU VM", open_gpus, args.hosts, gpu=True),
            race.run("unreserved GPU VM", [None] * args.requests, args.hosts, gpu=True),
            *(race.run(f"{n} reserved VMs", [f"batch-{n}"], BATCH_HOSTS, n) for n in BATCHES),
        ]
        planner.submit(publish, url, args.hosts, args.slots).result()
        after_new_plan = race.run("first of a new plan", [None], args.hosts)
        added = megabytes("VmHWM") - before
        failed = "cdbp: unexpected" in cloud.log or "all hosts pass" in cloud.log
    header = ["Request", "Hosts", "Nova, CPU ms", "Ours, CPU ms", "CPU ratio", "Clock ratio"]
    print(table(header, [[str(cell) for cell in row] for row in [*rows, after_new_plan, *once]]))
    print(f"Peak memory added to the worker: {added:.0f} MB")
    failed |= max(after_new_plan[-2:]) > MOST_AFTER_NEW_PLAN
    return int(failed or added >= MOST_MEGABYTES or any(max(row[-2:]) > 1 for row in rows))


if __name__ == "__main__":
    sys.exit(main())

"""The filter and weigher beside Nova's, for VMs of 1, 2, 4 and 8 GPUs on hosts with eight.

Real Placement makes the candidates, under the limits that `cdbp check` advises. Each request runs
through Nova's own scheduler, once while we only observe and once while we choose. It fails if
choosing takes more than twice as long.
"""

import argparse
import collections
import contextlib
import json
import sys
import tempfile
import time
import uuid
from unittest import mock

from tools.harness import PROJECT, Cloud
from tools.harness.specs import request_spec

# isort: split
import nova.conf
from nova.pci import request as pci_request

from cdbp_nova.model import Host, HostType, Plan, Pool, Problem, Request, Result
from cdbp_nova.report.text import table
from cdbp_nova.scheduler.filters import CDBPFilter
from cdbp_nova.scheduler.weights import CDBPWeigher
from cdbp_nova.store import Publication, Store

NOW, CARD = 1_900_000_000, "CUSTOM_PCI_10DE_20B0"
HOST = {"VCPU": 64, "MEMORY_MB": 65536, "DISK_GB": 1000, CARD: 8}
SIZE = {"VCPU": 2, "MEMORY_MB": 2048, "DISK_GB": 20}
SLOTS = {1: (0,) * 8, 2: (1,) * 4, 4: (2, 3), 8: (4, 5)}
"""By the GPUs of a VM, the host of each slot of its reservation."""
MOST_CANDIDATES = 1000


def publish(store: Store, hosts: list[str]) -> None:
    requests = [
        Request(str(n), SIZE | {CARD: n}, NOW, NOW + 60, len(slots), PROJECT)
        for n, slots in SLOTS.items()
    ]
    plan = Plan({str(n): tuple(hosts[at] for at in slots) for n, slots in SLOTS.items()})
    pool = Pool(tuple(Host(name, HostType("host", HOST)) for name in hosts))
    result = Result(Problem(tuple(requests), pool), plan, 0)
    store.plans.publish(store.plans.lead("benchmark"), Publication(result), store.claims.read())


@contextlib.contextmanager
def timed(seconds: collections.Counter[str], **methods: tuple[object, str]):
    def wrapped(name, real):
        def call(*arguments, **keywords):
            began = time.process_time()
            try:
                return real(*arguments, **keywords)
            finally:
                seconds[name] += time.process_time() - began

        return call

    with contextlib.ExitStack() as stack:
        for name, (owner, method) in methods.items():
            stack.enter_context(
                mock.patch.object(owner, method, wrapped(name, getattr(owner, method)))
            )
        yield


def schedule(cloud: Cloud, store: Store, gpus: int) -> tuple[float, float]:
    """CPU seconds of all filtering and weighing, and of ours among that, for one reservation."""
    manager, count = cloud.scheduler.manager, len(SLOTS[gpus])
    spec = request_spec(SIZE, {"cdbp_reservation": str(gpus)}, count)
    spec.flavor.extra_specs = {"pci_passthrough:alias": f"gpu:{gpus}"}
    spec.pci_requests = pci_request.get_pci_requests_from_flavor(spec.flavor)
    spec.generate_request_groups_from_pci_requests()
    uuids = [spec.instance_uuid, *(str(uuid.uuid4()) for _ in range(count - 1))]
    with timed(
        seconds := collections.Counter[str](),
        all=(manager, "_get_sorted_hosts"),
        filter=(CDBPFilter, "filter_all"),
        weigher=(CDBPWeigher, "weigh_objects"),
    ):
        manager.select_destinations(spec.obj_context, spec_obj=spec, instance_uuids=uuids)
    manager._cleanup_allocations(spec.obj_context, uuids)
    store.claims.release(store.claims.read().claims)
    return seconds["all"], seconds["filter"] + seconds["weigher"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=10, help="at least 6")
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    hosts, rows = [f"host-{number}" for number in range(args.hosts)], []
    with tempfile.TemporaryDirectory() as folder, Cloud() as cloud:
        cloud.set_time(NOW)
        placement = cloud.services.placement.fixture.conf_fixture
        placement.config(group="workarounds", optimize_for_wide_provider_trees=True)
        placement.config(
            group="placement",
            max_allocation_candidates=MOST_CANDIDATES,
            allocation_candidates_generation_strategy="breadth-first",
        )
        for name in hosts:
            cloud.add_host(name, HOST)
        store = Store(url := f"sqlite:///{folder}/store.sqlite")
        store.database.upgrade()
        publish(store, hosts)
        filters = [*nova.conf.CONF.filter_scheduler.enabled_filters, "PciPassthroughFilter"]
        cloud.start_cdbp_scheduler(
            url,
            cdbp={"sweep_interval": 1e6, "store_timeout": 600},
            pci={"alias": [json.dumps({"name": "gpu", "resource_class": CARD})]},
            filter_scheduler={
                "pci_in_placement": True,
                "enabled_filters": [*filters, "CDBPFilter"],
            },
        )
        schedule(cloud, store, 1)
        for gpus, slots in SLOTS.items():
            novas, totals = [], []
            for _ in range(args.runs):
                cloud.services.flags(group="cdbp", mode="observe")
                whole, ours = schedule(cloud, store, gpus)
                novas.append(whole - ours)
                cloud.services.flags(group="cdbp", mode="enforce")
                totals.append(schedule(cloud, store, gpus))
            alone, (total, ours) = min(novas), min(totals)
            times = (f"{1000 * seconds:.0f}" for seconds in (alone, total, ours))
            rows.append([str(gpus), str(len(slots)), *times, f"{total / alone:.2f}"])
    header = ["GPUs", "VMs at once", "Nova alone, CPU ms", "With ours", "Ours in that", "Ratio"]
    print(table(header, rows))
    return int(any(float(row[-1]) > 2 for row in rows))


if __name__ == "__main__":
    sys.exit(main())

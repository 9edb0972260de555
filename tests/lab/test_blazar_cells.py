"""The flavors that GPU sites publish, on hosts with NUMA cells. Whatever is accepted must boot."""

import pytest

from tests.lab.leases import only, refusal_of
from tests.lab.test_blazar_devices import assert_no_room, boot_all
from tools.lab.client import flavor_instances, in_minutes
from tools.lab.hosts import LabHost, paper_host
from tools.lab.settings import PCI_GPU
from tools.lab.waiting import wait_for

SIZE = {"VCPU": 8, "PCPU": 48, "MEMORY_MB": 65536, "DISK_GB": 200, PCI_GPU: 4}
CELLS = {"cells": 2, "threads": 2, "pages": [[1048576, 24]]}
HOSTS = (
    paper_host("cpu-1", zone="east"),
    paper_host("cpu-2", zone="west"),
    *(LabHost(name, SIZE, numa=CELLS) for name in ("numa-1", "numa-2")),
)
pytestmark = pytest.mark.lab(hosts=HOSTS, plugins="cdbp")


@pytest.fixture(autouse=True)
def recorded(lab):
    nodes = {host.node for host in HOSTS}
    wait_for(lambda: nodes <= lab.store.topologies.read().keys(), "the scheduler's record")


def pinned(lab, vcpus, amount=1, gpus=0, gigabytes=1, **specs):
    specs = {f"hw:{key}": value for key, value in {"cpu_policy": "dedicated", **specs}.items()}
    specs |= {"pci_passthrough:alias": f"gpu:{gpus}"} if gpus else {}
    return flavor_instances(lab.admin.create_flavor(vcpus, 1024 * gigabytes, 1, **specs), amount)


def test_cells_pages_and_cards_are_counted_and_such_leases_move(lab):
    for too_much in (
        pinned(lab, 32),
        pinned(lab, 2, gpus=3),
        pinned(lab, 2, 5, gigabytes=13, mem_page_size="1GB"),
    ):
        status, words = refusal_of(lambda asked=too_much: lab.tenant.create_lease(asked))
        assert status == 500 and "No date will do" in words
    later = {"start": in_minutes(60), "end": in_minutes(120)}
    paged = pinned(lab, 12, gpus=1, gigabytes=12, mem_page_size="large")
    leases = [lab.tenant.create_lease(paged, **later) for _ in range(2)]
    query = (
        "UPDATE blazar.computehost_allocations SET compute_host_id = %s WHERE reservation_id = %s"
    )
    for host, lease in zip(("numa-1", "numa-2"), leases, strict=True):
        lab.sql(query, lab.hosts.blazar_ids()[host], only(lease))
    leases.append(lab.tenant.create_lease(pinned(lab, 48, gpus=4, numa_nodes="2"), **later))
    # One VM on each cell would leave no cell with two cards.
    assert_no_room(lab, pinned(lab, 2, gpus=2), **later)
    leases.append(lab.tenant.create_lease(paged | {"amount": 2}, **later))
    lab.advance(in_minutes(60) - in_minutes(0))
    assert sorted(boot_all(lab, *leases).values()) == [1, 4]


def test_cpu_work_spares_the_gpus_and_a_tenant_books_in_a_zone(lab):
    flavor = lab.admin.create_flavor(4, 1024, 1)
    gpu = lab.tenant.create_lease(pinned(lab, 2, gpus=1))
    west = lab.tenant.create_lease(flavor_instances(flavor, 1) | {"availability_zone": "west"})
    assert lab.allocations()[only(west)] == {"cpu-2": 1}
    query = {"resource_type": "flavor:instance", "flavor_id": flavor, "duration": 10}
    free = lab.tenant.blazar.get("/availability", availability_zone="west", **query)
    assert free["availability"]["free"][0]["amount"] == 3
    rest = lab.other.create_lease(flavor_instances(flavor, 9))
    assert lab.allocations()[only(rest)] == {"cpu-1": 4, "cpu-2": 3, "numa-1": 1, "numa-2": 1}
    assert boot_all(lab, gpu, west)["cpu-2"] == 1

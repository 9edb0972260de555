"""The placement host source against real Nova and Placement."""

import collections

import pytest

from cdbp_nova import conf
from cdbp_nova.rules.occupancy import VM
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from tests.functional.site import HOST_SIZE, NODES
from tools.harness import OTHER_PROJECT, PROJECT

SMALL = {"VCPU": 1, "MEMORY_MB": 512, "DISK_GB": 5}
LARGE = {"VCPU": 2, "MEMORY_MB": 1024, "DISK_GB": 10}
VOLUME = "6ca404f3-d844-4169-bb96-bc792f37de98"  # CinderFixture's bootable one.


@pytest.fixture
def source(site, tmp_path, token):
    path = tmp_path / "cloud.conf"
    path.write_text(site.credentials())
    return PlacementHostSource(conf.load([str(path)]))


def test_a_host_is_known_by_its_nodes_uuid_and_a_vm_until_it_is_deleted(cloud, source):
    hypervisors = cloud.admin.api_get("/os-hypervisors").body["hypervisors"]
    hosts = source.read().pool.hosts
    assert {h.uuid: h.name for h in hosts} == {
        h["id"]: h["hypervisor_hostname"] for h in hypervisors
    }
    assert [(host.type.resources, host.enabled) for host in hosts] == len(NODES) * [
        (HOST_SIZE, True)
    ]

    server = cloud.boot(SMALL, project=OTHER_PROJECT)
    assert source.read().instances == (VM(server.id, NODES[server.host], SMALL, OTHER_PROJECT),)

    cloud.delete(server.id)
    assert source.read().instances == ()


def test_a_vm_that_boots_from_a_volume_takes_no_disk(cloud, source):
    root = {"uuid": VOLUME, "source_type": "volume", "destination_type": "volume", "boot_index": 0}
    cloud.boot(SMALL, imageRef="", block_device_mapping_v2=[root])

    assert [vm.resources for vm in source.read().instances] == [{"VCPU": 1, "MEMORY_MB": 512}]


@pytest.mark.parametrize("action", ["confirmResize", "revertResize"])
def test_a_resized_vm_holds_both_hosts_until_the_move_is_settled(cloud, source, action):
    before = cloud.boot(SMALL)
    source.read()
    after = cloud.act(before.id, "resize", {"flavorRef": cloud.flavor(LARGE)})
    old = VM(before.id, NODES[before.host], SMALL, PROJECT)
    new = VM(before.id, NODES[after.host], LARGE, PROJECT)

    assert sorted(source.read().instances, key=lambda vm: vm.resources["VCPU"]) == [old, new]

    cloud.act(before.id, action)
    assert source.read().instances == (new if action == "confirmResize" else old,)


def test_a_shelved_vm_gives_its_room_back(cloud, source):
    server = cloud.boot(SMALL)
    assert len(source.read().instances) == 1

    cloud.act(server.id, "shelve")

    assert source.read().instances == ()


def test_every_page_of_servers_and_hypervisors_is_read(cloud, source):
    cloud.boot_many(3, SMALL)
    cloud.services.flags(max_limit=2, group="api")
    try:
        inventory = source.read()
    finally:
        cloud.services.flags(max_limit=1000, group="api")

    assert collections.Counter(vm.project_id for vm in inventory.instances) == {PROJECT: 3}
    assert [host.enabled for host in inventory.pool.hosts] == len(NODES) * [True]

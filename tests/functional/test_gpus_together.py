"""VMs that are scheduled together each get a GPU of their planned host."""

import pytest
from nova.scheduler import utils
from nova.scheduler.manager import SchedulerManager

from cdbp_nova.model import Host, HostType, Pool, Request
from tests.functional.site import HOST_SIZE, HOUR, NOW, hint, hosts_of, size
from tests.functional.test_races import all_at_once
from tools.harness import PROJECT

GPU_HOST = HOST_SIZE | {"VGPU": 4}
ONE_GPU = size(1) | {"VGPU": 1}


@pytest.fixture(autouse=True)
def four_slots_on_one_host(site, cloud):
    cloud.add_host("gpu", GPU_HOST)
    site.afterwards(lambda: cloud.remove_host("gpu"))
    request = Request("r", ONE_GPU, NOW, NOW + HOUR, amount=4, project_id=PROJECT)
    site.publish((request, ("gpu",) * 4), pool=Pool((Host("gpu", HostType("gpu", GPU_HOST)),)))


def test_one_request_for_all_of_them(cloud):
    assert hosts_of(cloud.boot_many(4, ONE_GPU, hint("r"))) == {"gpu": 4}


def gpu_specs(site):
    specs = [site.spec(1, hint("r")) for _ in range(4)]
    for spec in specs:
        spec.flavor.extra_specs = {"resources:VGPU": "1"}
    return specs


def test_a_request_for_each_at_the_same_moment(site, cloud):
    assert all_at_once(site, gpu_specs(site), [cloud.scheduler.manager]) == ["gpu"] * 4


def test_no_two_ask_placement_for_the_same_gpu(site, cloud, monkeypatch):
    """Placement would grant it to both if they asked at once. Here no allocation is seen yet."""
    asked = []

    def note(context, client, spec, uuid, candidate, **_):
        asked.append(frozenset(candidate["allocations"]))
        return True

    monkeypatch.setattr(utils, "claim_resources", note)
    workers = [cloud.scheduler.manager, SchedulerManager()]
    assert all_at_once(site, gpu_specs(site), workers) == ["gpu"] * 4
    assert len(set(asked)) == len(asked) == 4

"""Work keeps off the hosts whose GPUs it does not need."""

import pytest

from tests.unit.blazar.site import flavored, vms, whole_host


def add_gpu_host(blazar, name, vcpus=16):
    blazar.add_host(name, vcpus)
    blazar.add_inventory(name, "CUSTOM_GPU", 4)


def gpus(blazar, amount, vcpus=2):
    return flavored(blazar.nova.add_flavor(vcpus, **{"resources:CUSTOM_GPU": "1"}), amount)


@pytest.mark.parametrize("objective", ["hosts", "host-time"])
def test_cpu_work_goes_to_idle_cpu_hosts_rather_than_a_gpu_host_in_use(blazar, objective):
    blazar.set("cdbp_blazar", objective=objective)
    add_gpu_host(blazar, "g")
    blazar.add_hosts(a=8, b=8)
    blazar.book(gpus(blazar, 1))
    assert blazar.hosts(blazar.book(vms(4, amount=3))).keys() == {"a", "b"}
    assert blazar.hosts(blazar.book(gpus(blazar, 3, vcpus=4))) == {"g": 3}


def test_an_operator_may_have_the_fewest_hosts_instead(blazar):
    blazar.set("cdbp_blazar", spare_devices=False)
    add_gpu_host(blazar, "g")
    blazar.add_hosts(a=8)
    blazar.book(gpus(blazar, 1))
    assert blazar.hosts(blazar.book(vms(4))) == {"g": 1}


def test_what_fits_nowhere_else_is_accepted_and_leaves_the_gpus_what_it_can(blazar):
    for name in "gh":
        add_gpu_host(blazar, name)
    blazar.add_hosts(a=4)
    assert blazar.hosts(blazar.book(vms(4, amount=5))) == {"a": 1, "g": 2, "h": 2}
    assert blazar.hosts(blazar.book(gpus(blazar, 8))) == {"g": 4, "h": 4}


def test_healing_spares_them(blazar):
    add_gpu_host(blazar, "g")
    blazar.add_hosts(a=8, b=8)
    blazar.book(gpus(blazar, 1))
    lease = blazar.book_on("a", vms(4))
    blazar.fail("a")
    assert blazar.hosts(lease) == {"b": 1}


def test_a_repack_spares_them(blazar):
    add_gpu_host(blazar, "g", vcpus=6)
    blazar.add_hosts(a=8, b=5, c=5)
    blazar.book(gpus(blazar, 1, vcpus=1))
    leases = [blazar.book_on(host, vms(size)) for host, size in zip("abc", (4, 2, 2), strict=True)]
    leases.append(blazar.book(vms(8)))
    assert not any("g" in blazar.hosts(lease) for lease in leases)


def test_whole_hosts_that_are_drawn_at_random_are_still_the_plain_ones(blazar):
    blazar.set("physical:host", randomize_host_selection=True)
    for name in "ghijkl":
        add_gpu_host(blazar, name)
    blazar.add_hosts(a=64, b=64)
    assert blazar.hosts(blazar.book(whole_host(min=2, max=2))) == {"a": 1, "b": 1}

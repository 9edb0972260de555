"""Where stock Blazar overbooks or refuses in vain, our plugins give the right answer."""

import pytest

from tests.lab.leases import ON_CPU_HOSTS, assert_refused, change, inventories, on, only, remove
from tools.lab import settings
from tools.lab.client import blazar_date, flavor_instances, in_minutes, instances, whole_hosts
from tools.lab.waiting import wait_for

pytestmark = pytest.mark.lab(plugins="cdbp")


def vms(vcpus, amount=1, where=ON_CPU_HOSTS, **more):
    return instances(vcpus, 1024, 1, amount, resource_properties=where, **more)


def test_every_vm_of_an_amount_counts(lab):
    later = in_minutes(60)
    lab.other.create_lease(vms(8, 2, on("cpu-1")), start=later)
    assert_refused(lab, lambda: lab.tenant.create_lease(vms(8, 1, on("cpu-1")), start=later))


def test_two_reservations_of_one_lease_do_not_fill_the_same_host(lab):
    whole = vms(16, 1, on("cpu-1"))
    assert_refused(lab, lambda: lab.tenant.create_lease(whole, whole, start=in_minutes(60)))


def test_a_lease_starts_as_another_ends_on_a_full_host(lab):
    whole, turn = vms(16, 1, on("cpu-1")), in_minutes(120)
    lab.other.create_lease(whole, start=in_minutes(60), end=turn)
    lab.tenant.create_lease(whole, start=turn)
    assert list(lab.allocations().values()) == [{"cpu-1": 1}] * 2


def test_both_instance_types_share_a_host_in_either_order(lab):
    flavor = flavor_instances(lab.admin.create_flavor(12, 1024, 1))
    order = (flavor, vms(4), vms(4), flavor)
    leases = [lab.tenant.create_lease(each, start=in_minutes(60)) for each in order]
    slots = lab.allocations()
    first, second, third, fourth = (slots[only(lease)] for lease in leases)
    assert first == second != third == fourth
    assert_refused(lab, lambda: lab.tenant.create_lease(vms(1), start=in_minutes(60)))


def test_a_repack_tells_leases_of_one_name_apart(lab):
    later = in_minutes(60)
    first, filler, second = (lab.tenant.create_lease(vms(8), start=later) for _ in range(3))
    remove(lab.tenant, filler)
    assert lab.allocations()[only(first)] != lab.allocations()[only(second)]
    # The first reservation needs the repack. The second is refused, and the repack with it.
    both = vms(16), whole_hosts(hypervisor_properties=ON_CPU_HOSTS)
    assert_refused(lab, lambda: lab.other.create_lease(*both, start=later))
    large = lab.other.create_lease(vms(16), start=later)
    slots = lab.allocations()
    assert first["name"] == second["name"] == large["name"]
    assert slots[only(first)] == slots[only(second)] != slots[only(large)]


def test_a_whole_host_takes_nothing_else_for_its_period(lab):
    start, end = in_minutes(60), in_minutes(120)
    small = lab.tenant.create_lease(vms(4), start=start, end=end)
    whole = whole_hosts(hypervisor_properties=ON_CPU_HOSTS)
    lease = lab.other.create_lease(whole, start=start, end=end)
    assert lab.allocations()[only(lease)] != lab.allocations()[only(small)]
    assert_refused(lab, lambda: lab.tenant.create_lease(vms(13), start=start, end=end))
    after = lab.tenant.create_lease(vms(16, 2), start=end)
    assert lab.allocations()[only(after)] == {"cpu-1": 1, "cpu-2": 1}


def test_an_active_lease_grows_from_two_vms_to_four(lab):
    lease = lab.tenant.wait_for_lease(lab.tenant.create_lease(vms(8, 2))["id"])
    running = [lab.tenant.boot(only(lease))["id"] for _ in range(2)]
    (home,) = set(map(lab.host_of, running))

    def grow(amount):
        change(lab.tenant, lease, reservations=[{"id": only(lease), "amount": amount}])

    assert_refused(lab, lambda: grow(5))
    grow(4)
    assert lab.allocations() == inventories(lab) == {only(lease): {"cpu-1": 2, "cpu-2": 2}}
    (added,) = {lab.host_of(lab.tenant.boot(only(lease))["id"]) for _ in range(2)}
    assert {home, added} == {"cpu-1", "cpu-2"}


def test_an_extension_moves_the_successor_or_is_refused(lab):
    end, longer = in_minutes(60), {"end_date": blazar_date(in_minutes(90))}
    lease = lab.tenant.wait_for_lease(lab.tenant.create_lease(vms(16), end=end)["id"])
    successor, rival = (lab.other.create_lease(vms(16), start=end) for _ in range(2))
    before = lab.allocations()
    assert before[only(successor)] == before[only(lease)]
    assert_refused(lab, lambda: change(lab.tenant, lease, **longer))
    remove(lab.other, rival)
    change(lab.tenant, lease, **longer)
    moved = {only(lease): before[only(lease)], only(successor): before[only(rival)]}
    assert lab.allocations() == moved


def test_leases_work_and_heal_while_the_store_hangs(lab):
    monitor = {"enable_polling_monitor": True, "polling_interval": 1}
    lab.use_plugins("cdbp", {"physical:host": monitor})
    with lab.services.frozen("mariadb-store"):
        flavor = flavor_instances(lab.admin.create_flavor(10, 1024, 1))
        leases = [
            lab.tenant.wait_for_lease(lab.tenant.create_lease(each)["id"])
            for each in (flavor, vms(3, 2))
        ]
        (failed,) = {host for slots in lab.allocations().values() for host in slots}
        (healthy,) = {"cpu-1", "cpu-2"} - {failed}
        lab.hosts.take_down(failed)
        try:
            wait_for(lambda: all(lab.tenant.lease(e["id"])["degraded"] for e in leases), "healing")
        finally:
            lab.hosts.bring_up(failed)
            path = f"/os-hosts/{lab.hosts.blazar_ids()[failed]}"
            wait_for(lambda: lab.admin.blazar.get(path)["host"]["reservable"], "its recovery")
    healed = {only(leases[0]): {healthy: 1}, only(leases[1]): {healthy: 2}}
    assert lab.allocations() == inventories(lab) == healed
    assert {lab.host_of(lab.tenant.boot(only(lease))["id"]) for lease in leases} == {healthy}
    assert settings.SECRET_PREFIX not in lab.services.log("blazar-manager")

"""No slot is lost and none is sold twice, while hosts, services and the manager fail."""

from datetime import timedelta

import pytest

from tests.lab.leases import (
    ON_CPU_HOSTS,
    WITH_THE_MONITOR,
    all_of,
    assert_refused,
    change,
    inventories,
    only,
    started,
    wait_until_reservable,
    words_of,
)
from tools.lab.client import ApiError, flavor_instances, in_minutes, instances
from tools.lab.waiting import wait_for

pytestmark = WITH_THE_MONITOR


@pytest.fixture
def addresses(lab):
    """The lab's Neutron has no networks, and a lease needs none until it starts."""
    for address in ("192.0.2.1", "192.0.2.2"):
        columns = "id, floating_ip_address, floating_network_id, subnet_id"
        lab.sql(
            f"INSERT blazar.floatingips ({columns}) VALUES (%s, %s, 'n', 's')", address, address
        )
    yield lambda *required: {
        "resource_type": "virtual:floatingip",
        "network_id": "n",
        "amount": 1,
        "required_floatingips": list(required),
    }
    for table in ("floatingip_allocations", "required_floatingips", "floatingip_reservations"):
        lab.sql(f"DELETE FROM blazar.{table}")
    lab.sql("DELETE FROM blazar.floatingips")


def test_a_refused_update_leaves_every_reservation_as_it_was(lab, addresses):
    flavor = flavor_instances(lab.admin.create_flavor(1, 512, 1))
    lease = lab.tenant.create_lease(all_of("cpu-1"), addresses(), start=in_minutes(60))
    query = "SELECT * FROM blazar.floatingip_allocations ORDER BY id"
    (held,) = lab.sql(query)
    lab.other.create_lease(all_of("cpu-1"), addresses(held["floatingip_id"]), start=in_minutes(180))
    before = lab.sql(query)
    dates = {"start_date": in_minutes(180), "end_date": in_minutes(240)}
    dates = {name: f"{date:%Y-%m-%d %H:%M}" for name, date in dates.items()}
    assert_refused(lab, lambda: change(lab.tenant, lease, **dates))
    assert lab.sql(query) == before

    lease = lab.tenant.create_lease(instances(1, 256, 1), flavor, start=in_minutes(60))
    (key,) = (r["id"] for r in lease["reservations"] if r["memory_mb"] == 512)
    with pytest.raises(ApiError, match="409"):
        change(
            lab.tenant,
            lease,
            reservations=[{"id": key, "resource_type": "virtual:instance", "amount": 2}],
        )
    now = lab.tenant.lease(lease["id"])
    assert (now["status"], [r["amount"] for r in now["reservations"]]) == ("PENDING", [1, 1])
    assert lab.allocations()[key].total() == 1


def test_a_capability_changes_unless_a_lease_depends_on_it(lab):
    flavor = flavor_instances(lab.admin.create_flavor(1, 512, 1))
    lease = lab.tenant.create_lease(flavor, start=in_minutes(60))
    (host,) = lab.allocations()[only(lease)]
    path = f"/os-hosts/{lab.hosts.blazar_ids()[host]}"
    for disk in ("slow", "fast"):
        assert lab.admin.blazar.put(path, {"disk": disk})["host"]["disk"] == disk
    fast = instances(1, 512, 1, resource_properties='["==", "$disk", "fast"]')
    lab.tenant.create_lease(fast, start=in_minutes(60))
    try:
        with pytest.raises(ApiError, match="409"):
            lab.admin.blazar.put(path, {"disk": "slow"})
    finally:
        lab.sql("DELETE FROM blazar.computehost_extra_capabilities WHERE capability_value = 'fast'")


@pytest.mark.lab(planners=1)
def test_a_lease_is_degraded_while_its_only_host_is_down(lab):
    lease = started(lab, all_of("cpu-1"))
    lab.hosts.take_down("cpu-1")
    wait_for(lambda: "cdbp_degraded_leases 1" in lab.planner_page("planner-1"), "the metric")
    assert lab.tenant.lease(lease["id"])["degraded"]
    assert "lacks 1 of its 1 slot" in lab.cdbp("explain", lease["id"]).stdout
    lab.hosts.bring_up("cpu-1")
    wait_for(lambda: not lab.tenant.lease(lease["id"])["degraded"], "the lease to be whole")
    assert lab.host_of(lab.tenant.boot(only(lease))["id"]) == "cpu-1"


def test_the_room_of_a_vm_on_a_disabled_host_is_not_sold_again(lab):
    lease = started(lab, instances(16, 1024, 1, resource_properties=ON_CPU_HOSTS))
    host = lab.host_of(lab.tenant.boot(only(lease))["id"])
    (spare,) = {"cpu-1", "cpu-2"} - {host}
    lab.hosts.set_enabled(host, False)
    wait_for(lambda: spare in inventories(lab).get(only(lease), ()), "the slot to move")
    lab.hosts.set_enabled(host, True)
    wait_until_reservable(lab, host, True)
    with pytest.raises(ApiError, match="Not enough hosts"):
        lab.other.create_lease(all_of(host))
    wait_for(lambda: inventories(lab).get(only(lease)) == {host: 1}, "the slot to return to its VM")
    assert lab.allocations() == {only(lease): {host: 1}}


def test_slots_go_to_the_empty_survivor_and_not_the_overbooked_one(lab):
    eight = instances(8, 1024, 1, resource_properties='["<=", "$memory_mb", "32768"]')
    leases = [lab.tenant.create_lease(eight, start=in_minutes(30)) for _ in range(3)]
    ids = lab.hosts.blazar_ids()
    for lease, host in zip(leases, ("small-1", "small-2", "small-2"), strict=True):
        query = "UPDATE blazar.computehost_allocations SET compute_host_id = %s"
        lab.sql(f"{query} WHERE reservation_id = %s", ids[host], only(lease))
    lab.hosts.set_enabled("small-1", False)
    wait_for(lambda: "small-1" not in lab.allocations()[only(leases[0])], "the slot to move")
    assert lab.allocations()[only(leases[0])].keys() < {"cpu-1", "cpu-2", "gpu-1"}
    lab.hosts.set_enabled("small-1", True)
    wait_until_reservable(lab, "small-1", True)


def test_a_late_end_frees_the_room_and_one_that_fails_keeps_it_until_it_succeeds(lab):
    late, failing = (started(lab, all_of(host)) for host in ("cpu-1", "cpu-2"))
    _, server = (lab.tenant.boot(only(lease))["id"] for lease in (late, failing))
    # To admission this is a manager that has been down, and has not yet come to the event.
    ago = "UTC_TIMESTAMP() - INTERVAL %s MINUTE"
    query = f"UPDATE blazar.leases SET start_date = {ago}, end_date = {ago} WHERE id = %s"
    lab.sql(query, 70, 10, late["id"])
    lab.other.create_lease(all_of("cpu-1"), start=in_minutes(120))
    lab.advance(timedelta(minutes=70), late["id"])
    lab.tenant.wait_for_lease(late["id"], "TERMINATED")
    lab.other.create_lease(all_of("cpu-1"))

    with lab.services.failing("nova-api", 503):
        lab.advance(timedelta(minutes=70), failing["id"])
        lab.tenant.wait_for_lease(failing["id"], "ERROR")
        with pytest.raises(ApiError, match="No date will do"):
            lab.admin.create_lease(all_of("cpu-2"), start=in_minutes(120))
    wait_for(lambda: lab.tenant.lease(failing["id"])["status"] == "TERMINATED", "the end")
    assert lab.tenant.server(server) is None
    lab.other.create_lease(all_of("cpu-2"))


def test_bookings_go_on_while_a_call_hangs_and_nothing_is_sold_twice(lab):
    with lab.services.frozen("nova-api"), pytest.raises(ApiError) as failure:
        lab.tenant.create_lease(all_of("cpu-1"), start=in_minutes(60))
    assert failure.value.status == 503
    assert "does not answer" in words_of(failure.value)
    lease = lab.other.create_lease(all_of("cpu-1"), start=in_minutes(60))
    assert lab.allocations() == {only(lease): {"cpu-1": 1}}

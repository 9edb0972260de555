"""Nova and Placement come to what the tables say, whatever has happened to them or the manager."""

import itertools

import pytest
from blazar.db import api as db_api
from blazar.manager.exceptions import NotEnoughHostsAvailable

from tests.fake_cloud.keystone import trust_of
from tests.fake_cloud.nova import node_of
from tests.unit.blazar import mishaps
from tests.unit.blazar.site import addresses, date, flavored, only, vms, whole_host

BOTH_KINDS = pytest.mark.parametrize("reservation", [vms(4), whole_host()], ids=["vms", "host"])


def after_a_kill_at_each_step(blazar, lay_out, operation):
    """Yields what ``lay_out`` gave, each time that the next manager has had its turn."""
    for step in itertools.count(1):
        blazar.empty()
        blazar.use_plugins("cdbp")
        story = lay_out()
        with mishaps.killed_at(blazar, step) as killed:
            operation(story)
        if not killed:
            assert step > 5
            return
        blazar.advance_to(blazar.minute + 1, events=False)
        for _ in range(2):
            blazar.recover()
            blazar.advance_to(blazar.minute)
        yield story


def test_an_update_is_wholly_old_or_wholly_new_wherever_the_manager_is_killed(blazar):
    blazar.set("manager", minutes_before_end_lease=2)

    def lay_out():
        blazar.add_hosts(a=8, b=8)
        blazar.add_addresses("192.0.2.1", "192.0.2.2")
        lease = blazar.book(vms(8), addresses())
        blazar.book(vms(8), addresses(required_floatingips=["192.0.2.1"]), start=30, end=40)
        return lease

    seen = set()
    for lease in after_a_kill_at_each_step(
        blazar, lay_out, lambda lease: blazar.update(lease, start=30, end=40, name="new")
    ):
        now = blazar.read(lease)
        times = sorted(f"{event['time']:%M}" for event in now["events"])
        held = *blazar.hosts(lease), *blazar.addresses(lease)
        seen.add((now["status"], now["name"], f"{now['start_date']:%M}", *times, *held))
    assert seen == {
        ("PENDING", "lease", "10", "10", "18", "20", "a", "192.0.2.1"),
        ("PENDING", "new", "30", "30", "38", "40", "b", "192.0.2.2"),
    }


def test_a_creation_leaves_a_whole_lease_or_nothing_wherever_the_manager_is_killed(blazar):
    def lay_out():
        blazar.add_hosts(a=8, b=8)
        return blazar.outside_blazar()

    for empty in after_a_kill_at_each_step(
        blazar, lay_out, lambda _: blazar.book(vms(2, affinity=True), whole_host())
    ):
        for lease in db_api.lease_list():
            assert (lease["status"], blazar.hosts(lease).total()) == ("PENDING", 2)
            blazar.delete(lease)

        assert blazar.outside_blazar() == empty


@BOTH_KINDS
def test_the_next_manager_finishes_a_healing(blazar, reservation):
    def lay_out():
        blazar.add_hosts(a=8, b=8)
        lease = blazar.book_on("a", reservation)
        blazar.advance_to(10)
        db_api.host_update(*blazar.ids("a"), {"reservable": False})
        return lease

    for lease in after_a_kill_at_each_step(blazar, lay_out, lambda _: blazar.monitor("heal")):
        assert blazar.aggregates()[only(lease)] == ["b"]
        assert blazar.boot(lease) and "missing_resources" not in blazar.flags(lease)


@BOTH_KINDS
def test_the_next_manager_finishes_a_start(blazar, reservation):
    def lay_out():
        blazar.add_hosts(a=8)
        return blazar.book(reservation)

    for lease in after_a_kill_at_each_step(blazar, lay_out, lambda _: blazar.advance_to(10)):
        assert (blazar.status(lease), blazar.flags(lease)) == ("ACTIVE", set())
        assert blazar.boot(lease)


@BOTH_KINDS
@pytest.mark.parametrize("second_try", [False, True])
def test_the_next_manager_finishes_an_end(blazar, reservation, second_try):
    def lay_out():
        blazar.add_hosts(a=8)
        lease = blazar.book(reservation)
        blazar.advance_to(10)
        blazar.boot(lease)
        with mishaps.at_step(blazar, 1, lambda: 503):
            blazar.advance_to(20, events=second_try)
        return lease

    def end(_):
        blazar.advance_to(20)
        blazar.recover()

    for lease in after_a_kill_at_each_step(blazar, lay_out, end):
        assert (blazar.status(lease), blazar.nova.servers) == ("TERMINATED", {})
        assert blazar.aggregates() == {"freepool": ["a"]}


def test_a_lease_starts_once_placement_is_back(blazar):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(4))
    blazar.cloud.before.append(("/placement", lambda: 503))
    blazar.advance_to(10)
    assert (blazar.status(lease), blazar.flags(lease)) == (
        "PENDING",
        {"degraded", "missing_resources"},
    )
    blazar.cloud.before.clear()
    blazar.advance_to(11)
    assert (blazar.status(lease), blazar.flags(lease)) == ("ACTIVE", set())
    assert blazar.boot(lease)


def test_a_start_that_the_stock_plugins_gave_up_is_made(blazar):
    blazar.add_hosts(a=8)
    lease, ours = blazar.book(vms(4)), blazar.manager
    blazar.use_plugins("stock")
    blazar.cloud.before.append(("PUT /placement", lambda: 503))
    blazar.advance_to(10)
    assert blazar.status(lease) == "ERROR"
    blazar.cloud.before.clear()
    blazar.manager = ours
    blazar.recover()
    assert blazar.status(lease) == "ACTIVE" and blazar.boot(lease)


def test_both_reservations_end_although_nova_fails_once_at_any_call(blazar):
    for step in itertools.count(1):
        blazar.empty()
        blazar.add_hosts(a=8, b=8)
        lease = blazar.book(vms(2), whole_host())
        blazar.advance_to(10)
        for reservation in lease["reservations"]:
            blazar.boot(lease | {"reservations": [reservation]})
        with mishaps.at_step(blazar, step, lambda: 500) as struck:
            blazar.advance_to(20)
        blazar.recover()
        assert (blazar.status(lease), blazar.nova.servers) == ("TERMINATED", {})
        assert blazar.aggregates() == {"freepool": ["a", "b"]}
        if not struck:
            break


def wreck_everything(blazar, lease):
    blazar.nova.flavors.pop(only(lease), None)
    blazar.nova.groups.clear()
    blazar.placement.classes.clear()
    blazar.placement.remove_provider("blazar_" + node_of("a"))
    del blazar.nova.aggregates.by_id[blazar.nova.aggregates.named(only(lease))["id"]]


def swap_the_host(blazar, lease):
    aggregate = blazar.nova.aggregates.named(only(lease))
    aggregate["hosts"][:], aggregate["metadata"]["blazar:owner"] = ["b"], "other"


def toggle_the_free_pool(blazar, lease):
    blazar.nova.freepool["hosts"][:] = {"a"}.symmetric_difference(blazar.nova.freepool["hosts"])


def revoke_access(blazar, lease):
    for flavor in blazar.nova.flavors.values():
        flavor["projects"], flavor["extra_specs"] = [], {}


@pytest.mark.parametrize("reservation", [vms(4, affinity=True), whole_host()], ids=["vms", "host"])
@pytest.mark.parametrize(
    "meddle", [wreck_everything, swap_the_host, toggle_the_free_pool, revoke_access]
)
@pytest.mark.parametrize("started", [False, True])
def test_a_lease_is_usable_whatever_an_operator_has_done_to_it(
    blazar, reservation, meddle, started
):
    blazar.add_hosts(a=8, b=8)
    theirs = blazar.nova.aggregates.add("theirs", "ab", {"blazar:owner": "anyone"})
    lease = blazar.book_on("a", reservation)
    blazar.advance_to(10 if started else 0)
    meddle(blazar, lease)
    blazar.recover() if started else blazar.advance_to(10)
    assert (blazar.status(lease), blazar.aggregates()[only(lease)]) == ("ACTIVE", ["a"])
    assert blazar.nova.servers[blazar.boot(lease)]["host"] == "a"
    assert len(blazar.nova.groups) == ("affinity" in reservation)
    assert "min" not in reservation or blazar.aggregates()["freepool"] == ["b"]
    assert theirs["hosts"] == ["a", "b"]


@pytest.mark.parametrize("deleted", [False, True])
def test_a_lease_starts_and_ends_although_its_trust_is_dead(blazar, deleted):
    blazar.add_hosts(a=8)
    blazar.add_addresses("192.0.2.1")
    empty, lease = blazar.outside_blazar(), blazar.book(vms(4, affinity=True), addresses())
    blazar.cloud.keystone.dead_trusts.add(trust_of("tenant"))
    blazar.advance_to(10)
    assert blazar.status(lease) == "ACTIVE"
    blazar.delete(lease) if deleted else blazar.advance_to(20)
    assert blazar.outside_blazar() == empty


def test_a_dead_whole_host_is_replaced_by_one_on_which_the_project_can_boot(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("a", whole_host())
    blazar.advance_to(10)
    blazar.boot(lease)
    blazar.fail("a")
    assert blazar.nova.servers[blazar.boot(lease)]["host"] == "b"


@BOTH_KINDS
@pytest.mark.parametrize("reservable", [True, False])
def test_a_host_that_has_left_nova_can_be_deleted_and_its_lease_moves(
    blazar, reservation, reservable
):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("a", reservation)
    db_api.host_update(*blazar.ids("a"), {"reservable": reservable})
    blazar.nova.remove_host("a")
    blazar.delete_host("a")
    blazar.recover()
    assert (blazar.hosts(lease), blazar.flags(lease)) == ({"b": 1}, set())


@BOTH_KINDS
def test_a_lease_whose_host_has_left_nova_unnoticed_starts_on_another(blazar, reservation):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("a", reservation)
    blazar.nova.remove_host("a")
    blazar.advance_to(10)
    assert blazar.nova.servers[blazar.boot(lease)]["host"] == "b"


def test_a_host_in_a_zone_is_never_reserved_as_a_whole(blazar):
    blazar.add_host("a", 8, rack="1")
    blazar.add_host("b", 4)
    blazar.nova.aggregates.add("east", "b", {"availability_zone": "east"})
    assert blazar.hosts(blazar.book(whole_host())) == {"a": 1}
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(vms(1, resource_properties='["==", "$rack", "1"]'))
    with blazar.refusal(NotEnoughHostsAvailable) as refusal:
        blazar.book(whole_host(hypervisor_properties='["==", "$vcpus", "4"]'))
    assert "availability zone" in str(refusal.value)


def test_a_host_that_nova_has_disabled_is_the_last_choice_and_gets_nothing_moved(blazar):
    blazar.add_host("a", 16, ["COMPUTE_STATUS_DISABLED"])
    blazar.add_host("b", 8, rack="1")
    lease = blazar.book(vms(8))
    assert blazar.hosts(lease) == {"b": 1}
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(vms(8, resource_properties='["==", "$rack", "1"]'))
    blazar.fail("b")
    assert (blazar.hosts(lease), "missing_resources" in blazar.flags(lease)) == ({"b": 1}, True)
    assert blazar.hosts(blazar.book(vms(8))) == {"a": 1}


def test_an_ironic_node_that_is_in_use_is_one_host(blazar):
    blazar.add_hosts(a=8)
    blazar.placement.change(node_of("a"))["inventories"].clear()
    blazar.placement.set_inventory(node_of("a"), "CUSTOM_METAL", total=1, max_unit=1, reserved=1)
    blazar.book(whole_host())
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(whole_host())


@pytest.mark.parametrize("minute", [0, 10])
def test_slots_without_a_vm_leave_a_host_that_stock_blazar_overbooked(blazar, minute):
    blazar.add_hosts(a=8)
    blazar.use_plugins("stock")
    leases = blazar.book(vms(4, amount=2)), blazar.book(vms(4))
    blazar.advance_to(minute)
    if minute:
        blazar.boot(leases[0]), blazar.boot(leases[0])
    blazar.use_plugins("cdbp")
    blazar.recover()
    assert [blazar.flags(each) for each in leases] == [set(), set()]
    blazar.add_hosts(b=8)
    blazar.recover()
    blazar.advance_to(10)
    for lease in (leases[1], *[leases[0]] * (0 if minute else 2)):
        blazar.boot(lease)


def test_a_site_may_rename_blazars_aggregates_and_keys(blazar):
    blazar.set("nova", aggregate_freepool_name="idle", blazar_owner="boss")
    blazar.set("physical:host", blazar_az_prefix="held_")
    blazar.nova.freepool["name"] = "idle"
    blazar.add_hosts(a=8)
    lease = blazar.book(whole_host())
    blazar.advance_to(10)
    metadata = {"boss": "tenant", "availability_zone": f"held_{only(lease)}"}
    assert blazar.nova.aggregates.named(only(lease))["metadata"] == metadata
    assert blazar.aggregates()["idle"] == []
    blazar.book(whole_host(), start=20, end=30)
    blazar.delete(lease)
    assert blazar.aggregates()["idle"] == ["a"]


def test_whole_hosts_are_chosen_at_random_on_request(blazar):
    blazar.add_hosts(**dict.fromkeys("abcdefgh", 8))

    def chosen(first):
        periods = ({"start": start, "end": start + 1} for start in range(first, first + 12))
        return {
            host for each in periods for host in blazar.hosts(blazar.book(whole_host(), **each))
        }

    assert chosen(10) == {"a"}
    blazar.set("physical:host", randomize_host_selection=True)
    assert len(chosen(30)) > 1


def test_disk_on_a_sharing_provider_is_found_in_the_default_zone(blazar):
    blazar.set(None, default_schedule_zone="east")
    blazar.add_hosts(a=8)
    zone = blazar.nova.aggregates.add("east", "a", {"availability_zone": "east"})
    blazar.placement.add_provider("ceph", None, ["MISC_SHARES_VIA_AGGREGATE"], DISK_GB=1000)
    del blazar.placement.change(node_of("a"))["inventories"]["DISK_GB"]
    for provider in ("ceph", node_of("a")):
        blazar.placement.change(provider)["aggregates"].append(zone["uuid"])
    assert blazar.hosts(blazar.book(flavored(blazar.nova.add_flavor(1)))) == {"a": 1}


def test_a_failure_that_a_notification_tells_of_is_healed(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("a", vms(4))
    tell = blazar.manager.plugins["physical:host"].monitor.notification_callback
    for binary, host in (("nova-scheduler", "a"), ("nova-compute", "b")):
        service = {"host": "a", "binary": binary, "disabled": True, "forced_down": False}
        tell("service.update", {"nova_object.data": service})
        assert blazar.hosts(lease) == {host: 1}


def test_the_step_before_the_end_runs_once_and_is_told(blazar, notified):
    blazar.add_hosts(a=8)
    blazar.book(vms(4), before_end_date=date(15))
    for minute in (10, 15, 16, 20):
        blazar.advance_to(minute)
    events = [f"lease.event.{name}_lease" for name in ("start", "before_end", "end")]
    assert [event for event, _ in notified] == ["lease.create", *events]


def test_a_start_that_loses_a_deadlock_in_placement_does_not_wait_for_the_next_round(blazar):
    blazar.add_hosts(a=8)
    lease, answers = blazar.book(vms(4)), iter([500])
    blazar.cloud.before.append(("PUT /placement/resource_providers", lambda: next(answers, None)))
    blazar.advance_to(10)
    assert (blazar.status(lease), next(answers, None)) == ("ACTIVE", None)

import pytest
from blazar.db import api as db_api
from blazar.manager.exceptions import CantDeleteHost, NotEnoughHostsAvailable

from cdbp_nova.blazar.repository import allocations
from tests.fake_cloud.nova import node_of
from tests.unit.blazar.site import flavored, only, vms, whole_host

DEGRADED = {"degraded", "missing_resources"}


@pytest.mark.parametrize("by_flavor", [False, True])
def test_an_active_reservation_replaces_only_its_lost_slots(blazar, by_flavor):
    blazar.add_hosts(a=8, b=8, c=8)
    reservation = flavored(blazar.nova.add_flavor(4), 3) if by_flavor else vms(4, amount=3)
    lease = blazar.book_on("aab", reservation)
    blazar.advance_to(10)
    blazar.fail("a")
    assert blazar.hosts(lease) == blazar.slots(only(lease)) == {"b": 2, "c": 1}
    assert blazar.flags(lease) == {"degraded", "resources_changed"}


def test_healing_repacks_before_it_gives_up(blazar, fragmented):
    blazar.add_hosts(c=8)
    lease = blazar.book(vms(8))
    blazar.fail("c")
    first, second = map(blazar.hosts, fragmented)
    assert first == second
    assert (first + blazar.hosts(lease)).keys() == {"a", "b"}
    assert blazar.flags(lease) == set()


def test_a_degraded_lease_can_be_extended_and_gets_the_first_room_that_comes_free(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("aa", vms(4, amount=2))
    other = blazar.book_on("b", vms(4))
    blazar.fail("a")
    assert (blazar.hosts(lease), blazar.flags(lease)) == ({"a": 1, "b": 1}, DEGRADED)
    blazar.update(lease, end=30)
    assert (blazar.hosts(lease)["b"], blazar.flags(lease)) == (1, DEGRADED)
    blazar.delete(other)
    assert (blazar.hosts(lease), blazar.flags(lease)) == ({"b": 2}, set())


@pytest.mark.parametrize("reservation", [vms(4), whole_host()])
def test_a_lease_that_is_extended_after_its_time_was_up_leaves_a_failed_host(blazar, reservation):
    blazar.add_hosts(a=8)
    lease = blazar.book(reservation, start=10, end=20)
    blazar.add_hosts(b=8)
    blazar.advance_to(10)
    blazar.advance_to(20, events=False)
    blazar.fail("a")
    blazar.update(lease, end=30)
    assert blazar.hosts(lease) == {"b": 1}


@pytest.mark.parametrize("plugins", ["cdbp", "stock hosts"])
@pytest.mark.parametrize("reservation", [vms(4, amount=2), whole_host()])
def test_a_lease_has_its_slots_when_its_only_host_is_back(blazar, plugins, reservation):
    blazar.use_plugins(plugins)
    blazar.add_hosts(a=8)
    lease = blazar.book(reservation)
    blazar.advance_to(10)
    before = blazar.hosts(lease), blazar.outside_blazar()
    blazar.fail("a")
    assert blazar.flags(lease) == DEGRADED
    blazar.revive("a")
    assert (blazar.hosts(lease), blazar.outside_blazar()) == before
    assert blazar.flags(lease).isdisjoint(DEGRADED)


def test_slots_that_an_earlier_healing_dropped_come_back(blazar):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(4, amount=2))
    blazar.advance_to(10)
    allocations.write({only(lease): ()})
    blazar.placement.change("blazar_" + node_of("a"))["inventories"].clear()
    db_api.reservation_update(only(lease), {"missing_resources": True})
    blazar.recover()
    assert blazar.hosts(lease) == blazar.slots(only(lease)) == {"a": 2}


def test_the_room_of_a_vm_on_a_disabled_host_is_not_sold_and_its_slot_returns(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("a", vms(8))
    blazar.advance_to(10)
    blazar.boot(lease, "a")
    blazar.fail("a")
    assert blazar.hosts(lease) == {"b": 1}
    blazar.revive("a")
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(vms(8))
    blazar.recover()
    assert blazar.hosts(lease) == blazar.slots(only(lease)) == {"a": 1}
    assert blazar.hosts(blazar.book(vms(8))) == {"b": 1}


@pytest.mark.parametrize("deleted", [True, False])
def test_a_former_host_keeps_an_inventory_only_for_the_vms_on_it(blazar, deleted):
    blazar.add_hosts(a=8, b=8)
    empty = blazar.outside_blazar()
    lease = blazar.book_on("aa", vms(4, amount=2))
    blazar.advance_to(10)
    server = blazar.boot(lease, "a")
    blazar.fail("a")
    assert blazar.slots(only(lease)) == {"a": 1, "b": 2}
    if deleted:
        blazar.nova.remove_server(server)
        blazar.recover()
        assert blazar.slots(only(lease)) == {"b": 2}
    blazar.advance_to(20)
    assert (blazar.slots(only(lease)), blazar.outside_blazar()) == ({}, empty)


@pytest.mark.parametrize("minute", [0, 10])
@pytest.mark.parametrize("hosts", ["aa", "ab"])
def test_an_overbooked_survivor_does_not_keep_slots_from_an_empty_one(blazar, minute, hosts):
    blazar.add_hosts(a=8, b=8, c=8, d=8)
    lease = blazar.book_on(hosts, vms(4, amount=2))
    for _ in range(2):
        blazar.book_on("b", vms(8))
    blazar.advance_to(minute)
    blazar.fail("d", "a")
    assert blazar.hosts(lease)["c"] >= hosts.count("a")
    assert blazar.flags(lease).isdisjoint({"missing_resources"})


def test_slots_of_which_placement_could_not_be_told_are_given_later(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("a", vms(8))
    blazar.advance_to(10)
    blazar.cloud.before.append(("PUT /placement", lambda: 503))
    blazar.fail("a")
    assert blazar.flags(lease) >= DEGRADED
    blazar.cloud.before.clear()
    blazar.recover()
    assert blazar.slots(only(lease)) == {"b": 1}
    assert blazar.flags(lease) == {"degraded", "resources_changed"}


def test_a_lease_starts_though_its_failed_host_has_left_nova(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("ab", vms(8, amount=2))
    blazar.fail("a")
    blazar.nova.remove_host("a")
    blazar.advance_to(10)
    assert (blazar.slots(only(lease)), blazar.flags(lease)) == ({"b": 1}, DEGRADED)


def test_a_failed_host_can_be_deleted_and_its_slots_go_to_its_successor(blazar):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(8))
    with blazar.refusal(CantDeleteHost):
        blazar.delete_host("a")
    blazar.fail("a")
    blazar.delete_host("a")
    blazar.add_hosts(b=8)
    blazar.recover()
    assert (blazar.hosts(lease), blazar.flags(lease)) == ({"b": 1}, set())


def test_an_affinity_group_is_healed_onto_one_host(blazar):
    blazar.add_hosts(a=8, b=4, c=8)
    lease = blazar.book_on("aa", vms(4, amount=2, affinity=True))
    blazar.advance_to(10)
    blazar.fail("a")
    assert blazar.slots(only(lease)) == {"c": 2}


def test_a_distant_reservation_moves_at_once_or_is_marked_at_once(blazar):
    blazar.add_hosts(a=8, b=8)
    period = {"start": 50_000, "end": 50_010}
    first, second = (blazar.book_on("a", vms(4), **period) for _ in range(2))
    blazar.book_on("b", vms(4), **period)
    blazar.fail("a")
    outcomes = [("".join(blazar.hosts(each)), blazar.flags(each)) for each in (first, second)]
    assert sorted(outcomes) == [("a", DEGRADED), ("b", set())]

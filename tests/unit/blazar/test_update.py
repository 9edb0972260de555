import pytest
from blazar.db import api as db_api
from blazar.manager import exceptions

from tests.unit.blazar.site import (
    addresses,
    flavored,
    id_of,
    only,
    vms,
    whole_host,
)


def assert_refused(blazar, lease, *changes, error=exceptions.NotEnoughHostsAvailable, **period):
    with blazar.refusal(error):
        blazar.update(lease, *changes, **period)


def test_an_active_lease_grows_and_its_running_slots_stay(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("bb", vms(4, amount=2))
    blazar.advance_to(10)
    assert_refused(blazar, lease, {"id": only(lease), "amount": 5})
    updated = blazar.update(lease, {"id": only(lease), "amount": 4})
    assert updated["reservations"][0]["amount"] == 4
    assert blazar.hosts(lease) == blazar.slots(only(lease)) == {"a": 2, "b": 2}


@pytest.mark.parametrize("by_flavor", [False, True])
def test_the_vms_of_an_active_lease_keep_their_size(blazar, by_flavor):
    blazar.add_hosts(a=8)
    lease = blazar.book(flavored(blazar.nova.add_flavor(4)) if by_flavor else vms(4))
    blazar.advance_to(10)
    change = {"id": only(lease), "vcpus": 1}
    assert_refused(blazar, lease, change, error=exceptions.CantUpdateParameter)


def test_an_unknown_property_is_refused_with_nothing_altered(blazar):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(1))
    change = {"id": only(lease), "resource_properties": '["==", "$colour", "red"]'}
    assert_refused(blazar, lease, change, error=exceptions.MalformedRequirements)


@pytest.mark.parametrize("by_flavor", [False, True])
def test_an_extension_moves_the_successor_or_is_refused(blazar, by_flavor):
    blazar.add_hosts(a=8)
    lease = blazar.book(flavored(blazar.nova.add_flavor(8)) if by_flavor else vms(8))
    successor = blazar.book(vms(8), start=20, end=30)
    blazar.advance_to(10)
    assert_refused(blazar, lease, end=21)
    blazar.add_hosts(b=8)
    blazar.update(lease, end=21)
    assert (blazar.hosts(lease), blazar.hosts(successor)) == ({"a": 1}, {"b": 1})


def test_a_pending_lease_moves_to_new_dates_and_frees_the_old(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("aa", vms(4, amount=2))
    other = blazar.book_on("a", vms(8), start=30, end=40)
    blazar.update(lease, start=30, end=40)
    assert (blazar.hosts(lease), blazar.hosts(other)) == ({"b": 2}, {"a": 1})
    assert blazar.hosts(blazar.book(vms(8, amount=2))) == {"a": 1, "b": 1}


def test_one_reservation_grows_into_what_its_sibling_gives_up(blazar):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(1, amount=2), vms(6))
    small, large = id_of(lease, vcpus=1), id_of(lease, vcpus=6)
    assert_refused(blazar, lease, {"id": small, "amount": 6}, {"id": large, "vcpus": 3})
    blazar.update(lease, {"id": small, "amount": 6}, {"id": large, "vcpus": 2})
    assert blazar.hosts(lease) == {"a": 7}
    assert blazar.nova.flavors[large]["vcpus"] == 2


def test_a_shorter_lease_needs_no_room(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book(vms(8))
    blazar.book_on("a", vms(8))
    assert blazar.update(lease, end=15)["end_date"].minute == 15
    assert blazar.hosts(lease) == {"a": 1}


def test_a_growth_of_which_placement_could_not_be_told_stands_and_is_finished(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("a", vms(8))
    blazar.advance_to(10)
    blazar.cloud.before.append(("PUT /placement", lambda: 503))
    assert blazar.update(lease, {"id": only(lease), "amount": 2})["degraded"]
    blazar.cloud.before.clear()
    blazar.recover()
    assert (blazar.slots(only(lease)), blazar.flags(lease)) == ({"a": 1, "b": 1}, set())


@pytest.mark.parametrize("plugins", ["cdbp", "stock hosts"])
def test_a_whole_host_gives_back_what_it_gained_when_its_sibling_is_refused(blazar, plugins):
    blazar.use_plugins(plugins)
    blazar.add_hosts(a=8, b=8, c=8)
    lease = blazar.book(vms(8), whole_host())
    blazar.advance_to(10)
    more_hosts = {"id": id_of(lease, min=1), "min": 2, "max": 2}
    assert_refused(blazar, lease, more_hosts, {"id": id_of(lease, vcpus=8), "amount": 2})


def test_a_floating_ip_stays_when_its_sibling_is_refused(blazar):
    blazar.add_hosts(a=8)
    blazar.add_addresses("192.0.2.1", "192.0.2.2")
    lease = blazar.book(vms(8), addresses())
    blazar.book(addresses(required_floatingips=["192.0.2.2"]))
    blazar.book(vms(8), addresses(required_floatingips=["192.0.2.1"]), start=30, end=40)
    assert_refused(blazar, lease, start=30, end=40)


def test_an_active_lease_gives_a_floating_ip_back_when_its_sibling_is_refused(blazar):
    blazar.add_hosts(a=8)
    blazar.add_addresses("192.0.2.1", "192.0.2.2", "192.0.2.3")
    lease = blazar.book(vms(8), addresses())
    blazar.advance_to(10)
    more = ({"id": r["id"], "amount": 2} for r in lease["reservations"])
    assert_refused(blazar, lease, *more)
    assert blazar.cloud.neutron.addresses.keys() == {"192.0.2.1"}


@pytest.mark.parametrize("reservation", [addresses(), whole_host()])
def test_a_lease_that_moves_and_grows_gets_nothing_twice(blazar, reservation):
    blazar.use_plugins("stock hosts")
    blazar.add_hosts(a=8, b=8)
    blazar.add_addresses("192.0.2.1", "192.0.2.2")
    lease = blazar.book(reservation)
    blazar.book(reservation, start=15, end=25)
    more = {"amount": 2} if "amount" in reservation else {"min": 2, "max": 2}
    blazar.update(lease, {"id": only(lease), **more}, start=30, end=40)
    held = [*blazar.hosts(lease).elements(), *blazar.addresses(lease)]
    assert len(held) == len(set(held)) == 2


def test_a_flavors_amount_stays_though_the_request_calls_it_by_another_type(blazar):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(1), vms(1), vms(1), flavored(blazar.nova.add_flavor(2)))
    change = {"id": id_of(lease, vcpus=2), "resource_type": "virtual:instance", "amount": 2}
    assert_refused(blazar, lease, change, error=exceptions.CantUpdateParameter)


def test_a_whole_host_does_not_land_on_its_own_leases_instances(blazar):
    blazar.use_plugins("stock hosts")
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book(vms(1), whole_host())
    taken = db_api.host_allocation_get_all_by_values(reservation_id=id_of(lease, min=1))
    blazar.book_on([blazar.names[taken[0]["compute_host_id"]]], vms(1), start=30, end=40)
    blazar.update(lease, start=30, end=40)
    assert blazar.hosts(lease) == {"a": 1, "b": 1}


def test_a_lease_can_be_ended_in_its_first_minute(blazar):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(8))
    blazar.advance_to(10)
    blazar.update(lease, end=10)
    blazar.advance_to(10)
    assert blazar.status(lease) == "TERMINATED"


def test_an_extension_needs_room_for_a_vm_that_has_lost_its_slot(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("a", vms(8))
    blazar.advance_to(10)
    blazar.boot(lease, "a")
    blazar.fail("a")
    blazar.revive("a")
    blazar.book(vms(8, resource_properties='["==", "$service_name", "a"]'), start=20, end=30)
    assert_refused(blazar, lease, end=21)

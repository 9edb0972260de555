"""Each path on which a server can be deleted, and each on which it must not be."""

import contextlib
import datetime

import pytest
from blazar.db import api as db_api
from blazar.manager.exceptions import NotEnoughHostsAvailable

from tests.unit.blazar import mishaps
from tests.unit.blazar.site import ORIGIN, addresses, flavored, only, vms, whole_host

BOTH_KINDS = pytest.mark.parametrize("reservation", [vms(4), whole_host()], ids=["vms", "host"])
PREEMPTIBLE = {"blazar:preemptible": "true"}


def running(blazar, reservation, **period):
    lease = blazar.book_on("a", reservation, **period)
    blazar.advance_to(10)
    return lease, blazar.boot(lease)


def by_its_date(blazar, lease):
    blazar.advance_to(20)


def by_deletion(blazar, lease):
    with contextlib.suppress(Exception):
        blazar.delete(lease)


def by_an_update_to_now(blazar, lease):
    blazar.advance_to(12)
    blazar.update(lease, end=12)
    blazar.advance_to(12)


def by_a_second_try(blazar, lease):
    with mishaps.at_step(blazar, 1, lambda: 503):
        blazar.advance_to(20)
    assert blazar.status(lease) == "ERROR"
    blazar.recover()


def by_the_next_manager(blazar, lease):
    with mishaps.killed_at(blazar, 3):
        blazar.advance_to(20)
    assert blazar.status(lease) == "TERMINATING"
    blazar.advance_to(21)
    blazar.recover()


@BOTH_KINDS
@pytest.mark.parametrize(
    "end", [by_its_date, by_deletion, by_an_update_to_now, by_a_second_try, by_the_next_manager]
)
def test_an_end_deletes_the_leases_own_servers_and_no_other(blazar, reservation, end):
    blazar.add_hosts(a=8, b=8)
    sibling = blazar.book_on("b", vms(2), end=60)
    lease, _ = running(blazar, reservation)
    flavor = blazar.nova.add_flavor(1) if "min" in reservation else only(lease)
    spared = {
        blazar.nova.put("a", flavor, "other"),
        blazar.boot(sibling),
        blazar.nova.put("a", only(sibling), "tenant"),
        blazar.force("b", project="tenant"),
    }
    end(blazar, lease)
    assert blazar.nova.servers.keys() == spared


def test_a_whole_host_with_a_guests_server_is_neither_sold_nor_cleared(blazar):
    blazar.add_hosts(a=8)
    lease, _ = running(blazar, whole_host())
    guest = blazar.force("a")
    blazar.advance_to(20)
    blazar.recover()
    assert (blazar.status(lease), list(blazar.nova.servers)) == ("ERROR", [guest])
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(vms(1), start=30, end=40)
    blazar.nova.remove_server(guest)
    blazar.recover()
    assert (blazar.status(lease), blazar.aggregates()) == ("TERMINATED", {"freepool": ["a"]})


def test_a_whole_host_that_is_disabled_for_a_while_is_not_sold_beside_its_server(blazar):
    blazar.add_hosts(a=8, b=8)
    lease, server = running(blazar, whole_host())
    blazar.fail("a")
    assert (blazar.hosts(lease), blazar.aggregates()[only(lease)]) == ({"b": 1}, ["a", "b"])
    blazar.nova.down.clear()
    db_api.host_update(*blazar.ids("a"), {"reservable": True})
    with blazar.acting_as("other"):
        with blazar.refusal(NotEnoughHostsAvailable):
            blazar.book(vms(1), end=30)
        blazar.recover()
        assert (blazar.hosts(lease), blazar.aggregates()[only(lease)]) == ({"a": 1}, ["a"])
        other = blazar.book(vms(1), end=30)
    blazar.advance_to(11)
    survivor = blazar.boot(other)
    blazar.advance_to(20)
    assert list(blazar.nova.servers) == [survivor] != [server]


@BOTH_KINDS
@pytest.mark.parametrize("successor", [vms(8), whole_host()], ids=["vms", "host"])
@pytest.mark.parametrize("spare_host", [False, True])
def test_a_lease_waits_or_moves_while_its_predecessor_has_not_left(
    blazar, reservation, successor, spare_host
):
    blazar.add_hosts(a=8, **({"b": 8} if spare_host else {}))
    first, server = running(blazar, reservation)
    with blazar.acting_as("other"):
        second = blazar.book_on("a", successor, start=20, end=40)
    blazar.nova.undeletable.add(server)
    blazar.advance_to(20)
    outcome = ("ACTIVE", {"b": 1}) if spare_host else ("PENDING", {"a": 1})
    assert (blazar.status(second), blazar.hosts(second)) == outcome
    assert ("missing_resources" in blazar.flags(second)) != spare_host
    kept = [blazar.boot(second)] if spare_host else []
    blazar.nova.undeletable.clear()
    blazar.delete(first)
    blazar.advance_to(21)
    assert (blazar.status(second), list(blazar.nova.servers)) == ("ACTIVE", kept)
    assert "missing_resources" not in blazar.flags(second)


@BOTH_KINDS
@pytest.mark.parametrize("shelved", [False, True])
def test_a_cell_that_is_down_is_not_taken_for_no_servers(blazar, reservation, shelved):
    blazar.add_host("a", 8, cell="far")
    blazar.add_host("b", 8)
    lease, server = running(blazar, reservation)
    if shelved:
        blazar.placement.release(server)
    blazar.nova.down_cells.add("far")
    blazar.advance_to(20)
    blazar.recover()
    assert blazar.status(lease) == "ERROR"
    assert "min" in reservation or only(lease) in blazar.nova.flavors
    blazar.nova.down_cells.clear()
    blazar.recover()
    assert (blazar.status(lease), blazar.nova.servers) == ("TERMINATED", {})


def test_a_cell_that_is_down_does_not_stop_the_end_of_a_project_that_has_nothing_there(blazar):
    blazar.add_host("a", 8)
    blazar.add_host("b", 8, cell="far")
    lease, _ = running(blazar, vms(4))
    blazar.force("b")
    blazar.nova.down_cells.add("far")
    blazar.advance_to(20)
    assert blazar.status(lease) == "TERMINATED"


@BOTH_KINDS
def test_an_empty_answer_from_another_cloud_ends_nothing(blazar, reservation):
    blazar.add_hosts(a=8)
    lease, _ = running(blazar, reservation)
    blazar.cloud.keystone.regions.append("elsewhere")
    blazar.set(None, os_region_name="elsewhere")
    blazar.use_plugins("cdbp")
    blazar.advance_to(20)
    blazar.recover()
    assert (blazar.status(lease), blazar.hosts(lease)) == ("ERROR", {"a": 1})


@pytest.mark.parametrize("api_knows_it", [True, False])
def test_every_call_goes_to_the_managers_own_region(blazar, api_knows_it):
    blazar.cloud.keystone.regions.insert(0, "elsewhere")
    blazar.add_hosts(a=8, b=8)
    if not api_knows_it:
        blazar.availability(vms(1), 1)
        blazar.set("keystone_authtoken", region_name="")
        blazar.set(None, os_region_name="")
        blazar.use_plugins("cdbp")
    lease, _ = running(blazar, flavored(blazar.nova.add_flavor(1)))
    blazar.fail("a")
    blazar.recover()
    blazar.advance_to(20)
    assert (blazar.status(lease), blazar.nova.servers) == ("TERMINATED", {})
    search = [] if api_knows_it else ["GET /placement/resource_providers"]
    assert blazar.cloud.calls_elsewhere == search


def test_the_servers_of_a_flavor_that_was_deleted_still_go_with_their_lease(blazar):
    blazar.add_hosts(a=8)
    lease, _ = running(blazar, vms(4))
    del blazar.nova.flavors[only(lease)]
    blazar.advance_to(20)
    assert (blazar.status(lease), blazar.nova.servers) == ("TERMINATED", {})


def test_a_server_that_can_be_restored_stays_so_and_keeps_its_room(blazar):
    blazar.add_hosts(a=4)
    lease, server = running(blazar, vms(4))
    blazar.nova.soft_deletes = True
    blazar.advance_to(20)
    blazar.advance_to(21)
    assert (blazar.status(lease), len(blazar.nova.deleted)) == ("TERMINATED", 1)
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(vms(4), start=30, end=40)
    blazar.nova.remove_server(server)
    blazar.recover()
    assert (blazar.slots(only(lease)), blazar.placement.classes) == ({}, set())


def test_an_end_that_the_stock_plugins_gave_up_long_ago_deletes_nothing(blazar):
    blazar.add_hosts(a=8)
    lease, server = running(blazar, vms(4))
    (end,) = (each for each in lease["events"] if each["event_type"] == "end_lease")
    tried = ORIGIN + datetime.timedelta(minutes=20)
    db_api.event_update(end["id"], {"status": "ERROR", "updated_at": tried})
    db_api.lease_update(lease["id"], {"status": "ERROR"})
    blazar.advance_to(3000)
    for _ in range(2):
        blazar.recover()
    assert (blazar.status(lease), list(blazar.nova.servers)) == ("ERROR", [server])
    blazar.nova.remove_server(server)
    blazar.recover()
    assert blazar.status(lease) == "TERMINATED"


def test_a_whole_host_evicts_preemptible_servers(blazar):
    blazar.add_hosts(a=8)
    server = blazar.force("a", 6, **PREEMPTIBLE)
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(vms(4))
    lease = blazar.book(whole_host())
    blazar.recover()
    assert list(blazar.nova.servers) == [server]
    blazar.advance_to(10)
    assert (blazar.status(lease), blazar.nova.servers) == ("ACTIVE", {})


@pytest.mark.parametrize("spare_host", [False, True])
def test_a_whole_host_evicts_no_other_server(blazar, spare_host):
    blazar.add_hosts(a=8, **({"b": 8} if spare_host else {}))
    lease = blazar.book_on("a", whole_host())
    servers = {blazar.force("a"), blazar.force("a", **PREEMPTIBLE)}
    blazar.advance_to(10)
    assert blazar.nova.servers.keys() == servers
    assert blazar.status(lease) == ("ACTIVE" if spare_host else "PENDING")


def test_healing_and_the_sweep_for_orphans_delete_no_server(blazar):
    blazar.add_hosts(a=8, b=8, c=8, d=8)
    leases = [blazar.book_on("a", vms(4)), blazar.book_on("b", whole_host())]
    blazar.advance_to(10)
    servers = set(map(blazar.boot, leases))
    blazar.fail("a", "b")
    for lease in leases:
        db_api.lease_destroy(lease["id"])
    blazar.recover()
    assert blazar.nova.servers.keys() == servers
    for server in servers:
        blazar.nova.remove_server(server)
    blazar.recover()
    assert (blazar.aggregates(), blazar.placement.classes) == ({"freepool": [*"abcd"]}, set())


def test_a_late_end_takes_no_floating_ip_from_its_successor(blazar):
    blazar.add_addresses("192.0.2.1")
    first = blazar.book(addresses())
    with blazar.acting_as("other"):
        second = blazar.book(addresses(), start=21, end=40)
    blazar.advance_to(10)
    blazar.cloud.neutron.addresses.clear()
    with mishaps.at_step(blazar, 1, lambda: 503):
        blazar.advance_to(21)
    blazar.recover()
    assert list(map(blazar.status, (first, second))) == ["TERMINATED", "ACTIVE"]
    assert blazar.cloud.neutron.addresses["192.0.2.1"]["project_id"] == "other"

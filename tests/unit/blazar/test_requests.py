"""What a tenant may send, when it is judged, and who hears of it."""

import json

import pytest
from blazar import exceptions
from blazar.db import api as db_api
from blazar.manager.exceptions import NotEnoughHostsAvailable

from cdbp_nova.blazar.errors import ServiceBusy
from cdbp_nova.rules.blazar import UNENDED_ONLY
from tests.fake_cloud.nova import node_of
from tests.unit.blazar import mishaps
from tests.unit.blazar.site import addresses, date, flavored, only, vms, whole_host

BY_NAME = json.dumps(["<", "$hypervisor_hostname", "node.b"])


def refused(blazar, action, code):
    with blazar.refusal(exceptions.BlazarException) as refusal:
        action()
    assert refusal.value.code == code
    return str(refusal.value)


def meanwhile(blazar, minute):
    """While the request waits for the lock, the clock moves and the events run."""
    return mishaps.while_waiting_for_the_lock(
        lambda: mishaps.on_another_thread(lambda: blazar.advance_to(minute))
    )


def test_an_extension_that_came_in_time_is_granted_however_long_it_waits(blazar):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(8))
    blazar.advance_to(19)
    server = blazar.boot(lease)
    with meanwhile(blazar, 22) as waited:
        assert blazar.update(lease, end=30)["status"] == "ACTIVE"
    blazar.advance_to(23)
    assert waited and list(blazar.nova.servers) == [server]


def test_a_lease_for_this_minute_is_accepted_although_the_minute_turns(blazar):
    blazar.add_hosts(a=8)
    with meanwhile(blazar, 1) as waited:
        lease = blazar.book(vms(8), start=0)
    blazar.advance_to(1)
    assert waited and blazar.status(lease) == "ACTIVE"


@pytest.mark.parametrize("reservation", [vms(8), whole_host(), addresses()])
def test_a_lease_that_has_started_gets_no_other_start(blazar, reservation):
    blazar.add_hosts(a=8)
    blazar.add_addresses("192.0.2.1")
    lease = blazar.book(reservation)
    blazar.advance_to(10)
    assert "start date" in refused(blazar, lambda: blazar.update(lease, start=15), 400)


@pytest.mark.parametrize(
    "key", ["project_id", "user_id", "trust_id", "status", "events", "id", "x"]
)
def test_an_update_sets_only_what_is_the_tenants(blazar, key):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(8))
    assert key in refused(blazar, lambda: blazar.update(lease, end=15, **{key: "other"}), 400)


@pytest.mark.parametrize(
    "values",
    [
        {"id": "mine"},
        {"degraded": True},
        {"events": [{"event_type": "end_lease", "time": date(999)}]},
        {"events": [{"event_type": "delete_lease", "status": "UNDONE"}]},
        {"events": "none"},
        {"events": [{}] * 501},
        {"name": 5},
    ],
)
def test_a_creation_sets_only_what_is_the_tenants(blazar, values):
    blazar.add_hosts(a=8)
    refused(blazar, lambda: blazar.book(vms(8), **values), 400)


def test_a_reservation_cannot_name_what_blazar_makes_for_it(blazar):
    blazar.add_hosts(a=8)
    first = blazar.book(vms(2, affinity=True))["reservations"][0]
    theirs = {name: first[name] for name in ("id", "aggregate_id", "server_group_id", "flavor_id")}
    with blazar.acting_as("other"):
        before = blazar.everything()
        blazar.delete(blazar.book(vms(2, **theirs)))
    assert blazar.everything() == before


@pytest.mark.parametrize(
    ("reservation", "cause"),
    [
        (flavored("detail"), "no such flavor"),
        (flavored("../os-aggregates"), "no such flavor"),
        (flavored(None), "no such flavor"),
        (vms(1, resource_properties='["<", "$vcpus", "null"]'), "cannot be < null"),
        (vms(1, resource_properties='["<", "$vcpus", "many"]'), "is a number"),
        (vms(1, resource_properties='["==", "$metadata", "1"]'), "no host has $metadata"),
        (whole_host(hypervisor_properties='["==", "$colour", "red"]'), "no host has $colour"),
        (whole_host(before_end="junk"), "before_end"),
        (vms(1, resource_properties='["and",' * 40 + '["==","$vcpus","8"]' + "]" * 40), "nested"),
        (whole_host(resource_properties="[]".ljust(20_000)), "longer than"),
    ],
)
def test_a_bad_reservation_gets_400_and_the_cause_in_bookings_and_questions(
    blazar, reservation, cause
):
    blazar.add_hosts(a=8)
    assert cause in refused(blazar, lambda: blazar.book(reservation), 400)
    assert cause in refused(blazar, lambda: blazar.availability(reservation, 5), 400)


def test_a_reserved_flavor_cannot_be_reserved(blazar):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(1))
    blazar.advance_to(10)
    assert "own flavor" in refused(blazar, lambda: blazar.book(flavored(only(lease))), 400)


@pytest.mark.parametrize("properties", [BY_NAME, '["==", "$owner", "physics"]'])
def test_only_who_may_list_hosts_learns_when_one_is_booked(blazar, properties):
    blazar.add_host("a", 8, owner="physics")
    db_api.resource_property_update("physical:host", "owner", {"private": True})
    lease, asked = (
        blazar.book(vms(8), start=0, end=10),
        whole_host(hypervisor_properties=properties),
    )
    assert "not public" in refused(blazar, lambda: blazar.availability(asked, 5), 400)
    assert "No date is given" in refused(blazar, lambda: blazar.book(asked, start=5), 500)
    own = blazar.book(asked, start=10, end=15)
    blazar.update(lease, end=10), blazar.book(vms(8), start=15)
    assert "No date is given" in refused(blazar, lambda: blazar.update(own, end=16), 500)
    with blazar.acting_as("admin"):
        assert blazar.availability(asked, 5)["earliest_start"] == date(20)


def test_public_properties_and_sizes_may_be_asked_about(blazar):
    blazar.add_host("a", 8, rack="1")
    asked = whole_host(hypervisor_properties='["and", ["==", "$rack", "1"], [">", "$vcpus", "4"]]')
    assert blazar.availability(asked, 5)["earliest_start"] == date(0)


def test_a_refusal_says_that_a_host_is_out_of_service(blazar):
    blazar.add_hosts(a=8, b=4)
    blazar.fail("a")
    assert "out of service" in refused(
        blazar, lambda: blazar.book(vms(8), start=9000, end=9100), 500
    )


def test_a_refusal_names_no_date_that_the_longest_duration_forbids(blazar):
    blazar.set("enforcement", enabled_filters=["MaxLeaseDurationFilter"])
    blazar.use_plugins("cdbp")
    blazar.set("enforcement", max_lease_duration=15 * 60)
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(8))
    blazar.book(vms(8), start=30, end=40)
    assert "No date will do" in refused(blazar, lambda: blazar.book(vms(8), end=26), 500)
    assert date(25) in refused(blazar, lambda: blazar.update(lease, end=35), 500)


def test_a_quota_of_server_groups_is_named(blazar):
    blazar.add_hosts(a=8)
    blazar.nova.group_quota = 0
    assert "quota server_groups" in refused(blazar, lambda: blazar.book(vms(1, affinity=True)), 403)


@pytest.mark.parametrize("name", ["reservable", "vcpus", "Status"])
def test_a_capability_cannot_hide_a_hosts_own_field(blazar, name):
    blazar.add_hosts(a=8)
    assert name in refused(blazar, lambda: blazar.update_host("a", **{name: "0"}), 400)
    values = {"name": "b", "trust_id": "trust", name: "0"}
    refused(
        blazar, lambda: blazar.call("physical:host:create_computehost", host_values=values), 400
    )


def test_the_planners_list_leaves_out_the_leases_that_have_ended(blazar):
    blazar.add_hosts(a=8)
    blazar.book(vms(1), start=0, end=1, name="ended")
    blazar.book(vms(1), name="pending")
    blazar.advance_to(1)
    everything = {each["name"]: each for each in blazar.call("list_leases", query={})}
    assert everything.keys() == {"ended", "pending"}
    assert blazar.call("list_leases", query=UNENDED_ONLY) == [everything["pending"]]
    assert blazar.call("list_leases", project_id="other", query=UNENDED_ONLY) == []


def test_an_enforcement_service_is_not_asked_about_what_has_no_room(blazar, monkeypatch):
    heard = blazar.use_enforcement_service(monkeypatch)
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(8))
    for action in (
        lambda: blazar.book(vms(8)),
        lambda: blazar.update(lease, {"id": only(lease), "amount": 2}),
    ):
        with blazar.refusal(NotEnoughHostsAvailable):
            action()
    assert heard == [("check-create", None, ["a"])]


def test_an_enforcement_service_is_told_when_what_it_approved_fails(blazar, monkeypatch):
    heard = blazar.use_enforcement_service(monkeypatch)
    blazar.add_hosts(a=8, b=8)
    blazar.cloud.before.append(("POST /nova/flavors", lambda: 503))
    with blazar.refusal(ServiceBusy):
        blazar.book(vms(8))
    assert heard == [("check-create", None, ["a"]), ("on-end", None, ["a"])]
    blazar.cloud.before.clear()
    lease = blazar.book(vms(8))
    heard.clear()
    rival = mishaps.while_waiting_for_the_lock(
        lambda: mishaps.on_another_thread(lambda: blazar.book(vms(8)))
    )
    with rival, pytest.raises(NotEnoughHostsAvailable):
        blazar.update(lease, {"id": only(lease), "amount": 2})
    assert (heard[0], heard[-1]) == (
        ("check-update", ["a"], ["a", "b"]),
        ("check-update", ["a", "b"], ["a"]),
    )


def test_enforcement_and_the_bus_see_the_hosts_of_a_lease_that_we_move(
    blazar, monkeypatch, notified
):
    heard = blazar.use_enforcement_service(monkeypatch)
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book(vms(4))
    blazar.fail("a")
    event, payload = notified[-1]
    assert (event, payload["reservations"][0]["hosts"]) == ("lease.update", [node_of("b")])
    blazar.delete(lease)
    assert heard[1:] == [("check-update", ["a"], ["b"]), ("on-end", None, ["b"])]


def test_a_manager_that_has_never_seen_the_hosts_sells_nothing_over_a_vm(blazar):
    blazar.add_hosts(a=8)
    blazar.nova.add_flavor(2)
    blazar.nova.put("a", "flavor-1", "admin")
    blazar.use_plugins("cdbp")
    blazar.cloud.before.append(outage := ("GET /placement/resource_providers", lambda: 503))
    with blazar.refusal(ServiceBusy):
        blazar.book(vms(8))
    blazar.cloud.before.remove(outage)
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(vms(8))

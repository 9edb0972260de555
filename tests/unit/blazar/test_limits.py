"""Keystone's limits, for leases, updates, series and the queue."""

import pytest
from blazar.manager.exceptions import NotEnoughHostsAvailable

from cdbp_nova.blazar.errors import OverLimit, ServiceBusy
from cdbp_nova.blazar.operations.creation import Creation
from cdbp_nova.blazar.queue.ways import Way
from tests.unit.blazar.site import date, flavored, only, vms, whole_host
from tests.unit.blazar.test_ledger import DAY, HOUR, at, history


@pytest.fixture
def limit(queue):
    return queue.cloud.keystone.set_limit


@pytest.fixture
def refused(queue):
    """Gives the words of a call that must change nothing."""

    def refused(call, *arguments, **keywords):
        with queue.refusal(OverLimit) as raised:
            call(*arguments, **keywords)
        assert raised.value.code == 403
        return str(raised.value)

    return refused


def keystone_down(blazar, path="(registered_)?limits"):
    blazar.cloud.before.append((f"GET /keystone/{path}", lambda: 503))


def test_a_refusal_names_the_limit_the_use_and_when_it_frees(queue, limit, refused):
    limit("class:VCPU", 4)
    queue.book(vms(3), start=10, end=50)
    words = refused(queue.book, vms(1, amount=2), start=0, end=20)
    assert f"class:VCPU is 4 at once. It holds 3 VCPU at {date(10)} (UTC), and asks for 2" in words
    assert f"allow it from {date(50)}" in words
    assert [row["cause"] for row in history(queue, outcome="refused")] == ["limit"]
    assert "no date will do" in refused(queue.book, vms(2), vms(3), start=60, end=70)
    queue.book(vms(1, amount=2), start=50, end=70), queue.book(vms(1), start=0, end=70)
    with queue.acting_as("other"):
        queue.book(vms(4), start=0, end=70)


def test_a_lack_of_room_is_not_hidden_behind_an_earlier_refusal_by_a_limit(queue, limit, refused):
    with queue.acting_as("other"):
        queue.book(vms(8))
    limit("class:VCPU", 1)
    refused(queue.book, vms(1, amount=2))
    with pytest.raises(NotEnoughHostsAvailable):
        queue.book(vms(1))
    refused(queue.book, vms(1, amount=3))
    assert [(r["cause"], r["amount"]) for r in history(queue, outcome="refused")] == [("room", 1)]


def test_a_flavors_gpus_count(queue, limit, refused):
    queue.add_inventory("a", "VGPU", 4)
    flavor = queue.nova.add_flavor(1, **{"resources:VGPU": "1"})
    limit("class:VGPU", 2)
    queue.book(flavored(flavor, amount=2)), queue.book(vms(4))
    assert "class:VGPU" in refused(queue.book, flavored(flavor))


def test_a_projects_own_limit_goes_before_the_regions_and_that_before_the_default(
    queue, limit, refused
):
    limit("class:VCPU", 2, region="RegionOne"), limit("class:VCPU", 1)
    limit("class:VCPU", 0, region="RegionTwo"), limit("class:MEMORY_MB", 0, service="nova-api")
    limit("class:VCPU", -1, project="other"), limit("servers", 0)
    assert "is 2 at once" in refused(queue.book, vms(3))
    limit("class:VCPU", 3, project="tenant")
    queue.book(vms(3))
    with queue.acting_as("other"):
        queue.book(vms(5))


def test_hours_count_what_is_spent_and_booked_and_refund_what_is_given_back(queue, limit, refused):
    limit("hours:VCPU", 20)
    lease = queue.book(vms(2), start=0, end=8 * HOUR)
    words = refused(queue.book, vms(1), start=DAY, end=DAY + 5 * HOUR)
    assert "hours:VCPU is 20 hours in any 30 days. It has spent or booked 16.0" in words
    assert f"allow it from {date(30 * DAY - 4 * HOUR)}" in words
    at(queue, 0), at(queue, 3 * HOUR)
    queue.delete(lease)
    assert "booked 6.0" in refused(queue.book, vms(1), start=DAY, end=DAY + 15 * HOUR)
    queue.book(vms(1), start=DAY, end=DAY + 13 * HOUR + 59)
    queue.book(vms(2), start=32 * DAY, end=32 * DAY + 10 * HOUR)


def test_hours_spent_at_a_larger_amount_stay_spent(queue, limit, refused):
    limit("hours:VCPU", 100)
    lease = queue.book(vms(1, amount=4), start=0, end=10 * HOUR)
    at(queue, 0), at(queue, 5 * HOUR)
    queue.update(lease, {"id": only(lease), "amount": 1})
    assert "booked 25.0" in refused(queue.book, vms(1), start=DAY, end=DAY + 76 * HOUR)


def test_a_lease_for_years_is_refused(queue, limit, refused):
    limit("hours:hosts", 500)
    assert "no date will do" in refused(queue.book, whole_host(), start=0, end=5000 * DAY)


def test_what_was_given_back_a_moment_ago_can_be_taken_again(queue, limit):
    limit("class:VCPU", 2)
    lease = queue.book(vms(2), start=0, end=HOUR)
    at(queue, 0), at(queue, 5)
    queue.delete(lease)
    assert queue.book(vms(2), start=5, end=HOUR)


def test_an_update_is_held_to_the_limits_but_may_always_shrink(queue, limit, refused):
    limit("class:VCPU", 4)
    lease, _ = queue.book(vms(1, amount=3), start=0, end=30), queue.book(vms(2), start=40, end=60)
    queue.book(vms(1), start=0, end=20)
    at(queue, 5)
    assert f"latest end that the limits allow is {date(40)}" in refused(queue.update, lease, end=50)
    grown = {"id": only(lease), "amount": 4}
    assert f"allow it from {date(20)}" in refused(queue.update, lease, grown)
    queue.update(lease, end=40)
    limit("class:VCPU", 1)
    queue.update(lease, {"id": only(lease), "amount": 2}, end=35, name="less")
    assert queue.hosts(lease).total() == 2


def test_an_administrators_update_obeys_the_limits_of_the_leases_project(queue, limit, refused):
    limit("hours:VCPU", 100), limit("hours:VCPU", 2, project="tenant")
    lease = queue.book(vms(1), start=0, end=HOUR)
    queue.use_plugins("cdbp")
    with queue.acting_as("admin"):
        assert "is 2 hours" in refused(queue.update, lease, end=3 * HOUR)
        queue.update(lease, end=2 * HOUR)


def test_a_range_of_hosts_ends_at_the_limit_and_loses_none_to_it(queue, limit, refused):
    queue.add_hosts(b=8, c=8, d=8)
    limit("class:hosts", 2)
    lease = queue.book(whole_host(min=1, max=4))
    entry = queue.enqueue(whole_host(min=1, max=4), start=30, end=40)
    assert (queue.hosts(lease).total(), queue.hosts(queue.lease_of(entry)).total()) == (2, 2)
    assert "holds 2 hosts" in refused(queue.book, whole_host())
    queue.update(lease, end=25)
    assert queue.hosts(lease).total() == 2
    limit("class:hosts", 1)
    assert "class:hosts" in refused(queue.update, lease, end=28)


def test_a_degraded_lease_still_counts(queue, limit, refused):
    limit("class:VCPU", 8)
    queue.book(vms(8))
    queue.fail("a")
    queue.add_hosts(small=4)
    assert "holds 8" in refused(queue.book, vms(1))


def test_only_an_administrators_maintenance_is_free(queue, limit, refused):
    limit("class:hosts", 0)
    refused(queue.book, whole_host(), name="maintenance")
    refused(queue.enqueue, whole_host(), name="maintenance")
    with queue.acting_as("admin"):
        refused(queue.book, whole_host())
        queue.update(queue.book(whole_host(), name="maintenance"), end=30)
        entry = queue.enqueue(whole_host(), name="maintenance", latest=HOUR)
    assert queue.state(entry) == ("PROMISED", 30)


def test_of_two_requests_at_once_one_gets_the_last_of_it(queue, limit, monkeypatch):
    limit("class:VCPU", 2)
    first, second, take_room = queue.manager, queue.use_plugins("cdbp"), Creation.take_room

    def after_the_rival(creation, values):
        monkeypatch.setattr(Creation, "take_room", take_room)
        queue.manager = first
        queue.book(vms(2), name="rival")
        queue.manager = second
        return take_room(creation, values)

    monkeypatch.setattr(Creation, "take_room", after_the_rival)
    with pytest.raises(OverLimit):
        queue.book(vms(2))
    assert [each["name"] for each in queue.call("list_leases")] == ["rival"]


def test_the_dates_of_a_series_count_together(queue, limit, refused):
    limit("hours:VCPU", 6)
    series = {"start": 0, "end": HOUR}
    words = refused(queue.enqueue, vms(2), repeat="FREQ=DAILY;COUNT=4", **series)
    assert "hours:VCPU is 6" in words
    assert "nothing is booked" in words
    queue.enqueue(vms(2), repeat="FREQ=DAILY;INTERVAL=11;COUNT=5", **series)
    assert len(queue.call("list_leases")) == 5


def test_an_entry_starts_where_both_the_limit_and_the_room_let_it(queue, limit):
    limit("class:VCPU", 4), limit("class:VCPU", 8, project="other")
    first, _ = queue.book(vms(4), start=0, end=100), queue.book(vms(4), start=200, end=300)
    with queue.acting_as("other"):
        queue.book(vms(8), start=100, end=195)
    entries = [queue.enqueue(vms(4), start=70, end=80, latest=DAY) for _ in range(2)]
    assert list(map(queue.state, entries)) == [("PROMISED", 300), ("PROMISED", 310)]
    queue.delete(first)
    assert sorted(map(queue.state, entries)) == [("PROMISED", 70), ("PROMISED", 80)]


def test_an_entry_waits_for_a_limit_and_says_so(queue, limit, refused):
    limit("class:VCPU", 2)
    assert "no date will do" in refused(queue.enqueue, vms(3), latest=DAY)
    lease = queue.book(vms(2), start=0, end=DAY)
    early, late = (queue.enqueue(vms(2), start=0, end=10, latest=each) for each in (100, 500))
    assert (early["status"], "class:VCPU is 2" in early["reason"]) == ("WAITING", True)
    at(queue, 0), at(queue, 200)
    assert queue.state(early) == ("LAPSED", None)
    assert [row["cause"] for row in history(queue, outcome="refused")] == ["limit"] * 2
    queue.delete(lease)
    assert (queue.state(late)[0], queue.entry(late)["reason"]) == ("PROMISED", None)


def test_a_raised_limit_lets_a_waiting_entry_in_after_a_restart(queue, limit):
    limit("class:VCPU", 2)
    queue.book(vms(2), start=0, end=DAY)
    entry = queue.enqueue(vms(2), start=0, end=10, latest=500)
    queue.use_plugins("cdbp")
    at(queue, 0), at(queue, 1)
    assert queue.state(entry) == ("WAITING", None)
    limit("class:VCPU", 4, project="tenant")
    at(queue, 3)
    assert queue.state(entry)[0] == "PROMISED"


def test_an_entry_does_not_make_way_into_its_projects_limit(queue, limit):
    limit("class:VCPU", 4, project="tenant"), limit("class:VCPU", 8)
    entry = queue.enqueue(vms(4), start=100, end=110, latest=DAY)
    queue.book(vms(4), start=110, end=200)
    with queue.acting_as("other"):
        queue.book(vms(8), start=100, end=110)
    assert queue.state(entry) == ("PROMISED", 200)


def test_an_entry_does_not_move_up_into_what_a_lease_has_just_taken(queue, limit, monkeypatch):
    limit("class:VCPU", 4)
    first, approved = queue.book(vms(4), start=100, end=200), Way.approved
    entry = queue.enqueue(vms(4), start=100, end=110, latest=DAY)

    def after_the_rival(way):
        monkeypatch.setattr(Way, "approved", approved)
        queue.book(vms(4), start=100, end=200)
        return approved(way)

    monkeypatch.setattr(Way, "approved", after_the_rival)
    queue.delete(first)
    assert (len(queue.call("list_leases")), queue.state(entry)) == (2, ("PROMISED", 200))


def test_each_date_that_is_offered_is_within_the_limits(queue, limit):
    limit("class:VCPU", 4), limit("class:VCPU", 8, project="other")
    with queue.acting_as("other"):
        queue.book(vms(8), start=0, end=100)
    queue.book(vms(4), start=100, end=200)
    assert queue.availability(vms(4), 10)["earliest_start"] == date(200)
    with pytest.raises(NotEnoughHostsAvailable, match=date(200)):
        queue.book(vms(4))
    with pytest.raises(OverLimit):
        queue.availability(vms(5), 10)


def test_the_last_limits_stand_while_keystone_is_down(queue, limit, refused):
    limit("class:VCPU", 2), limit("class:VCPU", 3, project="tenant")
    lease = queue.book(vms(2), start=0, end=20)
    keystone_down(queue)
    assert "is 3 at once" in refused(queue.book, vms(2))
    queue.book(vms(1))
    with queue.acting_as("other"), queue.refusal(ServiceBusy):
        queue.book(vms(1))
    at(queue, 0)
    assert queue.status(lease) == "ACTIVE"


def test_a_project_whose_limits_are_unknown_can_still_give_back(queue, limit):
    limit("class:VCPU", 4)
    lease = queue.book(vms(1, amount=2))
    queue.use_plugins("cdbp")
    keystone_down(queue, "limits")
    with queue.refusal(ServiceBusy):
        queue.update(lease, end=30)
    queue.update(lease, {"id": only(lease), "amount": 1})
    assert queue.hosts(lease).total() == 1


def test_an_entry_waits_for_limits_that_are_unknown_and_blames_none(queue, limit):
    limit("class:VCPU", 8)
    with queue.acting_as("other"):
        lease = queue.book(vms(8), start=0, end=DAY)
    entry = queue.enqueue(vms(2), start=0, end=10, latest=500)
    queue.use_plugins("cdbp")
    keystone_down(queue, "limits")
    queue.delete(lease)
    assert (queue.state(entry), queue.entry(entry)["reason"]) == (("WAITING", None), None)
    queue.cloud.before.clear()
    at(queue, 2)
    assert queue.state(entry)[0] == "PROMISED"


def test_a_cloud_without_limits_does_not_need_them_to_be_read(queue):
    keystone_down(queue)
    assert queue.state(queue.enqueue(vms(4)))[0] == "PROMISED"
    assert queue.book(vms(4))


def test_limits_hold_without_our_tables(blazar):
    blazar.add_hosts(a=8)
    blazar.cloud.keystone.set_limit("hours:VCPU", 2)
    blazar.book(vms(2), start=0, end=HOUR)
    with blazar.refusal(OverLimit):
        blazar.book(vms(1))

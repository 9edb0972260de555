import pytest
from blazar import exceptions
from blazar.manager.exceptions import NotEnoughHostsAvailable

from cdbp_nova.blazar import solving
from cdbp_nova.blazar.lock import AllocationLock
from tests.unit.blazar.site import (
    addresses,
    date,
    flavored,
    minute,
    only,
    vms,
    whole_host,
)


def free(answer):
    return [(minute(each["start"]), minute(each["end"]), each["amount"]) for each in answer["free"]]


def words(blazar, *reservations, **period):
    with blazar.refusal(NotEnoughHostsAvailable) as refusal:
        blazar.book(*reservations, **period)
    return str(refusal.value).removeprefix("Not enough hosts available. ")


def fits_at(start):
    return f"The earliest start at which it fits is {date(start)} (UTC)."


@pytest.mark.parametrize("plugins", ["cdbp", "stock hosts"])
def test_each_type_tells_its_room_and_its_earliest_start(blazar, plugins):
    blazar.use_plugins(plugins)
    blazar.add_hosts(a=8, b=8)
    blazar.book_on("a", vms(4), start=10, end=20)
    blazar.book_on("b", whole_host(), start=15, end=30)
    flavor = flavored(blazar.nova.add_flavor(4), 4)
    before = blazar.everything()
    for wish in (vms(4, amount=4), flavor):
        answer = blazar.availability(wish, 11, end=60)
        assert answer["earliest_start"] == date(30)
        assert free(answer) == [(0, 10, 4), (10, 15, 3), (15, 20, 1), (20, 30, 2), (30, 60, 4)]
    answer = blazar.availability(whole_host(), 10, start=12, end=60)
    assert answer["earliest_start"] == date(20)
    assert free(answer) == [(12, 15, 1), (15, 20, 0), (20, 30, 1), (30, 60, 2)]
    assert blazar.everything() == before


def test_the_lease_must_be_over_by_the_end_of_the_window(blazar):
    blazar.add_hosts(a=8)
    blazar.book(vms(8), start=0, end=20)
    assert blazar.availability(vms(1), 10, end=29)["earliest_start"] is None
    assert blazar.availability(vms(1), 10, end=30)["earliest_start"] == date(20)
    assert free(blazar.availability(vms(1), 10))[-1] == (20, 30 * 24 * 60, 8)


def test_cleaning_time_is_kept_on_both_sides(blazar):
    blazar.add_hosts(a=8)
    blazar.book(vms(8))
    blazar.set(None, cleaning_time=3)
    assert free(blazar.availability(vms(8), 7, end=30)) == [(0, 7, 1), (7, 23, 0), (23, 30, 1)]
    starts = [blazar.availability(vms(8), length)["earliest_start"] for length in (7, 8)]
    assert starts == [date(0), date(23)]


@pytest.mark.parametrize(("affinity", "amount"), [(None, 6), (True, 4), (False, 2)])
def test_affinity_counts(blazar, affinity, amount):
    blazar.add_hosts(a=8, b=4)
    assert free(blazar.availability(vms(2, affinity=affinity), 5, end=9)) == [(0, 9, amount)]


@pytest.mark.parametrize("wish", [vms(8), whole_host()])
def test_a_start_that_needs_a_repack_is_offered(blazar, fragmented, wish):
    solving.warm_up()
    blazar.set("cdbp_blazar", availability_time_limit=60)
    assert blazar.availability(wish, 10, start=10)["earliest_start"] == date(10)
    blazar.set("cdbp_blazar", repack_time_limit=0)
    assert blazar.availability(wish, 10, start=10)["earliest_start"] == date(20)


def test_a_question_takes_no_lock(blazar, monkeypatch):
    blazar.add_hosts(a=8)
    monkeypatch.delattr(AllocationLock, "_acquire")
    assert blazar.availability(vms(1), 5)["earliest_start"] == date(0)


def test_no_lease_is_offered_that_is_longer_than_blazar_allows(blazar):
    blazar.set("enforcement", enabled_filters=["MaxLeaseDurationFilter"])
    blazar.use_plugins("cdbp")
    blazar.set("enforcement", max_lease_duration=60)
    with pytest.raises(exceptions.InvalidInput, match="60 seconds"):
        blazar.availability(vms(1), 2)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"duration": None}, "Missing parameter duration"),
        ({"duration": "2h"}, "duration must be an integer"),
        ({"duration": "0"}, "duration must be >= 1"),
        ({"duration": "999999999"}, "duration must be <= 527040"),
        ({"vcpus": None}, "Missing parameter vcpus"),
        ({"amount": "-1"}, "amount must be >= 1"),
        ({"vcpu": "1"}, "takes no parameter vcpu"),
        ({"resource_type": None}, "Missing parameter resource_type"),
        ({"resource_type": "virtual:floatingip"}, "No availability is known"),
        ({"start": "tomorrow"}, "tomorrow is an invalid date"),
        ({"start": "9999-12-31 00:00"}, "invalid date"),
        ({"start": date(9), "end": date(9)}, "end must be later"),
        ({"end": "2042-01-01 00:00"}, "at most 366 days"),
        ({"resource_properties": "["}, "Malformed requirements"),
        ({"resource_properties": '["==", "$colour", "red"]'}, "properties"),
    ],
)
def test_a_bad_question_gets_400_and_the_cause(blazar, query, cause):
    blazar.add_hosts(a=8)
    query = vms(1) | {"duration": 5} | query
    with pytest.raises(exceptions.BlazarException, match=cause) as refusal:
        blazar.call("get_availability", query={k: v for k, v in query.items() if v is not None})
    assert refusal.value.code == 400


def test_an_unknown_flavor_gets_400(blazar):
    with pytest.raises(exceptions.BlazarException, match="no such flavor") as refusal:
        blazar.availability(flavored("none"), 5)
    assert refusal.value.code == 400


def test_a_refusal_names_the_first_start_that_suits_all_of_the_lease(blazar):
    blazar.add_hosts(a=8)
    blazar.add_addresses("192.0.2.1")
    blazar.book(vms(8))
    blazar.book(vms(4), start=25, end=40)
    assert words(blazar, vms(4)) == fits_at(20)
    assert words(blazar, vms(4), vms(4)) == words(blazar, whole_host()) == fits_at(40)
    blazar.book(addresses(), start=28, end=33)
    assert words(blazar, vms(4), addresses()) == fits_at(33)
    assert blazar.hosts(blazar.book(vms(4), addresses(), start=33, end=43)) == {"a": 1}


@pytest.mark.parametrize(
    ("reservations", "why"),
    [
        ([vms(9)], "no working host is large enough"),
        ([vms(4, amount=5)], "even an empty cloud has room for only 4 of these 5 VMs"),
        ([whole_host(min=3, max=3)], "even an empty cloud has room for only 2 of these 3 hosts"),
        ([vms(4, amount=3, affinity=True)], "with the affinity asked for"),
        ([vms(8), vms(8), vms(8)], "all these reservations together"),
    ],
)
def test_a_refusal_says_why_no_date_will_do(blazar, reservations, why):
    blazar.add_hosts(a=8, b=8)
    said = words(blazar, *reservations)
    assert said.startswith("No date will do: ")
    assert why in said


def test_a_refused_update_names_a_start_and_a_refused_extension_an_end(blazar):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(2), flavored(blazar.nova.add_flavor(2)))
    other = blazar.book(vms(4), end=25)
    more = {"id": only(other), "amount": 2}
    with pytest.raises(NotEnoughHostsAvailable) as refusal:
        blazar.update(other, more)
    assert str(refusal.value).endswith(fits_at(20))
    blazar.book(vms(8), start=25, end=30)
    with pytest.raises(NotEnoughHostsAvailable) as refusal:
        blazar.update(lease, end=26)
    assert str(refusal.value).endswith(f"The latest end at which it fits is {date(25)} (UTC).")
    blazar.update(lease, end=25)
    blazar.advance_to(10)
    with pytest.raises(NotEnoughHostsAvailable, match="the lease has started"):
        blazar.update(other, more)

import pytest

from tests.unit.blazar.site import flavored, only, vms


def flags(blazar, lease):
    (reservation,) = blazar.read(lease)["reservations"]
    return {name for name in ("missing_resources", "resources_changed") if reservation[name]}


@pytest.mark.parametrize("by_flavor", [False, True])
def test_an_active_reservation_replaces_only_its_lost_slots(blazar, by_flavor):
    blazar.add_hosts(a=8, b=8, c=8)
    reservation = flavored(blazar.cloud.add_flavor(4), 3) if by_flavor else vms(4, amount=3)
    lease = blazar.book_on("aab", reservation)
    blazar.advance_to(10)
    blazar.fail("a")
    assert blazar.hosts(lease) == blazar.cloud.slots(only(lease)) == {"b": 2, "c": 1}
    assert flags(blazar, lease) == {"resources_changed"}


def test_healing_repacks_before_it_gives_up(blazar, fragmented):
    blazar.add_hosts(c=8)
    lease = blazar.book(vms(8))
    blazar.fail("c")
    first, second = map(blazar.hosts, fragmented)
    assert first == second
    assert (first + blazar.hosts(lease)).keys() == {"a", "b"}
    assert flags(blazar, lease) == set()


def test_slots_without_room_are_dropped_and_can_be_asked_for_again(blazar):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("aa", vms(4, amount=2))
    other = blazar.book_on("b", vms(4))
    blazar.fail("a")
    assert (blazar.hosts(lease), flags(blazar, lease)) == ({"b": 1}, {"missing_resources"})
    blazar.update(lease, end=30)
    assert blazar.hosts(lease) == {"b": 1}
    blazar.delete(other)
    blazar.update(lease, {"id": only(lease), "amount": 2})
    assert blazar.hosts(lease) == {"b": 2}


def test_an_affinity_group_is_healed_onto_one_host(blazar):
    blazar.add_hosts(a=8, b=4, c=8)
    lease = blazar.book_on("aa", vms(4, amount=2, affinity=True))
    blazar.advance_to(10)
    blazar.fail("a")
    assert blazar.cloud.slots(only(lease)) == {"c": 2}


def test_a_distant_reservation_waits_for_its_round_and_blocks_no_repack(blazar):
    blazar.add_hosts(a=8, b=8, c=8)
    period = {"start": 100, "end": 110}
    distant, *_ = (blazar.book_on(host, vms(4), **period) for host in "cab")
    blazar.fail("c")
    assert blazar.hosts(blazar.book(vms(8), **period)).keys() < {"a", "b"}
    assert blazar.hosts(distant) == {"c": 1}

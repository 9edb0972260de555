import pytest
from blazar.manager.exceptions import NotEnoughHostsAvailable, ServerDeletionTimeout

from tests.unit.blazar.site import only, vms, whole_host

BOTH_KINDS = pytest.mark.parametrize("reservation", [vms(8), whole_host()])


def running(blazar, reservation):
    """A lease from minute 10 to 20 on the only host, and its server."""
    blazar.add_hosts(a=8)
    lease = blazar.book(reservation)
    blazar.advance_to(10)
    return lease, blazar.boot(lease)


@BOTH_KINDS
@pytest.mark.parametrize("minute", [20, 21, 30])
def test_a_lease_that_is_ended_late_takes_no_later_room(blazar, reservation, minute):
    lease, _ = running(blazar, reservation)
    blazar.advance_to(minute, events=False)
    assert blazar.hosts(blazar.book(vms(8), start=40, end=50)) == {"a": 1}
    blazar.advance_to(minute)
    assert blazar.status(lease) == "TERMINATED"
    assert blazar.hosts(blazar.book(vms(8), start=minute, end=40)) == {"a": 1}


@BOTH_KINDS
def test_a_lease_that_is_overdue_keeps_its_room_for_now(blazar, reservation):
    running(blazar, reservation)
    blazar.advance_to(30, events=False)
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(vms(8), start=30, end=40)


@BOTH_KINDS
def test_an_end_that_fails_keeps_the_room_until_the_servers_are_gone(blazar, reservation):
    lease, server = running(blazar, reservation)
    blazar.nova.undeletable.add(server)
    blazar.advance_to(20)
    blazar.recover()
    assert blazar.status(lease) == "ERROR"
    with blazar.refusal(NotEnoughHostsAvailable) as refusal:
        blazar.book(vms(4), start=40, end=50)
    assert "No date will do: the room is taken by servers" in str(refusal.value)
    blazar.nova.remove_server(server)
    blazar.recover()
    assert (blazar.status(lease), blazar.slots(only(lease))) == ("TERMINATED", {})
    successor = blazar.book(whole_host(), start=40, end=50)
    blazar.advance_to(40)
    assert blazar.status(successor) == "ACTIVE"


def test_the_room_of_a_failed_end_goes_to_a_degraded_lease_first(blazar):
    _, server = running(blazar, vms(8))
    blazar.add_hosts(b=8)
    waiting = blazar.book_on("b", vms(8), start=40, end=50)
    blazar.nova.undeletable.add(server)
    blazar.advance_to(20)
    blazar.fail("b")
    assert "missing_resources" in blazar.flags(waiting)
    blazar.nova.remove_server(server)
    blazar.recover()
    assert (blazar.hosts(waiting), blazar.flags(waiting)) == ({"a": 1}, set())


@BOTH_KINDS
def test_a_deletion_that_fails_can_be_tried_again(blazar, reservation):
    lease, server = running(blazar, reservation)
    blazar.nova.undeletable.add(server)
    with pytest.raises(ServerDeletionTimeout):
        blazar.delete(lease)
    blazar.update(lease, end=19)
    assert blazar.status(lease) == "ERROR"
    blazar.nova.undeletable.clear()
    blazar.delete(lease)
    assert blazar.hosts(blazar.book(vms(8))) == {"a": 1}


def test_a_lease_starts_after_one_that_the_manager_missed(blazar):
    blazar.add_hosts(a=8)
    leases = [blazar.book(whole_host(), start=start, end=start + 10) for start in (10, 20, 30)]
    blazar.advance_to(35)
    assert [blazar.status(each) for each in leases] == ["TERMINATED"] * 2 + ["ACTIVE"]

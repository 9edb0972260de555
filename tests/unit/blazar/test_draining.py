import collections

import pytest
from blazar.manager.exceptions import HostNotFound, NotEnoughHostsAvailable

from tests.fake_cloud.nova import node_of
from tests.unit.blazar.site import only, vms, whole_host


def drain(blazar, name, *leases):
    """Returns each lease's hosts. The preview must change nothing, and must come true."""
    (key,) = blazar.ids([name])
    before, old = blazar.everything(), [blazar.hosts(lease) for lease in leases]
    moves = blazar.call("foresee_drain", host_id=key)
    assert blazar.everything() == before
    blazar.call("set_drained", host_id=key, drained=True)
    new = [blazar.hosts(lease) for lease in leases]
    assert moves == {
        only(lease): sorted(map(node_of, has.elements()))
        for lease, had, has in zip(leases, old, new, strict=True)
        if had != has
    }
    return new


def test_the_earliest_lease_gets_the_room_and_the_host_takes_no_more(blazar):
    blazar.add_hosts(a=8, b=8)
    late = blazar.book_on("a", vms(4), start=15)
    early, bystander = blazar.book_on("a", vms(4)), blazar.book_on("b", vms(4))
    assert drain(blazar, "a", early, late, bystander) == [{"b": 1}, {"a": 1}, {"b": 1}]
    assert "degraded" in blazar.flags(late)
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(vms(8, amount=2), start=100, end=110)

    blazar.call("set_drained", host_id=blazar.ids("a")[0], drained=False)
    assert blazar.flags(late) == set()
    blazar.book(vms(8, amount=2), start=100, end=110)


@pytest.mark.parametrize("reservation", [vms(8), whole_host()])
def test_the_preview_has_those_that_make_way(blazar, fragmented, reservation):
    blazar.add_hosts(c=8)
    lease = blazar.book(reservation)
    first, second, own = drain(blazar, "c", *fragmented, lease)
    assert (first == second, first + own) == (True, collections.Counter("ab"))


@pytest.mark.parametrize("reservation", [vms(4, amount=2), whole_host()])
def test_a_vm_stays_as_it_is(blazar, reservation):
    blazar.add_hosts(a=8)
    lease = blazar.book(reservation)
    blazar.add_hosts(b=8)
    blazar.advance_to(10)
    server = blazar.boot(lease, "a")
    before = dict(blazar.nova.servers[server])
    assert set(*drain(blazar, "a", lease)) == {"b"}
    blazar.recover()
    assert blazar.nova.servers[server] == before


def test_an_unknown_host_is_not_found(blazar):
    with pytest.raises(HostNotFound):
        blazar.call("foresee_drain", host_id="absent")
    with pytest.raises(HostNotFound):
        blazar.call("set_drained", host_id="absent", drained=True)

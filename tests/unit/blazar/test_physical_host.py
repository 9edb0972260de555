import pytest
from blazar.manager import exceptions

from tests.fake_cloud.nova import node_of
from tests.unit.blazar.site import only, vms, whole_host

RACK_1 = '["==", "$rack", "1"]'


def test_instances_move_together_to_empty_a_host(blazar, fragmented):
    (whole,) = blazar.hosts(blazar.book(whole_host()))
    assert [blazar.hosts(lease) for lease in fragmented] == [{"ab".strip(whole): 1}] * 2


def test_the_stock_plugin_makes_no_repack_and_its_hosts_stay(blazar):
    blazar.use_plugins("stock hosts")
    blazar.add_host("a", 8, rack="1")
    blazar.add_host("b", 8)
    blazar.book_on("a", whole_host())
    for wish in (whole_host(resource_properties=RACK_1), vms(1, resource_properties=RACK_1)):
        with blazar.refusal(exceptions.NotEnoughHostsAvailable):
            blazar.book(wish)


@pytest.mark.parametrize(
    "wish", [whole_host(hypervisor_properties=RACK_1), vms(1, resource_properties=RACK_1)]
)
def test_a_whole_host_moves_out_of_the_way_until_it_starts(blazar, wish):
    blazar.add_host("a", 8, rack="1")
    blazar.add_host("b", 4)
    first = blazar.book_on("a", whole_host())
    second = blazar.book(wish)
    assert (blazar.hosts(first), blazar.hosts(second)) == ({"b": 1}, {"a": 1})
    blazar.delete(second)
    blazar.advance_to(10)
    with blazar.refusal(exceptions.NotEnoughHostsAvailable):
        blazar.book(whole_host(hypervisor_properties='["==", "$vcpus", "4"]'))


def test_gaps_on_two_hosts_are_joined(blazar):
    blazar.add_hosts(a=8, b=8)
    early, late = (
        blazar.book_on("a", whole_host()),
        blazar.book_on("b", whole_host(), start=20, end=30),
    )
    long = blazar.book(whole_host(), end=30)
    assert blazar.hosts(early) == blazar.hosts(late) != blazar.hosts(long)


def test_it_gets_what_is_free_up_to_its_max(blazar):
    blazar.add_hosts(a=8, b=8, c=8, d=8)
    blazar.book_on("a", vms(1))
    assert blazar.hosts(blazar.book(whole_host(min=2, max=9))) == {"b": 1, "c": 1, "d": 1}
    assert len(blazar.hosts(blazar.book(whole_host(max="2"), start=20, end=30))) == 2


def test_the_plainest_host_is_taken_and_none_with_a_server(blazar):
    blazar.add_hosts(a=4, b=4, c=16, d=8)
    blazar.placement.add_provider("gpu", node_of("a"), VGPU=1)
    blazar.force("b")
    assert blazar.hosts(blazar.book(whole_host())) == {"d": 1}


def test_an_extension_keeps_every_host_that_a_repack_can_keep(blazar):
    blazar.add_hosts(a=8, b=8, c=8)
    lease = blazar.book_on("ab", whole_host(max=2))
    for host in "bc":
        blazar.book_on(host, vms(4), start=20, end=30)
    blazar.update(lease, end=30)
    assert len(blazar.hosts(lease)) == 2
    blazar.book(vms(8, amount=2), start=30, end=40)
    assert len(blazar.hosts(blazar.update(lease, end=40))) == 1


def test_an_active_one_grows_and_keeps_its_hosts(blazar):
    blazar.add_hosts(a=8, b=8)
    blazar.add_host("c", 8, rack="1")
    lease = blazar.book_on("a", whole_host())
    blazar.advance_to(10)
    (row,) = blazar.update(lease, {"id": only(lease), "max": 2})["reservations"]
    assert (row["min"], row["max"], blazar.aggregates()[only(lease)]) == (1, 2, ["a", "b"])
    for change in ({"resource_properties": RACK_1}, {"min": 4, "max": 4}):
        with blazar.refusal(exceptions.NotEnoughHostsAvailable):
            blazar.update(lease, {"id": only(lease), **change})


def test_an_active_one_is_healed_onto_a_host_that_a_repack_empties(blazar):
    blazar.add_hosts(a=8, b=8, c=8)
    lease = blazar.book_on("a", whole_host(), end=30)
    others = [blazar.book_on(host, vms(4), start=20, end=30) for host in "bc"]
    blazar.advance_to(10)
    blazar.fail("a")
    (host,) = blazar.hosts(lease)
    assert blazar.aggregates()[only(lease)] == [host]
    assert [blazar.hosts(other) for other in others] == [{"bc".strip(host): 1}] * 2


def test_the_stock_plugin_starts_and_ends_what_ours_repacked(blazar, fragmented):
    lease = blazar.book(whole_host())
    blazar.use_plugins("stock")
    blazar.advance_to(10)
    assert blazar.aggregates()[only(lease)] == list(blazar.hosts(lease))
    blazar.advance_to(20)
    assert blazar.aggregates() == {"freepool": ["a", "b"]}


@pytest.mark.parametrize(
    ("values", "error"),
    [
        ({"min": 0}, exceptions.MalformedParameter),
        ({"max": "many"}, exceptions.MalformedParameter),
        ({"min": None}, exceptions.MissingParameter),
        ({"min": 2}, exceptions.InvalidRange),
        ({"before_end": "dance"}, exceptions.MalformedParameter),
        ({"hypervisor_properties": "5"}, exceptions.MalformedRequirements),
        ({"min": 2, "max": 2}, exceptions.NotEnoughHostsAvailable),
    ],
)
def test_bad_values_are_refused_in_blazars_terms(blazar, values, error):
    blazar.add_hosts(a=8)
    with blazar.refusal(error):
        blazar.book(whole_host(**values))

import pytest
from blazar import exceptions as blazar_exceptions
from blazar.db import api as db_api
from blazar.manager import exceptions

from cdbp_nova.blazar.errors import ServiceBusy
from tests.unit.blazar.site import flavored, only, vms, whole_host


def assert_refused(blazar, *reservations, error=exceptions.NotEnoughHostsAvailable, **period):
    with blazar.refusal(error) as refusal:
        blazar.book(*reservations, **period)
    return str(refusal.value)


def test_every_vm_of_an_amount_counts(blazar):
    blazar.add_hosts(a=16)
    assert blazar.hosts(blazar.book(vms(8, amount=2))) == {"a": 2}
    assert assert_refused(blazar, vms(8)).startswith("Not enough hosts available")


def test_the_reservations_of_one_lease_count_against_each_other(blazar):
    blazar.add_hosts(a=8)
    assert_refused(blazar, vms(8), vms(8))
    blazar.add_hosts(b=8)
    assert blazar.hosts(blazar.book(vms(8), vms(8))) == {"a": 1, "b": 1}


def test_a_lease_starts_as_another_ends_unless_there_is_cleaning_time(blazar):
    blazar.add_hosts(a=8)
    blazar.book(vms(8), start=20, end=30)
    blazar.delete(blazar.book(vms(8), start=30, end=40))
    blazar.set(None, cleaning_time=5)
    assert_refused(blazar, vms(8), start=34, end=40)
    assert_refused(blazar, vms(8), start=10, end=16)
    assert blazar.hosts(blazar.book(vms(8), start=35, end=40)) == {"a": 1}
    assert blazar.hosts(blazar.book(vms(8), start=10, end=15)) == {"a": 1}


@pytest.mark.parametrize("order", [1, -1])
def test_both_instance_types_share_a_host(blazar, order):
    blazar.add_hosts(a=8)
    both = [vms(4), flavored(blazar.nova.add_flavor(4))][::order]
    assert [blazar.hosts(blazar.book(reservation)) for reservation in both] == [{"a": 1}] * 2
    for reservation in both:
        assert_refused(blazar, reservation)


def test_a_host_offers_what_placement_grants(blazar):
    blazar.add_host("a", 8, inventory={"reserved": 2, "allocation_ratio": 2, "max_unit": 4})
    assert_refused(blazar, vms(6))
    assert_refused(blazar, vms(1, amount=13))
    assert blazar.hosts(blazar.book(vms(4, amount=3))) == {"a": 3}


def test_a_host_without_inventories_offers_its_totals(blazar):
    blazar.add_host("a", 8, inventory=None)
    assert_refused(blazar, vms(1, amount=9))
    assert blazar.hosts(blazar.book(vms(1, amount=8))) == {"a": 8}


def test_whole_hosts_and_instances_keep_apart(blazar):
    blazar.add_hosts(a=8, b=8)
    assert blazar.hosts(blazar.book(vms(2))) == {"a": 1}
    assert blazar.hosts(blazar.book(whole_host())) == {"b": 1}
    assert_refused(blazar, vms(7))
    assert blazar.hosts(blazar.book(vms(8, amount=2), start=20, end=30)) == {"a": 1, "b": 1}


def test_a_lease_in_error_keeps_its_room_and_its_host(blazar, fragmented):
    for lease in fragmented:
        db_api.lease_update(lease["id"], {"status": "ERROR"})
    assert_refused(blazar, vms(8))


def test_a_repack_makes_room_and_ids_tell_namesakes_apart(blazar, fragmented):
    (home,) = blazar.hosts(blazar.book(vms(8)))
    (other,) = {"a", "b"} - {home}
    blazar.advance_to(10)
    assert [blazar.slots(only(lease)) for lease in fragmented] == [{other: 1}] * 2


def test_a_repack_moves_the_same_leases_earlier_reservation(blazar):
    blazar.add_hosts(a=8, b=4)
    assert blazar.hosts(blazar.book(vms(4), vms(8))) == {"a": 1, "b": 1}


def test_started_reservations_never_move(blazar, fragmented):
    blazar.advance_to(10)
    assert_refused(blazar, vms(8), start=11)


def test_repacking_can_be_turned_off(blazar, fragmented):
    blazar.set("cdbp_blazar", repack_time_limit=0)
    assert_refused(blazar, vms(8))


def test_a_repack_keeps_properties_and_traits(blazar):
    blazar.add_host("a", 8, rack="1")
    blazar.add_host("b", 8, traits=["CUSTOM_FAST"], rack="2")
    in_rack = blazar.book(vms(4, resource_properties='["==", "$rack", "1"]'))
    fast = blazar.book(flavored(blazar.nova.add_flavor(4, **{"trait:CUSTOM_FAST": "required"})))
    assert (blazar.hosts(in_rack), blazar.hosts(fast)) == ({"a": 1}, {"b": 1})
    assert_refused(blazar, vms(8))


def test_a_repack_keeps_anti_affinity(blazar):
    blazar.add_hosts(a=8, b=8)
    assert blazar.hosts(blazar.book(vms(4, amount=2, affinity=False))) == {"a": 1, "b": 1}
    assert_refused(blazar, vms(8))


def test_a_repack_keeps_affinity(blazar):
    blazar.add_hosts(a=8, b=8)
    assert blazar.hosts(blazar.book(vms(2, amount=2, affinity="True"))) == {"a": 2}
    assert_refused(blazar, vms(6, amount=2))


def test_a_reservation_whose_specs_cannot_be_judged_stays(blazar):
    blazar.add_hosts(a=8, b=8)
    flavor = blazar.nova.add_flavor(4, **{"vendor:unheard_of": "1"})
    leases = blazar.book_on("a", flavored(flavor)), blazar.book_on("b", vms(4))
    assert blazar.hosts(blazar.book(vms(8))) == {"b": 1}
    assert [blazar.hosts(lease) for lease in leases] == [{"a": 1}] * 2


def test_an_old_overbooking_does_not_prevent_a_repack_elsewhere(blazar):
    blazar.add_hosts(c=8)
    blazar.use_plugins("stock")
    blazar.book(vms(4, amount=2))
    assert blazar.hosts(blazar.book(vms(4))) == {"c": 1}
    blazar.use_plugins("cdbp")
    blazar.add_hosts(a=10, b=10)
    blazar.book_on("a", vms(3)), blazar.book_on("b", vms(3))
    assert blazar.hosts(blazar.book(vms(8))).keys() < {"a", "b"}


def test_a_failure_in_nova_undoes_the_repack_and_the_earlier_reservation(blazar, fragmented):
    blazar.add_hosts(c=1)
    answers = iter([None, 503])
    blazar.cloud.before.append(("POST /nova/os-aggregates$", lambda: next(answers)))
    both = vms(8, affinity=True), vms(1)
    assert_refused(blazar, *both, error=ServiceBusy)


def test_a_refused_whole_host_undoes_the_repack(blazar, fragmented):
    blazar.add_hosts(c=1)
    assert_refused(blazar, vms(8), whole_host(), whole_host())


def test_a_whole_host_that_takes_the_drafted_room_gets_the_lease_refused(blazar):
    blazar.add_hosts(a=8)
    assert_refused(blazar, whole_host(), vms(8))


def test_enforcement_refuses_before_anything_moves(blazar, fragmented):
    blazar.set("enforcement", enabled_filters=["MaxLeaseDurationFilter"])
    blazar.use_plugins("cdbp")
    blazar.set("enforcement", max_lease_duration=60)
    assert_refused(blazar, vms(8), error=blazar_exceptions.NotAuthorized)


@pytest.mark.parametrize(
    ("values", "error"),
    [
        ({"vcpus": 0}, exceptions.MalformedParameter),
        ({"memory_mb": "much"}, exceptions.MalformedParameter),
        ({"disk_gb": -1}, exceptions.MalformedParameter),
        ({"affinity": "perhaps"}, exceptions.MalformedParameter),
        ({"resource_properties": "5"}, exceptions.MalformedRequirements),
        ({"resource_properties": "["}, exceptions.MalformedRequirements),
        ({"amount": 2**31 - 1}, exceptions.NotEnoughHostsAvailable),
    ],
)
def test_bad_values_are_refused_in_blazars_terms(blazar, values, error):
    blazar.add_hosts(a=8)
    assert_refused(blazar, vms(1) | values, error=error)


def test_a_flavor_takes_no_affinity_as_in_stock_blazar(blazar):
    blazar.add_hosts(a=8)
    reservation = flavored(blazar.nova.add_flavor(1), affinity=True)
    assert_refused(blazar, reservation, error=exceptions.NotImplemented)


def test_the_stock_plugins_start_and_end_what_ours_repacked(blazar):
    blazar.add_hosts(a=8, b=8)
    empty = blazar.outside_blazar()
    leases = [blazar.book_on("a", vms(4)), blazar.book_on("b", vms(4)), blazar.book(vms(8))]
    blazar.use_plugins("stock")
    blazar.advance_to(10)
    assert [blazar.slots(only(lease)) for lease in leases] == list(map(blazar.hosts, leases))
    blazar.advance_to(20)
    assert [blazar.status(lease) for lease in leases] == ["TERMINATED"] * 3
    assert blazar.outside_blazar() == empty


@pytest.mark.parametrize(("objective", "host"), [("hosts", "a"), ("host-time", "b")])
def test_a_reservation_goes_where_the_objective_grows_least(blazar, objective, host):
    blazar.add_hosts(a=8, b=8)
    blazar.book_on("a", vms(6), end=12)
    blazar.book_on("b", vms(2), end=20)
    blazar.set("cdbp_blazar", objective=objective)
    assert blazar.hosts(blazar.book(vms(2))) == {host: 1}

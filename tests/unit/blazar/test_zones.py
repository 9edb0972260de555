"""Asking and booking in an availability zone."""

import pytest
from blazar.manager.exceptions import MalformedParameter, NotEnoughHostsAvailable

from tests.unit.blazar.site import flavored, minute, vms


@pytest.fixture(params=["virtual:instance", "flavor:instance"])
def asked(blazar, request):
    """Blazar enrolled the hosts before they had their zones."""
    blazar.add_hosts(a=8, b=4, c=4)
    for zone, hosts in {"east": "a", "west": "bc"}.items():
        blazar.nova.aggregates.add(zone, list(hosts), {"availability_zone": zone})
    return vms(4) if request.param == "virtual:instance" else flavored(blazar.nova.add_flavor(4))


def test_a_reservation_is_booked_in_its_zone_and_healed_only_there(blazar, asked):
    west = asked | {"availability_zone": "west"}
    assert blazar.availability(west, 10, start=10)["free"][0]["amount"] == 2
    lease = blazar.book(west | {"amount": 2})
    assert blazar.hosts(lease) == {"b": 1, "c": 1}
    assert minute(blazar.availability(west, 10, start=10)["earliest_start"]) == 20
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(west)
    blazar.fail("b")
    assert "a" not in blazar.hosts(lease)


def test_the_zone_may_come_as_blazars_client_sends_it(blazar, asked):
    assert blazar.hosts(blazar.book(asked | {"amount": "2,availability_zone=west"})).keys() == {
        *"bc"
    }


def test_a_zone_joins_the_other_conditions(blazar, asked):
    asked = vms(
        1, resource_properties='["and", ["==", "$vcpus", "4"], ["!=", "$service_name", "b"]]'
    )
    assert blazar.hosts(blazar.book(asked | {"availability_zone": "west"})) == {"c": 1}
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(asked | {"availability_zone": "east"})


@pytest.mark.parametrize("zone", [["west"], 7, "z" * 256])
def test_a_zone_that_is_no_name_is_refused(blazar, asked, zone):
    with blazar.refusal(MalformedParameter):
        blazar.book(asked | {"availability_zone": zone})

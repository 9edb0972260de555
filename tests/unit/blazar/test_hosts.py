import pytest
from blazar.manager import exceptions

from tests.unit.blazar.site import flavored, vms, whole_host

FAST = '["==", "$disk", "fast"]'


def test_a_capability_changes_under_a_flavor_lease(blazar):
    blazar.add_host("a", 8, disk="fast")
    blazar.book(flavored(blazar.nova.add_flavor(1)))
    assert blazar.update_host("a", disk="slow")["disk"] == "slow"


@pytest.mark.parametrize(
    "reservation",
    [vms(1, resource_properties=FAST), whole_host() | {"hypervisor_properties": FAST}],
)
def test_no_capability_changes_if_a_lease_depends_on_one_of_them(blazar, reservation):
    blazar.add_host("a", 8, disk="fast", rack="1")
    blazar.book(flavored(blazar.nova.add_flavor(1)), start=1, end=2)
    blazar.book(reservation)
    with pytest.raises(exceptions.CantAddExtraCapability) as refusal:
        blazar.update_host("a", disk="slow", rack="2")
    assert refusal.value.code == 409
    host = blazar.update_host("a", row="3")
    assert (host["disk"], host["rack"], host["row"]) == ("fast", "1", "3")

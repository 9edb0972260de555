"""Admission follows Placement and Nova. tests/lab has the same stories on real services."""

import json

import pytest
from blazar.manager.exceptions import NotEnoughHostsAvailable

from tests.fake_cloud.nova import node_of
from tests.unit.blazar.site import flavored, vms

ALIAS = json.dumps({"name": "gpu", "vendor_id": "10de", "product_id": "20b0"})


def accepted(blazar, *reservations):
    """The hosts of each reservation that is booked on its own, or ``None`` if it is refused."""
    found = []
    for reservation in reservations:
        try:
            found.append("".join(blazar.hosts(blazar.book(reservation)).elements()))
        except NotEnoughHostsAvailable:
            found.append(None)
    return found


def flavor(blazar, specs, amount=1):
    return flavored(blazar.nova.add_flavor(1, **specs), amount)


def test_admission_follows_placement_and_outlives_it(blazar):
    blazar.add_host("a", 8, inventory={"allocation_ratio": 4})

    def vcpus_after(**fields):
        blazar.placement.set_inventory(node_of("a"), "VCPU", **fields)
        return blazar.availability(vms(1, memory_mb=1, disk_gb=0), 1)["free"][0]["amount"]

    assert (vcpus_after(), vcpus_after(allocation_ratio=1, reserved=2)) == (32, 6)
    blazar.cloud.before.append(("/inventories", lambda: 503))
    assert vcpus_after(reserved=4) == 6
    blazar.cloud.before.clear()
    assert vcpus_after() == 4


def test_each_type_of_vgpu_on_a_host_is_counted_by_itself(blazar):
    blazar.add_host("a", 8)
    for name in ("CUSTOM_A", "CUSTOM_B"):
        blazar.placement.add_provider(name, node_of("a"), [name], VGPU=1)
    a, b = ({"resources1:VGPU": "1", f"trait1:CUSTOM_{x}": "required"} for x in "AB")

    assert accepted(blazar, *(flavor(blazar, specs) for specs in (a, a, b))) == ["a", None, "a"]


def test_one_group_needs_one_provider_but_two_cards_may_have_one_each(blazar):
    blazar.set("pci", alias=[ALIAS])
    blazar.set("filter_scheduler", pci_in_placement=True)
    blazar.add_hosts(a=8, b=8)
    for card in "12":
        blazar.placement.add_provider(card, node_of("b"), VGPU=1, CUSTOM_PCI_10DE_20B0=1)
    wishes = {"resources:VGPU": "2"}, *[{"pci_passthrough:alias": "gpu:2"}] * 2

    assert accepted(blazar, *(flavor(blazar, specs) for specs in wishes)) == [None, "b", None]


def test_cards_that_placement_does_not_list_are_counted_by_an_aggregate(blazar):
    blazar.set("pci", alias=[ALIAS])
    blazar.add_hosts(a=8, b=8)
    card = flavor(blazar, {"pci_passthrough:alias": "gpu:1"})
    assert accepted(blazar, card) == [None]

    blazar.nova.aggregates.add("cards", "b", {"cdbp:pci:gpu": "2"})

    assert accepted(blazar, card, card, card) == ["b", "b", None]


@pytest.mark.parametrize(
    "specs", [{"hw:cpu_thread_policy": "require"}, {"os:secure_boot": "required"}, {"ssd": "true"}]
)
def test_a_flavor_goes_only_where_its_specs_hold(blazar, specs):
    blazar.add_host("a", 8)
    blazar.add_host("b", 1, ["HW_CPU_HYPERTHREADING", "COMPUTE_SECURITY_UEFI_SECURE_BOOT"])
    blazar.nova.aggregates.add("fast", "b", {"ssd": "true"})

    assert accepted(blazar, flavor(blazar, specs), flavor(blazar, specs)) == ["b", None]


def test_a_vm_without_a_lease_holds_its_room_until_it_has_gone(blazar):
    blazar.add_host("a", 8)
    server = blazar.force("a", 6)
    assert accepted(blazar, vms(4), vms(2)) == [None, "a"]

    blazar.nova.remove_server(server)

    assert accepted(blazar, vms(6)) == ["a"]

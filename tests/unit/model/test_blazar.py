import pytest

from cdbp_nova.model import Policy
from cdbp_nova.model.blazar import VIRTUAL_INSTANCE, capacity, flavor_needs, reservation_needs
from tests.unit.sources.replies import flavor, instances


@pytest.mark.parametrize(
    "specs",
    [
        {},
        {"hw:cpu_policy": "dedicated"},
        {"resources:VGPU": "1", "resources:CUSTOM_FPGA": "2"},
        {"resources:VCPU": "0", "resources:PCPU": "6", "resources:DISK_GB": "0"},
        {"trait:HW_CPU_X86_AVX2": "required", "trait:CUSTOM_OLD": "forbidden"},
    ],
)
def test_a_flavor_needs_what_blazar_itself_counts(specs):
    from blazar.plugins.flavor.flavor_plugin import FlavorPlugin  # Slow to import.

    source = flavor(specs, ephemeral=7)
    resources, traits = FlavorPlugin._estimate_flavor_resources(None, source)

    needs = flavor_needs(source)

    assert needs.resources == {name: amount for name, amount in resources.items() if amount}
    assert needs.traits == {t if how == "required" else f"!{t}" for t, how in traits.items()}
    assert needs.unseen_specs == ()


@pytest.mark.parametrize(
    "key", ["aggregate_instance_extra_specs:ssd", "hw:numa_nodes", "resources1:VGPU", "trait_a:X"]
)
def test_specs_that_only_nova_reads_are_named(key):
    assert flavor_needs(flavor({key: "1", "hw_rng:allowed": "true"})).unseen_specs == (key,)


@pytest.mark.parametrize(
    ("affinity", "policy"), [(None, None), (True, Policy.AFFINITY), (False, Policy.ANTI_AFFINITY)]
)
def test_affinity_has_three_values(affinity, policy):
    assert reservation_needs(VIRTUAL_INSTANCE, instances("r", affinity=affinity)).policy is policy


def test_capacity_rounds_down_after_the_reserved_amount_and_the_ratio():
    assert capacity({"total": 10, "reserved": 3, "allocation_ratio": 1.5}) == 10

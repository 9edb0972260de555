import json

import pytest

from cdbp_nova.model import Policy
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, VIRTUAL_INSTANCE, reservation_needs
from tests.unit.sources.replies import flavor, instances


def needs_of(source):
    return reservation_needs(FLAVOR_INSTANCE, {"resource_properties": json.dumps(source)})


@pytest.mark.parametrize(
    "specs",
    [
        {},
        {"hw:cpu_policy": "dedicated"},
        {"resources:VGPU": "1", "resources:CUSTOM_FPGA": "2"},
        {"resources:VCPU": "0", "resources:PCPU": "6", "resources:DISK_GB": "0"},
    ],
)
def test_a_simple_flavor_needs_what_blazar_itself_counts(specs):
    from blazar.plugins.flavor.flavor_plugin import FlavorPlugin  # Slow to import.

    source = flavor(specs, ephemeral=7)
    resources, _ = FlavorPlugin._estimate_flavor_resources(None, source)

    assert needs_of(source).resources == {name: n for name, n in resources.items() if n}


@pytest.mark.parametrize(
    "key", ["aggregate_instance_extra_specs:ssd", "hw:pmem", "trait_a:X", "vendor:new", "ssd"]
)
def test_specs_that_only_nova_can_judge_are_named(key):
    assert needs_of(flavor({key: "1", "hw_rng:allowed": "true"})).demand.unjudged == (key,)


@pytest.mark.parametrize(
    ("affinity", "policy"), [(None, None), (True, Policy.AFFINITY), (False, Policy.ANTI_AFFINITY)]
)
def test_affinity_has_three_values(affinity, policy):
    assert reservation_needs(VIRTUAL_INSTANCE, instances("r", affinity=affinity)).policy is policy

"""tests/functional/test_rules.py holds the rule to real Nova. These are what Nova's API refuses."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdbp_nova.rules.demand import Demand, Flavor
from cdbp_nova.rules.nova import NovaSettings

KEYS = st.sampled_from(
    [
        *("resources:VGPU", "resources1:VGPU", "trait:CUSTOM_A", "pci_passthrough:alias"),
        *("hw:cpu_policy", "hw:cpu_dedicated_mask", "hw:cpu_thread_policy", "hw:maxphysaddr_mode"),
        *("hw:tpm_version", "hw:pmem", "group_policy", "ssd", ""),
    ]
)
VALUES = st.sampled_from(["mixed", "-1", "a:1:2", "9" * 30, "^", "0-99999999999"]) | st.text()


@given(st.dictionaries(KEYS, VALUES))
def test_no_spec_causes_a_crash_or_a_negative_amount(specs):
    demand = Demand.of_flavor(Flavor(2, 512, 1, specs), NovaSettings())
    assert min(demand.resources.values()) > 0


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("resources:VGPU", "many"),
        ("trait:CUSTOM_A", "preferred"),
        ("pci_passthrough:alias", "unknown:1"),
        ("hw:cpu_policy", "pinned"),
        ("hw:mem_page_size", "huge"),
        ("hw:numa_nodes", "3"),
        ("capabilities:cpu_info:arch", "x86_64"),
    ],
)
def test_a_spec_that_cannot_be_followed_is_named(key, value):
    assert Demand.of_flavor(Flavor(2, 512, 1, {key: value}), NovaSettings()).unjudged == (key,)

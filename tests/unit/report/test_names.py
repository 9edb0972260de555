import pytest

from cdbp_nova.report.names import Names
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import HostTree, Provider, Supply

ALIASES = (
    '{"name": "a100", "vendor_id": "10de", "product_id": "20b5"}',
    '{"name": "big_one", "vendor_id": "10de", "product_id": "2330", "resource_class": "big"}',
    '{"name": "nic", "vendor_id": "8086", "product_id": "1572"}',
)


def cards(resource_class, *traits):
    card = Provider.of({resource_class: Supply(1, 1)}, traits)
    return HostTree((Provider.of({"VCPU": Supply(8, 8)}), card))


@pytest.mark.parametrize(
    ("code", "name", "is_gpu"),
    [
        ("CUSTOM_PCI_10DE_20B5", "A100", True),
        ("CUSTOM_BIG", "BIG ONE", True),
        ("CUSTOM_PCI_8086_1572", "NIC", False),
        ("CUSTOM_PCI_10DE_1EB8", "TESLA T4", True),
        ("CUSTOM_PCI_1002_740F", "AMD GPU 740F", True),
        ("CUSTOM_PCI_15B3_A101", "PCI card 15B3:A101", False),
        ("CUSTOM_PCI_L40S", "L40S", True),
        ("CUSTOM_FAST_DISK", "FAST DISK", False),
        ("VGPU", "virtual GPU", True),
        ("VCPU", "VCPU", False),
    ],
)
def test_a_class_goes_by_its_alias_its_traits_or_its_own_words(code, name, is_gpu):
    trees = [
        cards("CUSTOM_PCI_10DE_20B5", "CUSTOM_OTHER"),
        cards("CUSTOM_PCI_10DE_1EB8", "CUSTOM_TESLA_T4", "CUSTOM_RACK_1", "COMPUTE_MANAGED_PCI"),
        cards("CUSTOM_PCI_10DE_1EB8", "CUSTOM_TESLA_T4", "COMPUTE_MANAGED_PCI"),
    ]
    names = Names(NovaSettings(alias=ALIASES), trees)
    assert (names(f"2 {code}."), names.is_gpu(code)) == (f"2 {name}.", is_gpu)

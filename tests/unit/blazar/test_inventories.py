from cdbp_nova.blazar import tables
from cdbp_nova.blazar.inventories import InventoryRefresher

UNITS = {"min_unit": 1, "max_unit": 8, "step_size": 1}


def test_admission_follows_placement_and_outlives_it(blazar):
    blazar.add_host("a", 8, inventory={"allocation_ratio": 4})
    refresher = InventoryRefresher()

    def capacity_after(**fields):
        inventory = {"total": 8, "reserved": 0, "allocation_ratio": 1.0, **UNITS, **fields}
        blazar.cloud.providers["a"]["inventories"] = {"VCPU": inventory, "CUSTOM_GPU": inventory}
        refresher.poll()
        return tables.read_book().pool["a"].type.resources

    assert capacity_after() == {"VCPU": 8, "CUSTOM_GPU": 8, "DISK_GB": 100}
    assert capacity_after(reserved=2)["VCPU"] == 6
    blazar.cloud.before.append(("/inventories", lambda: 503))
    assert capacity_after(reserved=4)["VCPU"] == 6
    blazar.cloud.before.clear()
    assert capacity_after(reserved=4)["VCPU"] == 4

import pytest

from cdbp_nova.model import InputError, UnavailableError
from cdbp_nova.rules.occupancy import VM
from cdbp_nova.sources.cloud.placement import PlacementHostSource

RESERVATION = "0a1b2c3d-0000-4000-8000-00000000000f"
SLOT = "CUSTOM_RESERVATION_0A1B2C3D_0000_4000_8000_00000000000F"


def run(api, server_id, provider, node):
    api.parts[provider]["allocations"][server_id] = {"resources": {"VCPU": 2}}
    record = {"id": server_id, "status": "ACTIVE", "tenant_id": "tenant", "flavor": {}}
    api.lists["/compute/servers/detail"].append(record)
    record["OS-EXT-SRV-ATTR:hypervisor_hostname"] = node
    return record


def enabled(inventory):
    return {host.name.partition(".")[0] for host in inventory.pool.hosts if host.enabled}


def test_children_add_to_their_host_but_blazars_only_names_the_reservation(api):
    root = api.host("a")
    slots = api.lists["/placement/resource_providers"][-1]["uuid"]
    gpus = [api.provider(name, root, VGPU=2) for name in ("gpu0", "gpu1")]
    api.provider("shared disks", DISK_GB=10_000)
    run(api, "vm", root, "a.example.org")
    api.parts[gpus[0]]["allocations"]["vm"] = {"resources": {"VGPU": 1}}
    api.parts[slots]["allocations"]["vm"] = {"resources": {SLOT: 1}}

    inventory = PlacementHostSource(api.conf()).read()

    [host] = inventory.pool.hosts
    assert (host.name, host.uuid) == ("a.example.org", root)
    assert host.type.resources == {"VCPU": 8, "MEMORY_MB": 8192, "DISK_GB": 100, "VGPU": 4}
    assert len(inventory.trees[host.name].providers) == 3
    assert inventory.instances == (
        VM("vm", "a.example.org", {"VCPU": 2, "VGPU": 1}, "tenant", RESERVATION),
    )


def test_hosts_share_a_type_only_if_they_take_the_same_vms(api):
    *_, limited = map(api.host, "abc")
    api.parts[limited]["inventories"]["VCPU"]["max_unit"] = 4

    a, b, c = PlacementHostSource(api.conf()).read().pool.hosts

    assert a.type == b.type
    assert a.type.name == "8c-8192m-100d" != c.type.name


def test_a_read_asks_placement_only_about_the_hosts_that_changed(api):
    roots = {name: api.host(name) for name in "abcdefgh"}
    servers = {name: run(api, name, root, f"{name}.example.org") for name, root in roots.items()}
    source = PlacementHostSource(api.conf())

    def asked():
        api.requests.clear()
        running = {instance.uuid for instance in source.read().instances}
        return {name for name in roots if any(roots[name] in p for p in api.requests)}, running

    assert asked() == (set(roots), set(roots))
    assert asked() == (set(), set(roots))
    # Placement counts a generation for a new allocation, but none for a removed one.
    run(api, "new", roots["a"], "a.example.org")
    api.lists["/placement/resource_providers"][0]["generation"] += 1
    servers["b"]["status"] = "DELETED"
    assert asked() == ({"a", "b"}, {*roots, "new"})
    api.parts[roots["b"]]["allocations"].clear()
    assert asked() == ({"b"}, {*roots, "new"} - {"b"})
    assert asked()[0] == set()


def test_an_allocation_that_nova_does_not_know_still_takes_room(api):
    api.parts[api.host("a")]["allocations"]["leak"] = {"resources": {"VCPU": 3}}

    inventory = PlacementHostSource(api.conf()).read()

    assert inventory.instances == (VM("leak", "a.example.org", {"VCPU": 3}, stray=True),)


@pytest.mark.parametrize(("node", "stray"), [("a.example.org", False), ("b", True), (None, True)])
def test_an_allocation_is_stray_unless_its_server_is_on_that_host(api, node, stray):
    run(api, "vm", api.host("a"), node)

    [instance] = PlacementHostSource(api.conf()).read().instances

    assert instance.stray is stray


def test_only_hosts_that_nova_has_up_and_enabled_take_vms(api):
    for name in ("up", "disabled", "down"):
        api.host(name)
    api.provider("orphan", VCPU=4)
    api.lists["/compute/os-services"][1]["status"] = "disabled"
    api.lists["/compute/os-services"][2]["state"] = "down"

    inventory = PlacementHostSource(api.conf()).read()

    assert (len(inventory.pool.hosts), enabled(inventory)) == (4, {"up"})
    assert inventory.warnings == (
        "these hosts are in Placement but not in Nova, and get no VMs: orphan",
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"availability_zones": ["east"]}, {"a", "b"}),
        ({"aggregates": ["ssd"]}, {"b", "c"}),
        ({"availability_zones": ["east"], "aggregates": ["ssd"]}, {"b"}),
    ],
)
def test_zones_and_aggregates_narrow_the_pool(api, options, expected):
    for name, zone in {"a": "east", "b": "east", "c": "west"}.items():
        api.host(name, zone)
    api.lists["/compute/os-aggregates"] = [{"name": "ssd", "hosts": ["b", "c"]}]

    assert enabled(PlacementHostSource(api.conf(**options)).read()) == expected


def test_a_misspelt_zone_is_refused_rather_than_read_as_no_hosts(api):
    api.host("a", "east")

    with pytest.raises(InputError, match="no host is in"):
        PlacementHostSource(api.conf(availability_zones=["est"])).read()


def test_a_record_of_another_shape_fails_the_read(api):
    api.host("a")
    del api.lists["/placement/resource_providers"][0]["root_provider_uuid"]

    with pytest.raises(UnavailableError, match="'root_provider_uuid' is missing"):
        PlacementHostSource(api.conf()).read()

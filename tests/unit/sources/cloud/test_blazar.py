import time

import pytest

from cdbp_nova.model import Host, HostType, Policy, Pool, Request, UnavailableError
from cdbp_nova.sources.cloud.blazar import BlazarLeaseSource
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from cdbp_nova.sources.protocols import Inventory
from tests.unit.sources.replies import HOUR, START, flavors, instances, lease, whole_hosts

A, B, C = (f"{name}.example.org" for name in "abc")
SIZE = {"VCPU": 2, "MEMORY_MB": 2048, "DISK_GB": 10}


@pytest.fixture(autouse=True)
def hosts(api):
    api.host("a", "east", gpu="yes")
    api.host("b", "west", vcpus=4)


def read(api, names=(A, B)):
    pool = Pool(tuple(Host(name, HostType("any", SIZE)) for name in names))
    return BlazarLeaseSource(api.conf()).read(Inventory(pool))


def test_a_pending_reservation_may_move_and_has_a_host_for_each_slot(api):
    api.book(lease("l", instances("r", amount=3, affinity=True)), r="bab")

    leases = read(api)

    assert leases.requests == (
        Request("r", SIZE, START, START + HOUR, 3, "tenant", policy=Policy.AFFINITY),
    )
    assert leases.allocations == {"r": (A, B, B)}
    assert (leases.fixed, leases.warnings) == (frozenset(), ())


@pytest.mark.parametrize(
    ("reservation", "expected"),
    [
        (instances("r"), {A, B}),
        (instances("r", resource_properties='["==", "$gpu", "yes"]'), {A}),
        (instances("r", resource_properties='["==", "$availability_zone", "west"]'), {B}),
        (instances("r", vcpus=6), {A}),
        (flavors("r", {"resources:VCPU": "6"}), {A, B}),
    ],
)
def test_only_blazars_reservable_hosts_that_meet_the_conditions_may_take_it(
    api, reservation, expected
):
    api.host("c", reservable=False, gpu="yes")
    api.book(lease("l", reservation), r="a")

    assert read(api, (A, B, C, "not in Blazar")).requests[0].hosts == expected


def test_a_flavor_is_limited_to_the_hosts_that_nova_will_offer_it(api):
    api.parts[api.host("c")]["traits"].append("CUSTOM_FAST")
    fast, rare = ({f"trait:CUSTOM_{name}": "required"} for name in ("FAST", "RARE"))
    api.book(lease("l", flavors("r", fast), flavors("s", rare)), r="c", s="b")

    leases = BlazarLeaseSource(api.conf()).read(PlacementHostSource(api.conf()).read())

    assert ([request.hosts for request in leases.requests], leases.fixed) == ([{C}, {B}], {"s"})


@pytest.mark.parametrize(
    "record",
    [
        lease("l", instances("r", status="active"), status="ACTIVE"),
        lease("l", instances("r"), start=time.time() - 5),
        lease("l", instances("r"), status="CREATING"),
        lease("l", instances("r"), status="UPDATING"),
        lease("l", instances("r", status="error"), status="ERROR"),
        lease("l", instances("r", amount=2, missing_resources=True)),
    ],
    ids=["active", "due", "creating", "updating", "error", "short of a slot"],
)
def test_a_reservation_that_is_not_simply_waiting_keeps_its_hosts(api, record):
    api.book(record, r="b")

    leases = read(api)

    assert (leases.fixed, leases.allocations) == ({"r"}, {"r": (B,)})
    assert (leases.requests[0].amount, leases.requests[0].resources) == (1, SIZE)


def test_a_degraded_reservation_tells_what_it_lacks(api):
    api.host("down", reservable=False)
    api.book(lease("l", instances("r", amount=3, missing_resources=True)), r=["b", "down"])

    lack = {"lease": "l", "amount": 3, "missing": 2, "failed": ["down.example.org"]}
    assert read(api).degraded == {"r": lack}


def test_a_failed_host_and_a_failed_end_are_told_although_blazar_has_marked_nothing(api):
    api.host("down", reservable=False)
    api.book(lease("next month", instances("r")), r=["down"])
    api.book(
        lease("over", instances("s"))
        | {"events": [{"event_type": "end_lease", "status": "ERROR"}]},
        s="b",
    )

    leases = read(api)

    assert (leases.degraded["r"]["missing"], leases.degraded["s"]["end_failed"]) == (1, True)
    assert "which is out of service" in leases.warnings[0]


@pytest.mark.parametrize("types", [None, [], ["physical:host"]])
def test_whole_hosts_may_move_only_if_our_plugin_serves_them(api, types):
    properties = {
        "hypervisor_properties": '["!=", "$service_name", "a"]',
        "resource_properties": "",
    }
    api.book(lease("l", instances("r", resource_type="physical:host", **properties)), r="b")
    if types is not None:
        api.faults["/reservation/availability/types"] = lambda: (200, {"resource_types": types})

    assert read(api).whole_host_choices == ({"r": {B}} if types else {})


@pytest.mark.parametrize(
    ("reservation", "size", "cause"),
    [
        (instances("r", resource_properties='["or"]'), SIZE, "is not a condition"),
        (instances("r", resource_properties='["==", "$gpu", "no"]'), SIZE, "no reservable host"),
        (flavors("r", resource_properties="{"), SIZE, "Expecting"),
        (flavors("r", {"vendor:new": "2", "resources:VGPU": "1"}), SIZE | {"VGPU": 1}, "vendor"),
        ({"id": "r", "resource_type": "device"}, None, "its type 'device' is unknown"),
        ("not a record", None, "is unknown"),
    ],
)
def test_what_is_not_understood_keeps_its_hosts_and_is_reported(api, reservation, size, cause):
    api.book(lease("l", reservation), r="b")
    api.book(lease("m", instances("good")), good="a")

    leases = read(api)

    kept = next(request for request in leases.requests if request.id == "r")
    assert leases.allocations == {"r": (B,), "good": (A,)}
    assert (leases.fixed, kept.start, kept.end) == ({"r"}, START, START + HOUR)
    assert (kept.resources, kept.whole_host) == (size or {}, size is None)
    [warning] = leases.warnings
    assert warning.startswith("reservation r of lease l keeps its hosts: ")
    assert cause in warning


def test_a_host_reservation_is_pinned_to_those_of_its_hosts_that_are_left(api):
    api.book(lease("l", whole_hosts("r", 2)), r="ab")

    leases = read(api, [B])

    [request] = leases.requests
    assert (request.whole_host, request.pins, request.amount) == (True, (B,), 1)
    assert leases.allocations == {"r": (A, B)}


def test_leases_that_came_went_or_ended_between_the_reads_do_not_stop_the_cycle(api):
    api.book(lease("gone", instances("g")), g="a")
    api.lists["/reservation/leases"].clear()
    api.book(lease("new", instances("n")))
    api.book(lease("half", {"id": "h", "resource_type": "virtual:instance"}, status="CREATING"))
    api.book(lease("empty", status="CREATING"))
    api.book(lease("ended", instances("e", status="deleted"), status="TERMINATING"), e="a")
    api.book(lease("late", instances("t", status="active"), start=0, end=60), t="a")
    api.book(lease("good", instances("r")), r="a")

    leases = read(api)

    assert (leases.allocations, leases.warnings) == ({"r": (A,)}, ())


@pytest.mark.parametrize("status", [200, 403])
def test_a_list_that_hides_other_projects_leases_is_refused(api, status):
    api.book(lease("hidden", instances("r")), r="a")
    api.lists["/reservation/leases"].clear()
    api.faults["/reservation/leases/hidden"] = lambda: (status, {"lease": {}})

    with pytest.raises(UnavailableError, match=r"only some of its leases: .* admin role"):
        read(api)


def test_a_hosts_file_may_use_the_services_names(api):
    api.book(lease("l", instances("r")), r="b")

    assert read(api, "ab").allocations == {"r": ("b",)}


@pytest.mark.parametrize(("name", "marked"), [("Maintenance of a", {"r"}), ("training", set())])
def test_a_host_leases_name_marks_it_as_maintenance(api, name, marked):
    api.book(lease("l", whole_hosts("r", 1)) | {"name": name}, r="a")

    assert read(api).maintenance == marked

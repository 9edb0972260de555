import math

import pytest

from cdbp_nova.model import PAPER_POOL, Host, HostType, InputError, Policy, Pool, Request
from cdbp_nova.sources.leases import saved_leases
from tests.unit.sources.replies import HOUR, START, flavors, instances, lease, whole_hosts

SIZE = {"VCPU": 2, "MEMORY_MB": 2048, "DISK_GB": 10}


def read(*leases, pool=PAPER_POOL):
    return saved_leases({"leases": list(leases)}, pool)


def test_each_reservation_is_a_request_in_utc_with_the_earliest_promise_first():
    late = lease("a", instances("r1", amount=3, affinity=False), created_at="2089-12-02 08:00:00")
    early = lease("b", flavors("r2", {"resources:VGPU": "1"}))

    leases = read(late, early)

    assert leases.requests == (
        Request("r2", SIZE | {"VGPU": 1}, START, START + HOUR, 1, "tenant"),
        Request("r1", SIZE, START, START + HOUR, 3, "tenant", policy=Policy.ANTI_AFFINITY),
    )
    assert leases.warnings == ()


def test_the_day_of_reading_does_not_matter_but_ended_leases_are_counted_and_left_out():
    leases = read(
        lease("a", instances("old"), start=0, end=60, status="ACTIVE"),
        lease("b", instances("done", status="deleted"), status="TERMINATED"),
        lease("c", {"id": "ip", "resource_type": "virtual:floatingip"}),
    )

    assert [request.id for request in leases.requests] == ["old"]
    assert leases.warnings == ("reservations left out because they have ended: 1",)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (lease("x", {"id": "r", "resource_type": "virtual:instance"}), "'affinity' is missing"),
        (lease("x", instances("r", resource_type="device")), "its type 'device' is unknown"),
        (lease("x", instances("r", vcpus=-1)), "a size is negative"),
        (lease("x", instances("r"), end=START), "must end after it starts"),
        (lease("x", instances("r"), start_date="soon"), "'soon'"),
    ],
)
def test_a_lease_that_makes_no_sense_is_reported_and_does_not_stop_the_others(bad, cause):
    leases = read(bad, lease("y", instances("good")))

    assert [request.id for request in leases.requests] == ["good"]
    [warning] = leases.warnings
    assert warning.startswith("reservation r of lease x is left out: ")
    assert cause in warning


def test_conditions_on_size_choose_host_types_and_others_are_reported():
    wanted = '["and", [">=", "$memory_mb", "65536"], ["==", "$gpu", "yes"]]'

    leases = read(lease("a", instances("r", resource_properties=wanted)))

    assert leases.requests[0].hosts == {"big"}
    assert leases.warnings == ("reservation r of lease a: only the cloud can check $gpu",)


@pytest.mark.parametrize(("wanted", "kind"), [("", "small"), ('[">", "$vcpus", "8"]', "cpu")])
def test_a_host_reservation_fills_the_smallest_hosts_that_will_do(wanted, kind):
    [request] = read(lease("a", whole_hosts("r", 2, hypervisor_properties=wanted))).requests

    assert (request.amount, request.hosts) == (2, {kind})
    assert request.resources == PAPER_POOL[f"{kind}-1"].type.resources


def test_a_host_reservation_passes_over_a_kind_of_which_there_are_too_few():
    small, large = HostType("s", {"VCPU": 4}), HostType("l", {"VCPU": 8})
    pool = Pool((Host("s1", small), Host("l1", large), Host("l2", large)))

    [request] = read(lease("a", whole_hosts("r", 2)), pool=pool).requests

    assert request.hosts == {"l1", "l2"}


@pytest.mark.parametrize("document", [None, [], {"hosts": []}, {"leases": None}, {"leases": [1]}])
def test_another_document_is_refused(document):
    with pytest.raises(InputError, match="not a reply to Blazar's GET /leases"):
        saved_leases(document)


def test_a_reservation_that_is_listed_twice_is_refused():
    with pytest.raises(InputError, match="reservation r of lease b is listed twice"):
        read(lease("a", instances("r")), lease("b", instances("r")))


@pytest.mark.parametrize("make", [instances, flavors, whole_hosts])
def test_any_value_in_any_field_gives_a_request_or_a_warning(make):
    odd = [None, True, -1, 1.5, math.inf, math.nan, "", "x", "[" * 10_000, [1], [{}], {"a": 1}]
    for value in odd:
        leases = [lease("a", make("r") | {key: value}) for key in make("r")]
        leases += [lease("a", make("r")) | {key: value} for key in lease("a")]
        for found in map(read, leases):
            assert found.requests or found.warnings

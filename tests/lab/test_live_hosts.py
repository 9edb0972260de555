"""A lease file over the cloud's own hosts: the plan keeps up with what really happens there."""

import dataclasses
import datetime
import uuid

import pytest
from oslo_utils import timeutils

from cdbp_nova.planner import drafting
from cdbp_nova.sources.cloud import client
from tests.lab import live
from tests.lab.live import NODE, SERVICE, reservation, stand_ins, warnings_of
from tools.lab.waiting import wait_for

pytestmark = pytest.mark.lab(hosts=live.HOSTS)
planners = live.planners
SPARES = ("spare-1", "spare-2")


def boot(lab, request, **more):
    """The id and the host of a VM of the request's size. Only an administrator may lack a disk."""
    flavor = lab.admin.create_flavor(request.resources["VCPU"], request.resources["MEMORY_MB"], 0)
    hints = {} if "availability_zone" in more else {"cdbp_reservation": request.id}
    server = lab.admin.boot(flavor, hints, **more)
    assert server["status"] == "ACTIVE", server.get("fault")
    return server["id"], server["OS-EXT-SRV-ATTR:host"]


def planned(result, request):
    [host] = set(result.plan.hosts_of(request.id))
    return SERVICE[host]


def test_a_successor_boots_elsewhere_when_a_vm_overstays(lab, planners):
    a = reservation("a", 16)
    planner = planners.on_file(SPARES, a)
    planner.cycle()
    overstayer, home = boot(lab, a)
    # A ended two minutes ago, and the plan was made one minute before that.
    b = reservation("b", 16, start=-120)
    planners.write(dataclasses.replace(a, end=b.start), b)
    timeutils.set_time_override(timeutils.utcnow() - datetime.timedelta(minutes=3))
    try:
        assert planned(planner.cycle(), b) == home
    finally:
        timeutils.clear_time_override()

    _, elsewhere = boot(lab, b)
    result = planner.cycle()

    assert {home, elsewhere} == set(SPARES)
    assert (planned(result, b), stand_ins(result)) == (elsewhere, {overstayer: home})
    assert [overstayer in warning for warning in warnings_of(planner)] == [True]


@pytest.mark.parametrize("fault", ["disabled", "down", "deleted"])
def test_a_boot_falls_back_from_a_lost_host_and_the_next_plan_avoids_it(lab, planners, fault):
    now, later = reservation("now", 8), reservation("later", 16, start=7200, end=9000)
    planner = planners.on_file(SPARES, now, later)
    before = planner.cycle()
    [lost] = {planned(before, now), planned(before, later)}
    {
        "disabled": lambda: lab.hosts.set_enabled(lost, False),
        "down": lambda: lab.hosts.take_down(lost),
        "deleted": lambda: lab.hosts.remove(lost),
    }[fault]()

    server, host = boot(lab, now)
    after = planner.cycle()

    assert {lost, host} == set(SPARES)
    assert [event.host for event in lab.store.events.find(instance_uuid=server)] == [NODE[host]]
    assert planned(after, now) == planned(after, later) == host


def test_the_plan_grants_what_placement_grants(lab, planners):
    too_wide = reservation("over max_unit", 9)
    dense = reservation("over the bare vCPUs", 8, 9 * 1024, amount=3)
    too_deep = reservation("into the reserved memory", 1, 1025)
    last = reservation("all that is left", 8, 1024)

    result = planners.on_file(["dense-1"], too_wide, dense, too_deep, last).cycle()

    def granted(request):
        size = ",".join(f"{name}:{amount}" for name, amount in request.resources.items())
        tree = result.problem.pool[NODE["dense-1"]].uuid
        found = lab.admin.placement.get("/allocation_candidates", resources=size, in_tree=tree)
        return bool(found["allocation_requests"])

    assert result.unplaced == {too_wide.id: 1, too_deep.id: 1}
    assert not granted(too_wide)
    assert [boot(lab, dense)[1] for _ in range(3)] == 3 * ["dense-1"]
    assert (granted(too_deep), granted(last)) == (False, True)


def test_vms_are_read_page_by_page_from_both_cells_and_outlast_a_cell_that_is_down(
    lab, planners, monkeypatch
):
    monkeypatch.setattr(client, "_PAGE_SIZE", 2)
    filler, later = reservation("filler", 4), reservation("later", 4, start=1800)
    hosts = ("far-1", "spare-1", "far-1")
    vms = dict(boot(lab, filler, availability_zone=f"nova:{host}") for host in hosts)
    planner = planners.on_file(hosts[:2], later)
    whole = planner.cycle()
    assert stand_ins(whole) == vms
    assert [r.project_id for r in whole.problem.requests[1:]] == 3 * [lab.admin.project_id]
    assert all(whole.problem.pool[NODE[host]].enabled for host in hosts)

    lab.services.stop("mariadb-cell2")
    try:
        monkeypatch.undo()
        for each in (planner, planners.restart()):
            result = each.cycle()
            assert stand_ins(result) == vms
            assert not result.problem.pool[NODE["far-1"]].enabled
            assert "far-1" in warnings_of(each)[0]
    finally:
        lab.services.start("mariadb-cell2")

    wait_for(lambda: each.cycle().problem.pool[NODE["far-1"]].enabled, "the cell to come back")
    assert (stand_ins(each.cycle()), warnings_of(each)) == (vms, [])


def test_a_plan_does_not_contradict_a_vm_that_booted_during_its_solve(lab, planners, monkeypatch):
    a = reservation("a", 8)
    planner = planners.on_file(SPARES, a)
    home = planned(planner.cycle(), a)
    [other] = set(SPARES) - {home}
    planners.write(a, reservation("b", 8, pins=(NODE[other],)))
    solve, overtaken = drafting.solve, []

    def long_solve(*arguments, **options):
        result = solve(*arguments, **options)
        if not overtaken:
            overtaken.append((planned(result, a), boot(lab, a)[1]))
        return result

    monkeypatch.setattr(drafting, "solve", long_solve)
    first = lab.store.plans.head().number
    result = planner.cycle()

    assert overtaken == [(other, home)]
    assert planned(result, a) == home
    assert lab.store.plans.head().number == first + 1


def test_the_plan_makes_way_for_a_vm_that_an_administrator_forced_onto_a_host(lab, planners):
    a = reservation("a", 16)
    planner = planners.on_file(SPARES, a)
    home = planned(planner.cycle(), a)

    forced, _ = boot(lab, reservation("forced", 1), availability_zone=f"nova:{home}")
    result = planner.cycle()

    assert stand_ins(result) == {forced: home}
    assert planned(result, a) != home
    server, host = boot(lab, a)
    assert (host, lab.store.events.find(instance_uuid=server)) == (planned(result, a), [])


def test_an_allocation_without_a_vm_does_not_let_an_intruder_into_promised_room(lab, planners):
    a = reservation("a", 8)
    planner = planners.on_file(SPARES[:1], a)
    provider = planner.cycle().problem.pool[NODE[SPARES[0]]].uuid
    owner = {"project_id": "gone", "user_id": "gone", "consumer_type": "INSTANCE"}
    held = {"allocations": {provider: {"resources": {"VCPU": 6}}}, "consumer_generation": None}
    lab.admin.placement.put(f"/allocations/{uuid.uuid4()}", held | owner)
    planner.cycle()

    # Of 16 vCPUs, 2 are neither held nor promised. With `host` the filters still run.
    flavors = (lab.admin.create_flavor(vcpus, 512, 0) for vcpus in (3, 2))
    unreserved = [lab.admin.boot(flavor, host=SPARES[0])["status"] for flavor in flavors]

    assert unreserved == ["ERROR", "ACTIVE"]
    assert boot(lab, a)[1] == SPARES[0]

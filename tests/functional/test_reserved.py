"""VMs that name a reservation with our hint."""

import dataclasses
import re

import pytest

from cdbp_nova.model import Policy, Pool
from tests.functional.site import HOUR, NOW, POOL, hint, hosts_of, reservation, size
from tools.harness import OTHER_PROJECT


def test_three_slots_and_one_are_filled_so_and_a_fifth_vm_is_refused(site, cloud):
    site.publish(reservation("r", 2, "cmp3 cmp2 cmp3 cmp3"))
    servers = [cloud.boot(size(2), hint("r")) for _ in range(4)]
    assert hosts_of(servers) == {"cmp3": 3, "cmp2": 1}
    site.assert_refused(cloud.boot(size(2), hint("r")), "all 4 VMs")
    site.assert_claims_after_sweep(*servers)


def test_one_request_fills_three_slots_and_one(site, cloud):
    site.publish(reservation("r", 2, "cmp2 cmp2 cmp2 cmp4"))
    servers = cloud.boot_many(4, size(2), hint("r"))
    assert hosts_of(servers) == {"cmp2": 3, "cmp4": 1}
    assert site.claims() == {(server.id, server.host) for server in servers}
    assert site.store.events.find() == []


def test_a_request_for_too_many_leaves_no_claim_behind(site, cloud):
    site.publish(reservation("r", 2, "cmp2 cmp3"))
    assert {server.status for server in cloud.boot_many(3, size(2), hint("r"))} == {"ERROR"}
    assert site.claims() == set()
    assert hosts_of(cloud.boot_many(2, size(2), hint("r"))) == {"cmp2": 1, "cmp3": 1}


def test_a_deleted_vm_gives_its_slot_to_the_next_boot_at_once(site, cloud):
    site.publish(reservation("r", 8, "cmp2"))
    cloud.delete(cloud.boot(size(8), hint("r")).id)
    second = cloud.boot(size(8), hint("r"))
    assert second.host == "cmp2"
    assert site.claims() == {(second.id, "cmp2")}


@pytest.mark.parametrize(
    ("name", "vcpus", "time", "reason"),
    [
        ("r", 4, NOW, "VCPU 4 > 2"),
        ("r", 2, NOW - 1, "starts at 2030-03-17 17:46:40 UTC"),
        ("r", 2, NOW + HOUR - 300, "ended at"),
        ("r\n\N{PILE OF POO}", 2, NOW, "no such reservation"),
        ("stand-in", 2, NOW, "no such reservation"),
    ],
)
def test_a_hint_that_fails_a_check_is_refused(site, cloud, name, vcpus, time, reason):
    both = reservation("r", 2, "cmp2"), reservation("stand-in", 2, "cmp3")
    site.publish(*both, stand_ins={"stand-in"}, cleaning_time=300)
    cloud.set_time(time)
    server = cloud.boot(size(vcpus), hint(name))
    site.assert_refused(server, reason)
    [event] = site.store.events.find()
    assert re.fullmatch(r"req-[-0-9a-f]{36}", event.request_id)
    line = f"WARNING .*{server.id} .* is refused: .*{reason}.* \\(request {event.request_id}\\)"
    assert re.search(line, site.log)


def test_another_projects_reservation_looks_like_none_at_all(site, cloud):
    site.publish(reservation("r", 2, "cmp2"))
    foreign = cloud.boot(size(2), hint("r"), project=OTHER_PROJECT)
    unknown = cloud.boot(size(2), hint("s"), project=OTHER_PROJECT)
    site.assert_refused(foreign, "another project")
    seen = [cloud.client(OTHER_PROJECT).get_server(s.id)["fault"] for s in (foreign, unknown)]
    assert seen[0] == seen[1]
    assert cloud.boot(size(2), hint("r")).host == "cmp2"


@pytest.mark.parametrize("name", ["cmp1", "CMP1.example.org", "known-by-uuid"])
def test_a_host_is_found_by_service_name_hypervisor_name_or_uuid(site, cloud, name):
    nodes = cloud.admin.api_get("/os-hypervisors").body["hypervisors"]
    [uuid] = [node["id"] for node in nodes if node["hypervisor_hostname"] == "cmp1.example.org"]
    host = dataclasses.replace(POOL["cmp1"], name=name, uuid=uuid if "uuid" in name else None)
    site.publish(reservation("r", 2, name), pool=Pool((host, *POOL.hosts[1:])))
    assert cloud.boot(size(2), hint("r")).host == "cmp1"
    assert site.store.events.find() == []


@pytest.mark.parametrize("state", [{"status": "disabled"}, {"forced_down": True}])
def test_a_boot_falls_back_to_room_that_is_not_promised(site, cloud, state):
    site.publish(
        reservation("r", 4, "cmp2"),
        reservation("soon", 8, "cmp3 cmp4", start=NOW + HOUR - 1, end=NOW + 2 * HOUR),
        reservation("after", 8, "cmp1", start=NOW + HOUR, end=NOW + 2 * HOUR),
    )
    site.set_service("cmp2", **state)
    server = cloud.boot(size(4), hint("r"))
    assert server.host == "cmp1"
    [event] = site.store.events.find(reservation_id="r")
    assert (event.kind, event.instance_uuid, event.host) == ("deviation", server.id, "cmp1")
    assert "cmp2" in event.reason


def test_a_fallback_keeps_anti_affinity(site, cloud):
    site.publish(reservation("r", 2, "cmp2 cmp3", policy=Policy.ANTI_AFFINITY))
    site.set_service("cmp3", status="disabled")
    hosts = hosts_of(cloud.boot_many(2, size(2), hint("r")))
    assert len(hosts) == 2
    assert "cmp2" in hosts


def test_a_vm_with_no_slot_and_no_spare_room_takes_nobody_elses(site, cloud):
    site.publish(reservation("r", 4, "", amount=1), reservation("all", 8, "cmp1 cmp2 cmp3 cmp4"))
    site.assert_refused(cloud.boot(size(4), hint("r")), "the plan has no room")


def test_a_boot_falls_back_when_the_candidate_limit_hides_the_planned_host(site, cloud):
    site.start(scheduler={"max_placement_results": 1})
    site.publish(reservation("r", 2, "cmp2 cmp3"))
    # Whichever host Placement offers, it is not both.
    servers = cloud.boot_many(2, size(2), hint("r"))
    assert {server.status for server in servers} == {"ACTIVE"}
    assert len(hosts_of(servers)) == 1
    assert {event.kind for event in site.store.events.find()} == {"deviation"}


def test_a_failed_build_goes_to_an_alternate_and_its_claim_follows(site, cloud):
    site.publish(reservation("r", 4, "cmp2"), reservation("other", 8, "cmp3 cmp4"))
    cloud.hypervisors["cmp2"].builds_to_fail = 1
    server = cloud.boot(size(4), hint("r"))
    assert (server.status, server.host) == ("ACTIVE", "cmp1")
    site.assert_claims_after_sweep(server)
    assert [(e.kind, e.host) for e in site.store.events.find()] == [("deviation", "cmp1")]


def test_a_build_that_fails_everywhere_gives_its_slot_back(site, cloud):
    site.publish(reservation("r", 4, "cmp2"), reservation("other", 8, "cmp1 cmp3 cmp4"))
    cloud.hypervisors["cmp2"].builds_to_fail = 1
    assert cloud.boot(size(4), hint("r")).status == "ERROR"
    again = cloud.boot(size(4), hint("r"))
    assert again.host == "cmp2"
    assert site.claims() == {(again.id, "cmp2")}


def test_the_only_host_left_is_claimed_without_the_weigher(site, cloud):
    site.publish(reservation("r", 2, "cmp2"))
    server = cloud.boot(size(2), hint("r"), admin=True, host="cmp2")
    assert site.claims() == {(server.id, "cmp2")}
    site.assert_refused(cloud.boot(size(2), hint("r"), admin=True, host="cmp2"), "all 1 VMs")

"""Leases come right after outages, kills and what operators do behind Blazar's back."""

import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from tests.lab.leases import (
    MANAGER,
    ON_CPU_HOSTS,
    WITH_THE_MONITOR,
    all_of,
    belongings,
    boot_in,
    change,
    holding_the_lock,
    inventories,
    members,
    only,
    refusal_of,
    serving,
    started,
    wait_for_status,
    wait_until_reservable,
    whole,
)
from tools.lab.client import blazar_date, flavor_instances, in_minutes, instances, whole_hosts
from tools.lab.hosts import paper_host
from tools.lab.waiting import wait_for

pytestmark = WITH_THE_MONITOR


def on_cpu_hosts(vcpus, amount=1, **more):
    return instances(vcpus, 1024, 1, amount, resource_properties=ON_CPU_HOSTS, **more)


def aggregate_path(lab, name):
    aggregates = lab.admin.nova.get("/os-aggregates")["aggregates"]
    return next(f"/os-aggregates/{each['id']}" for each in aggregates if each["name"] == name)


def test_a_lease_starts_and_ends_through_an_outage_meddling_and_a_dead_trust(lab):
    empty = belongings(lab)
    slots = instances(2, 1024, 1, affinity=True, resource_properties='["==", "$vcpus", "8"]')
    lease = lab.tenant.create_lease(slots, whole("cpu-1"), start=in_minutes(30))
    parts = [lease | {"reservations": [each]} for each in lease["reservations"]]
    (flavor,) = (each["id"] for each in lease["reservations"] if "vcpus" in each)
    nova = lab.admin.nova
    nova.post(aggregate_path(lab, "freepool") + "/action", {"remove_host": {"host": "cpu-1"}})
    nova.delete(f"/flavors/{flavor}")
    lab.tenant.keystone.delete(f"/OS-TRUST/trusts/{lease['trust_id']}")
    with lab.services.failing("placement", 503):
        lab.advance(timedelta(minutes=30))
        wait_for(lambda: lab.tenant.lease(lease["id"])["degraded"], "a start to fail")
    assert not lab.tenant.wait_for_lease(lease["id"])["degraded"]
    nova.delete(f"/flavors/{flavor}")
    wait_for(
        lambda: flavor in {f["id"] for f in lab.tenant.nova.get("/flavors")["flavors"]},
        "the flavor",
    )
    for part in parts:
        boot_in(lab, part)
    with lab.services.failing("nova-api", 503):
        lab.advance(timedelta(minutes=70))
        wait_for_status(lab, lease, "ERROR")
    wait_for_status(lab, lease, "TERMINATED")
    assert belongings(lab) | {"flavors": None} == empty | {"flavors": None}


def test_the_next_manager_finishes_an_update_and_a_healing(lab):
    waiting = lab.tenant.create_lease(instances(1, 512, 1), start=in_minutes(60))
    running = started(lab, on_cpu_hosts(16))
    (host,) = lab.allocations()[only(running)]
    with holding_the_lock(lab):
        pool = ThreadPoolExecutor()
        pool.submit(change, lab.tenant, waiting, end_date=blazar_date(in_minutes(180)))
        pool.shutdown(wait=False)
        wait_for_status(lab, waiting, "UPDATING")
        lab.hosts.set_enabled(host, False)
        wait_until_reservable(lab, host, False)
        lab.services.kill("blazar-manager")
    lab.sql("UPDATE blazar.leases SET updated_at = updated_at - INTERVAL 30 SECOND")
    lab.services.start("blazar-manager")
    assert lab.tenant.wait_for_lease(waiting["id"], "PENDING")["end_date"] == waiting["end_date"]
    change(lab.tenant, waiting, end_date=blazar_date(in_minutes(180)))
    wait_for(lambda: members(lab, only(running)) == {"cpu-1", "cpu-2"} - {host}, "the healing")
    boot_in(lab, running)
    lab.hosts.set_enabled(host, True)
    wait_until_reservable(lab, host, True)


@pytest.mark.lab(planners=1)
def test_a_vm_on_a_disabled_host_can_migrate_and_its_lease_boots_no_more(lab):
    lease = started(lab, on_cpu_hosts(8, 2))
    first, _ = (boot_in(lab, lease) for _ in range(2))
    host = lab.host_of(first)
    (spare,) = {"cpu-1", "cpu-2"} - {host}
    lab.hosts.set_enabled(host, False)
    wait_for(lambda: inventories(lab).get(only(lease), {}).get(spare) == 2, "the slots to move")
    lab.wait_for_plan(
        lambda plan: set(plan.allocations.get(only(lease), ())) == {f"node.{spare}.lab"}
    )
    wait_for(lambda: "of reservation" in lab.cdbp("explain", first).stdout, "the claim")
    assert lab.tenant.boot(only(lease))["status"] == "ERROR"
    lab.admin.nova.post(f"/servers/{first}/action", {"migrate": None})
    wait_for(lambda: lab.host_of(first) == spare, "the migration")
    lab.hosts.set_enabled(host, True)
    wait_until_reservable(lab, host, True)


def test_a_started_lease_leaves_an_overbooked_host_and_boots_after_sighup(lab):
    first, second = started(lab, on_cpu_hosts(16)), lab.other.create_lease(on_cpu_hosts(16))
    lab.other.wait_for_lease(second["id"])
    host = lab.host_of(boot_in(lab, first))
    query = "UPDATE blazar.computehost_allocations SET compute_host_id = %s"
    lab.sql(query, lab.hosts.blazar_ids()[host])
    wait_for(lambda: host not in lab.allocations()[only(second)], "the empty slot to move")
    key = only(second)
    wait_for(lambda: inventories(lab).get(key) == lab.allocations()[key], "Placement")
    said = lab.services.follow("nova-scheduler")
    lab.services.send_signal("nova-scheduler", signal.SIGHUP)
    # Under eventlet the workers stay, and reload in place.
    reloaded = re.compile("Starting scheduler node|Child caught")
    wait_for(lambda: len(reloaded.findall(said())) >= 2, "both workers")
    assert lab.host_of(boot_in(lab, second, lab.other)) != host


def test_a_host_in_a_zone_is_refused_and_one_that_has_left_nova_is_deleted(lab):
    lab.hosts.add(paper_host("cpu-3", zone="east"))
    status, words = refusal_of(lambda: lab.tenant.create_lease(whole("cpu-3")))
    assert (status, words.startswith("Not enough hosts")) == (500, True)
    path = f"/os-hosts/{lab.hosts.blazar_ids()['cpu-3']}"
    lab.hosts.take_down("cpu-3")
    (service,) = lab.admin.nova.get("/os-services", host="cpu-3")["services"]
    lab.admin.nova.delete(f"/os-services/{service['id']}")
    lab.admin.blazar.delete(path)
    assert "cpu-3" not in lab.hosts.blazar_ids()


def test_each_bad_request_gets_its_own_status(lab):
    def status_of(reservation):
        return refusal_of(lambda: lab.tenant.create_lease(reservation, start=in_minutes(60)))[0]

    reserved = only(started(lab, instances(1, 512, 1)))
    for bad in (
        *map(flavor_instances, ("detail", reserved)),
        *(
            instances(1, 512, 1, resource_properties=f'["<", "${key}", "null"]')
            for key in ("vcpus", "metadata")
        ),
        whole_hosts(before_end="junk"),
    ):
        assert status_of(bad) == 400
    host = f"/os-hosts/{lab.hosts.blazar_ids()['cpu-1']}"
    assert refusal_of(lambda: lab.admin.blazar.put(host, {"reservable": "0"}))[0] == 400
    quota = f"/os-quota-sets/{lab.tenant.project_id}"
    lab.admin.nova.put(quota, {"quota_set": {"server_groups": 0}})
    try:
        assert status_of(instances(1, 512, 1, affinity=True)) == 403
    finally:
        lab.admin.nova.delete(quota)


def test_an_enforcement_service_sees_real_hosts_and_holds_up_only_its_own_request(lab):
    heard, reached, go_on = [], threading.Event(), threading.Event()

    def answer(path, body):
        lease = body["lease"]
        if lease["name"] == "slow" and not reached.is_set():
            reached.set()
            go_on.wait()
        hosts = [
            host["service_name"] for each in lease["reservations"] for host in each["allocations"]
        ]
        heard.append((path, lease["name"], *hosts))
        return 204

    endpoint = {"external_service_base_endpoint": "http://127.0.0.1:9999/"}
    lab.use_plugins(
        "cdbp", MANAGER, {"enforcement": {"enabled_filters": "ExternalServiceFilter", **endpoint}}
    )
    with serving(9999, answer), ThreadPoolExecutor() as pool:
        slow = pool.submit(
            lab.tenant.create_lease, all_of("cpu-1"), start=in_minutes(60), name="slow"
        )
        try:
            assert reached.wait(60)
            lab.other.create_lease(all_of("cpu-1"), start=in_minutes(60), name="fast")
        finally:
            go_on.set()
        assert "Not enough hosts" in refusal_of(slow.result)[1]
        lab.other.create_lease(on_cpu_hosts(16), start=in_minutes(240), name="moved")
        lab.hosts.set_enabled("cpu-1", False)
        wait_for(lambda: ("/check-update", "moved", "cpu-2") in heard, "the move to be told")
        lab.hosts.set_enabled("cpu-1", True)
        wait_until_reservable(lab, "cpu-1", True)
    assert [path for path, name, *_ in heard if name == "slow"] == ["/check-create", "/on-end"]


@pytest.mark.lab(plugins="stock", options={})
def test_the_api_says_when_the_manager_has_none_of_our_plugins(lab):
    status, words = refusal_of(lambda: lab.tenant.blazar.get("/availability/types"))
    assert (status, "runs none of the cdbp plugins" in words) == (404, True)

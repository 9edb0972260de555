"""No tenant loses a VM or a booking to another's lease, or to a wait."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from tests.lab.leases import (
    MANAGER,
    ON_CPU_HOSTS,
    WITH_THE_MONITOR,
    all_of,
    boot_in,
    change,
    holding_the_lock,
    members,
    on,
    only,
    refusal_of,
    remove,
    serving,
    started,
    wait_for_status,
    wait_until_reservable,
    whole,
)
from tools.lab import settings
from tools.lab.client import blazar_date, flavor_instances, in_minutes, instances, whole_hosts
from tools.lab.hosts import DEFAULT_HOSTS, paper_host
from tools.lab.waiting import wait_for

pytestmark = WITH_THE_MONITOR
PAST_ITS_END = timedelta(minutes=70)


def force(lab, host, **specs):
    """A VM of the administrator's project, without a lease."""
    flavor = lab.admin.create_flavor(1, 512, 1, **specs)
    server = lab.admin.boot(flavor, availability_zone=f":{host}")
    assert server["status"] == "ACTIVE"
    return server["id"]


def alive(lab):
    return {each["id"] for each in lab.admin.nova.get("/servers", all_tenants=1)["servers"]}


def test_a_whole_host_that_was_disabled_is_not_sold_beside_its_vm(lab):
    lease = started(lab, whole_hosts(hypervisor_properties=ON_CPU_HOSTS))
    host = lab.host_of(boot_in(lab, lease))
    (spare,) = {"cpu-1", "cpu-2"} - {host}
    lab.hosts.set_enabled(host, False)
    wait_for(lambda: members(lab, only(lease)) == {host, spare}, "a second host")
    lab.tenant.delete_servers(boot_in(lab, lease))
    lab.hosts.set_enabled(host, True)
    wait_until_reservable(lab, host, True)
    small = instances(1, 512, 1, resource_properties=on(host))
    assert "Not enough hosts" in refusal_of(lambda: lab.other.create_lease(small))[1]
    wait_for(lambda: members(lab, only(lease)) == {host}, "the lease to hold one host")
    assert lab.allocations() == {only(lease): {host: 1}}
    theirs = boot_in(lab, started(lab, all_of(spare), client=lab.other), lab.other)
    remove(lab.tenant, lease)
    assert alive(lab) == {theirs}


def test_a_lease_waits_for_a_late_end_which_deletes_only_its_own_projects_vms(lab):
    first = started(lab, whole("cpu-1"))
    second = lab.other.create_lease(whole("cpu-1"), start=in_minutes(65))
    boot_in(lab, first)
    guest = force(lab, "cpu-1")
    lab.advance(PAST_ITS_END)
    wait_for_status(lab, first, "ERROR")
    wait_for(lambda: lab.other.lease(second["id"])["degraded"], "the successor to wait")
    assert (alive(lab), members(lab, only(second))) == ({guest}, set())
    lab.admin.delete_servers(guest)
    lab.other.wait_for_lease(second["id"])
    theirs = boot_in(lab, second, lab.other)
    remove(lab.tenant, first)
    assert alive(lab) == {theirs}


def test_an_end_and_an_eviction_delete_what_is_theirs_alone(lab):
    preemptible = force(lab, "cpu-2", **{"blazar:preemptible": "true"})
    dated, deleted = (
        started(lab, instances(1, 512, 1, 2, resource_properties=on("cpu-1"))) for _ in "ab"
    )
    boot_in(lab, dated)
    later, admins = boot_in(lab, deleted), boot_in(lab, dated, lab.admin)
    lab.advance(PAST_ITS_END, dated["id"])
    wait_for_status(lab, dated, "TERMINATED")
    assert alive(lab) == {preemptible, later, admins}
    remove(lab.tenant, deleted)
    started(lab, whole("cpu-2"), client=lab.other)
    assert alive(lab) == {admins}


@pytest.fixture
def calls_elsewhere(lab):
    """A second region comes first in the catalogue, and Blazar is set up as Kolla does it."""
    keystone, calls = lab.admin.keystone, []
    keystone.put("/regions/Elsewhere", {"region": {}})
    where = {"interface": "internal", "region_id": "Elsewhere", "url": "http://127.0.0.1:9999"}
    for number, kind in enumerate(("compute", "placement")):
        (service,) = keystone.get("/services", type=kind)["services"]
        made = keystone.post("/endpoints", {"endpoint": where | {"service_id": service["id"]}})
        lab.sql(
            "UPDATE keystone.endpoint SET id = %s WHERE id = %s",
            str(number),
            made["endpoint"]["id"],
        )
    kolla = {
        "DEFAULT": {"os_region_name": []},
        "keystone_authtoken": {"region_name": settings.REGION},
    }
    lab.use_plugins("cdbp", MANAGER, kolla)
    with serving(9999, lambda path, _: calls.append(path) or 404):
        yield calls
    for number in "01":
        keystone.delete(f"/endpoints/{number}")
    keystone.delete("/regions/Elsewhere")


def test_every_call_goes_to_the_managers_own_region(lab, calls_elsewhere):
    lease = started(lab, flavor_instances(lab.admin.create_flavor(1, 512, 1)))
    boot_in(lab, lease)
    with lab.services.failing("nova-api", 503):
        lab.advance(PAST_ITS_END)
        wait_for_status(lab, lease, "ERROR")
    wait_for_status(lab, lease, "TERMINATED")
    lab.hosts.add(paper_host("cpu-3"))
    assert (alive(lab), calls_elsewhere) == (set(), [])


@pytest.mark.lab(hosts=[*DEFAULT_HOSTS, paper_host("far-1", "cpu", cell="cell2")])
def test_a_cell_that_is_down_is_not_taken_for_no_servers(lab):
    lease, near = started(lab, all_of("far-1")), started(lab, all_of("cpu-1"), client=lab.other)
    boot_in(lab, lease)
    with lab.services.stopped("mariadb-cell2"):
        lab.advance(PAST_ITS_END)
        wait_for_status(lab, lease, "ERROR")
        wait_for_status(lab, near, "TERMINATED")
        assert lab.admin.nova.get(f"/flavors/{only(lease)}")
    wait_for_status(lab, lease, "TERMINATED")
    assert alive(lab) == set()


def test_requests_are_judged_by_the_minute_in_which_they_came(lab):
    lease = started(lab, all_of("cpu-1"), end=in_minutes(5))
    server = boot_in(lab, lease)
    time.sleep((52 - time.time() % 60) % 60 if not 40 < time.time() % 60 < 54 else 0)
    this, turn = in_minutes(0), in_minutes(1)
    change(lab.tenant, lease, end_date=blazar_date(turn))
    with ThreadPoolExecutor() as pool:
        with holding_the_lock(lab):
            extended = pool.submit(change, lab.tenant, lease, end_date=blazar_date(in_minutes(30)))
            made = pool.submit(lab.other.create_lease, all_of("cpu-2"), start=this)
            time.sleep(turn.timestamp() + 3 - time.time())
        assert extended.result()["status"] == "ACTIVE"
        lab.other.wait_for_lease(made.result()["id"])
    assert alive(lab) == {server}


def test_an_update_cannot_restart_a_lease_or_give_it_away(lab):
    if time.time() % 60 > 50:
        time.sleep(10)  # Only in its first minute does Blazar take a lease for unstarted.
    lease = started(lab, all_of("cpu-1"))
    for values in (
        {"start_date": blazar_date(in_minutes(30))},
        {"project_id": lab.other.project_id},
    ):
        assert refusal_of(lambda values=values: change(lab.tenant, lease, **values))[0] == 400
    assert lab.tenant.lease(lease["id"])["start_date"] == lease["start_date"]
    assert lab.other.blazar.get("/leases")["leases"] == []


def test_properties_neither_stop_the_manager_nor_give_a_host_away(lab):
    def ask(client, properties):
        query = {
            "resource_type": "physical:host",
            "duration": 5,
            "hypervisor_properties": properties,
        }
        return client.blazar.get("/availability", **query)["availability"]

    nested = '["and",' * 40 + on("cpu-1") + "]" * 40
    for attempt in (
        lambda: lab.tenant.create_lease(instances(1, 512, 1, resource_properties=nested)),
        lambda: ask(lab.tenant, nested),
    ):
        assert refusal_of(attempt) == (
            400,
            "Malformed requirements in the properties: they are nested more than 8 deep",
        )
    lab.other.create_lease(all_of("cpu-1"))
    by_name, by_rack = json.dumps(["<", "$hypervisor_hostname", "node.d"]), '["==", "$rack", "1"]'
    path = f"/os-hosts/{lab.hosts.blazar_ids()['cpu-2']}"
    lab.admin.blazar.put(path, {"rack": "1"})
    try:
        for private, properties in ((True, by_rack), (False, by_name)):
            lab.admin.blazar.request(
                "PATCH", "/os-hosts/properties/rack", json={"private": private}
            )
            assert "not public" in refusal_of(lambda p=properties: ask(lab.tenant, p))[1]
            assert ask(lab.admin, properties)["earliest_start"]
        assert ask(lab.tenant, by_rack)["free"][0]["amount"] == 1
    finally:
        lab.sql("DELETE FROM blazar.computehost_extra_capabilities")

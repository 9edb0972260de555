"""The queue, its boots and reclaiming on real services."""

import json
import subprocess
import sys
from datetime import timedelta

import pytest

from tests.inbox import receiving
from tests.lab.leases import (
    MANAGER,
    all_of,
    boot_in,
    change,
    inventories,
    members,
    only,
    refusal_of,
    remove,
    started,
    wait_for_status,
    whole,
)
from tests.lab.test_client import openstack
from tools.lab.client import (
    IMAGE_ID,
    blazar_date,
    flavor_instances,
    in_minutes,
    instances,
    whole_hosts,
)
from tools.lab.hosts import paper_host
from tools.lab.lifecycle import ROOT
from tools.lab.settings import merge
from tools.lab.waiting import wait_for

OPTIONS = merge(
    MANAGER,
    {"cdbp_blazar": {"queue_interval": 1, "reclaim_after": 20}},
    {"cdbp_blazar": {"smtp_host": "127.0.0.1", "smtp_port": 2525}},
)
SERVER = {"imageRef": IMAGE_ID, "networks": "none"}

pytestmark = pytest.mark.lab(
    hosts=[paper_host("cpu-1"), paper_host("cpu-2")],
    plugins="cdbp",
    options={"blazar-manager": OPTIONS},
)


def enqueue(client, *reservations, **more):
    body = {"name": "entry", "start_date": "now", "duration": 60, "reservations": reservations}
    return client.blazar.post("/queue", body | more)["entry"]


def shown(client, entry):
    return client.blazar.get(f"/queue/{entry['id']}")["entry"]


def booted(client, entry):
    """The entry's servers, once none is being built."""

    def servers():
        found = shown(client, entry)["servers"]
        return found if {each["status"] for each in found} <= {"ACTIVE", "ERROR"} else None

    return wait_for(servers, "the entry's servers")


def test_one_command_of_the_ordinary_client_gets_vms_as_soon_as_possible(lab):
    blocker = started(lab, instances(16, 1024, 1, 2), client=lab.other)
    flavor = lab.admin.create_flavor(4, 1024, 1)
    ask = f"reservation queue create asap --flavor {flavor} --amount 2 --duration 8h --image lab"
    entry = json.loads(openstack(f"{ask} --no-network"))
    assert (entry["status"], entry["start_date"]) == (
        "PROMISED",
        blocker["end_date"][:16].replace("T", " "),
    )
    assert [each["id"] for each in json.loads(openstack("reservation queue list"))] == [entry["id"]]
    assert lab.other.blazar.get("/queue") == {"entries": []}
    for call in (lab.other.blazar.get, lab.other.blazar.delete):
        assert refusal_of(lambda: call(f"/queue/{entry['id']}"))[0] == 404  # noqa: B023

    # The scheduler then holds a plan in which the blocker stays, and the entry starts later.
    assert lab.plan_once().returncode == 0

    remove(lab.other, blocker)

    servers = [lab.tenant.server(each["id"]) for each in booted(lab.tenant, entry)]
    assert [(each["name"], each["status"]) for each in servers] == [
        ("asap-1", "ACTIVE"),
        ("asap-2", "ACTIVE"),
    ]
    assert {each["user_id"] for each in servers} == {lab.tenant.session.get_user_id()}
    assert json.loads(openstack("reservation queue show asap"))["status"] == "STARTED"
    delete = [
        sys.executable,
        "-m",
        "tools.lab",
        "openstack",
        "reservation",
        "queue",
        "delete",
        "asap",
    ]
    subprocess.run(delete, cwd=ROOT, check=True)
    assert (lab.tenant.blazar.get("/leases")["leases"], lab.tenant.server(servers[0]["id"])) == (
        [],
        None,
    )


def test_waiting_entries_survive_a_kill_and_two_managers_boot_once_on_each_whole_host(lab):
    blocker = started(lab, instances(1, 1024, 1), client=lab.other, end=in_minutes(600))
    server = {"imageRef": IMAGE_ID, "flavorRef": lab.admin.create_flavor(1, 512, 1)}
    entry = enqueue(lab.tenant, whole_hosts(2), within=120, server=server)
    assert entry["status"] == "WAITING"
    lab.services.restart("blazar-manager")
    lab.services.start("blazar-manager-2")
    remove(lab.other, blocker)

    servers = booted(lab.tenant, entry)

    assert sorted(lab.host_of(each["id"]) for each in servers) == ["cpu-1", "cpu-2"]
    assert len(lab.tenant.nova.get("/servers")["servers"]) == 2
    (lease,) = lab.admin.blazar.get("/leases")["leases"]
    remove(lab.tenant, lease)
    assert lab.tenant.blazar.get("/queue")["entries"] == []
    assert lab.tenant.nova.get("/os-server-groups")["server_groups"] == []


def test_what_is_bad_is_refused_when_it_is_sent_and_a_series_is_whole_or_nothing(lab):
    for more, cause in (
        ({"latest_start": "2020-01-01 00:00"}, "latest_start"),
        ({"repeat": "FREQ=SOMETIMES;COUNT=2"}, "FREQ=SOMETIMES"),
        ({"server": SERVER | {"colour": "red"}}, "'colour' was unexpected"),
        ({"server": SERVER | {"key_name": "none.such"}}, "no key pair"),
        ({"server": SERVER | {"imageRef": IMAGE_ID.replace("1ab", "2ab")}}, "no image"),
        ({"server": SERVER | {"networks": [{"uuid": IMAGE_ID}]}}, "no network"),
    ):
        status, words = refusal_of(lambda: enqueue(lab.tenant, all_of("cpu-1"), **more))  # noqa: B023
        assert status == 400 and cause in words
    start = in_minutes(600)
    taken = start + timedelta(weeks=1)
    blocker = lab.other.create_lease(all_of("cpu-1"), start=taken)
    series = {"start_date": blazar_date(start), "repeat": "FREQ=WEEKLY;COUNT=3"}
    status, words = refusal_of(lambda: enqueue(lab.tenant, all_of("cpu-1"), **series))
    assert status == 409 and f"at {blazar_date(taken)} (UTC)" in words
    assert lab.tenant.blazar.get("/leases")["leases"] == []
    remove(lab.other, blocker)
    first = enqueue(lab.tenant, all_of("cpu-1"), within=60, **series)
    entries = lab.tenant.blazar.get("/queue")["entries"]
    assert [each["series_id"] for each in entries] == [first["series_id"]] * 3

    lab.other.create_lease(whole("cpu-1"), start=taken)

    moved = lab.tenant.lease(entries[1]["lease_id"])["start_date"]
    assert moved[:16].replace("T", " ") == blazar_date(taken + timedelta(hours=1))


def test_part_of_a_running_lease_is_given_back_and_no_vm_with_it(lab):
    lease = started(lab, flavor_instances(lab.admin.create_flavor(8, 1024, 1), 4))
    servers = [boot_in(lab, lease) for _ in range(2)]

    def set_amount(amount):
        change(lab.tenant, lease, reservations=[{"id": only(lease), "amount": amount}])

    assert refusal_of(lambda: set_amount(1))[0] == 409
    set_amount(2)
    assert sum(inventories(lab)[only(lease)].values()) == 2
    boot_in(lab, started(lab, instances(8, 1024, 1, 2), client=lab.other), lab.other)
    assert [lab.tenant.server(each)["status"] for each in servers] == ["ACTIVE"] * 2


@pytest.fixture
def inbox(lab):
    """Keystone has an address for the tenant alone."""
    path = f"/users/{lab.tenant.session.get_user_id()}"
    lab.admin.keystone.request("PATCH", path, json={"user": {"email": "tenant@example.org"}})
    with receiving(2525) as inbox:
        yield inbox
    lab.admin.keystone.request("PATCH", path, json={"user": {"email": None}})


def test_unused_leases_are_taken_back_and_one_with_a_vm_is_not(lab, inbox):
    host, unused, used = (
        started(lab, each)
        for each in (whole("cpu-1"), instances(8, 1024, 1), instances(8, 1024, 1))
    )
    server = boot_in(lab, used)
    entry = enqueue(lab.other, all_of("cpu-1"), within=10, server=SERVER)
    ids = ", ".join(repr(each["id"]) for each in (host, unused, used))
    uses = f"SELECT 1 FROM blazar.cdbp_uses WHERE lease_id IN ({ids})"
    wait_for(lambda: len(lab.sql(uses)) == 3, "the leases to be watched")
    lab.advance(timedelta(minutes=30))
    # The VMs of earlier tests would seem to have been in the lease of the whole host.
    lab.sql("UPDATE nova_cell1.instances SET updated_at = '2020-01-01' WHERE deleted")
    lab.sql("UPDATE blazar.cdbp_uses SET idle_since = idle_since - 1800")
    wait_for(lambda: len(lab.sql(f"{uses} AND warned_at")) == 2, "the warnings")
    wait_for(lambda: not lab.sql("SELECT 1 FROM blazar.cdbp_notices"), "the warnings to be sent")
    assert lab.tenant.lease(host["id"])["status"] == "ACTIVE"

    lab.sql("UPDATE blazar.cdbp_uses SET warned_at = warned_at - 600")

    for lease in (host, unused):
        wait_for_status(lab, lease, "TERMINATED")
    assert [each["status"] for each in booted(lab.other, entry)] == ["ACTIVE"]
    assert (members(lab, only(host)), lab.tenant.lease(used["id"])["status"]) == (None, "ACTIVE")
    assert lab.tenant.server(server)["status"] == "ACTIVE"
    wait_for(lambda: len(inbox) >= 4, "the mail")
    assert [recipients for recipients, _ in inbox] == [["tenant@example.org"]] * 4
    assert [each.split()[0] for each in inbox.subjects] == ["is", "is", "was", "was"]

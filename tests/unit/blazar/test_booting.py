"""An entry's servers boot by themselves, as the tenant, once each."""

import itertools

import pytest
from blazar.exceptions import InvalidInput

from cdbp_nova.blazar.repository import entries
from tests.unit.blazar import background, mishaps
from tests.unit.blazar.site import flavored, vms, whole_host
from tools.lab.client import IMAGE_ID

SERVER = {"imageRef": IMAGE_ID, "networks": "none"}


def run_until(blazar, minute):
    blazar.advance_to(minute)
    for _ in range(2):
        blazar.recover()


def statuses(blazar, entry):
    return [each["status"] for each in blazar.entry(entry)["servers"]]


@pytest.mark.parametrize("kind", ["vms", "flavor", "hosts"])
def test_one_server_boots_for_each_vm_or_host(queue, kind):
    queue.add_hosts(b=8)
    before, flavor = queue.outside_blazar(), queue.nova.add_flavor(1)
    asked = {"vms": vms(1, 2, affinity=False), "flavor": flavored(queue.nova.add_flavor(8), 2)}
    server = {"imageRef": IMAGE_ID, "flavorRef": flavor, "metadata": {"course": "x"}}
    entry = queue.enqueue(asked.get(kind) or whole_host(min=2, max=2), server=server, name="class")
    run_until(queue, 9)
    assert (entry["notice"], queue.nova.servers) == (0, {})
    run_until(queue, 10)
    servers = list(queue.nova.servers.values())
    assert [(s["name"], s["project"], s["metadata"]["course"]) for s in servers] == [
        ("class-1", "tenant", "x"),
        ("class-2", "tenant", "x"),
    ]
    assert {each["host"] for each in servers} == {"a", "b"}
    assert queue.entry(entry)["servers"] == [
        {"id": s["id"], "status": "ACTIVE", "fault": None} for s in servers
    ]
    assert entries.server_of(entry["id"]) is None
    queue.nova.remove_server(servers[0]["id"])
    run_until(queue, 15)
    assert len(queue.nova.servers) == 1
    run_until(queue, 20)
    assert (queue.nova.servers, queue.nova.groups) == ({}, before["groups"])


@pytest.mark.parametrize("mishap", ["kill", "lost reply", "failed call", "other manager"])
def test_each_boots_once_whatever_happens_meanwhile(queue, mishap):
    other, _ = queue.manager, queue.use_plugins("cdbp")

    def meanwhile():
        assert not mishaps.on_another_thread(lambda: background.run_queue(other))

    for step in itertools.count(1):
        now, booted = queue.minute, len(queue.nova.gone)
        entry = queue.enqueue(vms(2, 2), start=now, end=now + 30, server=SERVER)
        queue.advance_to(now)
        befalling = {
            "kill": lambda n: mishaps.killed_at(queue, n),
            "lost reply": lambda n: mishaps.at_step(queue, n, lambda: 504, after=True),
            "failed call": lambda n: mishaps.at_step(queue, n, lambda: 503),
            "other manager": lambda n: mishaps.at_step(queue, n, meanwhile),
        }
        with befalling[mishap](step) as struck:
            background.run_queue(queue.manager)
        run_until(queue, now + 2)
        assert statuses(queue, entry) == ["ACTIVE"] * 2
        queue.delete(queue.lease_of(entry))
        assert len(queue.nova.gone) - booted == 2
        if not struck:
            break
    assert step > 3


def test_a_server_whose_answer_was_lost_is_not_booted_again_after_its_tenant_deletes_it(queue):
    entry = queue.enqueue(vms(2), server=SERVER)
    queue.cloud.after.append(("POST /nova/servers", lambda: 504))
    run_until(queue, 10)
    queue.nova.remove_server(*queue.nova.servers)
    run_until(queue, 12)
    assert (statuses(queue, entry), queue.nova.servers) == (["DELETED"], {})


@pytest.mark.parametrize(
    ("cause", "words"), [("host", "No valid host"), ("trust", "trust"), ("quota", "out of order")]
)
def test_a_failed_boot_is_shown_on_the_entry_and_told(queue, notified, cause, words):
    entry = queue.enqueue(vms(2, 2), server=SERVER)
    if cause == "host":
        queue.nova.disabled.add("a")
    elif cause == "trust":
        queue.cloud.keystone.dead_trusts.add("trust-tenant")
    else:
        queue.cloud.before.append(("POST /nova/servers", lambda: 403))
    run_until(queue, 10)
    shown = queue.entry(entry)
    assert (shown["status"], statuses(queue, entry)) == ("STARTED", ["ERROR"] * 2)
    assert (
        shown["reason"].startswith("2 of 2 boots failed") and words in shown["servers"][0]["fault"]
    )
    assert sum(event == "lease.queue.boot_failed" for event, _ in notified) == 2


@pytest.mark.parametrize(("answer", "outcome"), [(500, "ERROR"), (503, "ACTIVE")])
def test_an_outage_is_waited_out_but_a_request_that_keeps_failing_is_given_up(
    queue, answer, outcome
):
    entry = queue.enqueue(vms(2), end=100, server=SERVER)
    queue.cloud.before.append(("POST /nova/servers", lambda: answer))
    for minute in range(10, 20, 2):
        run_until(queue, minute)
    assert queue.entry(entry)["servers"][0]["fault"] == "out of order"
    queue.cloud.before.clear()
    run_until(queue, 20)
    assert statuses(queue, entry) == [outcome]


def test_the_servers_of_a_reservation_in_a_zone_boot_there(queue):
    queue.nova.aggregates.add("east", ["a"], {"availability_zone": "east"})
    entry = queue.enqueue(vms(2, availability_zone="east"), server=SERVER)
    assert entries.server_of(entry["id"])["server"]["availability_zone"] == "east"


def test_a_server_waits_for_its_slot_while_that_is_on_a_failed_host(queue):
    queue.add_hosts(b=8)
    entry = queue.enqueue(vms(8, 2), server=SERVER)
    queue.fail("b")
    run_until(queue, 10)
    assert statuses(queue, entry) == ["ACTIVE", "WAITING"]
    queue.revive("b")
    run_until(queue, 11)
    assert statuses(queue, entry) == ["ACTIVE"] * 2


@pytest.mark.parametrize(
    ("asked", "server", "cause"),
    [
        (vms(1), "ubuntu", "must be an object"),
        (vms(1), {}, "Missing imageRef"),
        (vms(1), SERVER | {"colour": "red"}, "'colour' was unexpected"),
        (vms(1), SERVER | {"imageRef": "1ab00000-0000-4000-8000-000000000002"}, "no image"),
        (vms(1, memory_mb=64), SERVER, "needs 512 MB"),
        (vms(1), SERVER | {"key_name": "mine"}, "no key pair 'mine'"),
        (vms(1), SERVER | {"networks": [{"uuid": "n"}]}, "no network 'n'"),
        (vms(1, 2), SERVER | {"networks": [{"port": "p"}]}, "serves one server"),
        (vms(1), SERVER | {"security_groups": [{"name": "open"}]}, "no security group 'open'"),
        (vms(1), SERVER | {"max_count": 3}, "max_count"),
        (whole_host(), SERVER, "need a flavorRef"),
        (whole_host(), SERVER | {"flavorRef": "huge"}, "no flavor 'huge'"),
    ],
)
def test_a_bad_server_gets_400_when_it_is_sent(queue, asked, server, cause):
    queue.cloud.glance.images[IMAGE_ID]["min_ram"] = 512
    with queue.refusal(InvalidInput) as refusal:
        queue.enqueue(asked, server=server)
    assert cause in str(refusal.value) and not queue.nova.servers

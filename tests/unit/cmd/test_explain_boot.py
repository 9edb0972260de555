"""`cdbp explain` for a server that found no host. tests/lab fails real boots.

On a and b, the project ``tenant`` has the slots ``gpus``. The project ``other`` has c whole.
"""

import pytest

from cdbp_nova.rules.blazar import slot_class
from cdbp_nova.store import Event, EventKind
from tests.unit.cmd import test_explain_live, test_leases
from tests.unit.cmd.test_explain_live import UUID
from tests.unit.sources.replies import HOUR, START, date, instances, lease, whole_hosts

api, roots, explain = test_leases.api, test_leases.roots, test_explain_live.explain
KEY = "5b1f0c7e-0000-4000-8000-000000000001"
NO_HOST = "No valid host was found. "
OTHER = {"tenant_id": "other"}


def reserved(key):
    return {"specs": {"aggregate_instance_extra_specs:reservation": key}}


def hint(key, **more):
    return {"scheduler_hints": {"reservation": [key]}} | more


def aggregate(api, name, hosts, **metadata):
    record = {"name": name, "hosts": list(hosts), "metadata": metadata}
    api.lists["/compute/os-aggregates"].append(record)


def service(api, host):
    return next(each for each in api.lists["/compute/os-services"] if each["host"] == host)


def fail(api, specs=(), vcpus=2, disk=10, at=START, message=NO_HOST, **fields):
    size = {"vcpus": vcpus, "ram": 512, "disk": disk, "ephemeral": 0, "swap": 0}
    server = {"id": UUID, "name": "vm (1)", "status": "ERROR", "tenant_id": "tenant"}
    server |= {"flavor": size | {"extra_specs": dict(specs)}, "image": {"id": "image"}}
    server |= {"pinned_availability_zone": None, "scheduler_hints": {}}
    server |= {"fault": {"message": message, "created": date(at)[:19] + "Z"}} | fields
    api.faults[f"/compute/servers/{UUID}"] = lambda: (200, {"server": server})
    return server


@pytest.fixture
def why(api, roots, explain):
    aggregate(api, "freepool", "ab")
    aggregate(api, "whole", "c", availability_zone="blazar_whole", **{"blazar:owner": "other"})
    api.faults["/placement/allocation_candidates"] = lambda: (200, {"allocation_requests": [{}]})

    def why(**boot):
        fail(api, **boot)
        return explain(UUID).replace(".example.org", "")

    return why


@pytest.fixture
def spare(api, roots):
    """A host outside Blazar, with a VM of 2 vCPUs."""
    root = api.host("spare")
    api.lists["/reservation/os-hosts"].pop()
    test_leases.boot(api, root, "member", "tenant")
    return root


@pytest.mark.parametrize(
    ("boot", "cause"),
    [
        ({}, "a and b: kept for Blazar's leases"),
        ({}, "holds lease 'training' (1). A boot in that lease takes --flavor gpus."),
        (OTHER, "c: reserved whole, and the boot has no hint"),
        (OTHER, "takes --hint reservation=whole."),
        ({"vcpus": 9}, "a, b and c: too small for 9 vCPUs"),
        ({"disk": 101}, "a, b and c: too small for 101 GB"),
        ({"disk": 101, "image": ""}, "a and b: kept for Blazar's leases"),
        ({"specs": {"resources:VGPU": "1"}}, "a, b and c: there is no VGPU"),
        ({"specs": {"trait:CUSTOM_X": "required"}}, "the required trait CUSTOM_X is missing"),
        ({"pinned_availability_zone": "west"}, "a, b and c: outside the zone west"),
        (reserved("gpus") | {"at": START - 1}, "before the lease's start"),
        (reserved("x"), "Blazar has not started it"),
        (reserved("absent"), "which Blazar does not know"),
        (reserved("gone"), "is TERMINATED by now, so the cause can no longer be told"),
        (reserved("gone") | {"at": START + HOUR}, "ended at 2090-01-01 11:00"),
        (reserved("gone") | {"at": START - 1}, "started only at 2090-01-01 10:00"),
        (reserved("gpus"), "a and b: Blazar has not given the reservation this host"),
        (reserved("gpus") | hint("whole", **OTHER), "both a reserved flavor and the hint"),
        (hint("whole"), "belongs to another project"),
        (hint("typo\x1b"), "names 'typo\\x1b', which Blazar does not know"),
        (hint("2", **OTHER), "a lease and not a reservation. A boot in that lease takes --hint"),
        (hint("gpus"), "only whole hosts take that hint"),
        (hint("y", at=START - 1), "before the lease's start"),
        (hint("whole", vcpus=9, **OTHER), "\n  c: too small"),
        (hint("whole", pinned_availability_zone="west", **OTHER), "\n  c: outside the zone"),
        (hint("whole", pinned_availability_zone="blazar_whole", **OTHER), "No cause is found"),
    ],
)
def test_a_failed_boot_gets_its_cause(why, boot, cause):
    said = why(**boot)
    assert cause in said
    assert "as it is now" in said


def test_a_guest_project_may_use_whole_hosts(api, why):
    api.lists["/compute/os-aggregates"][-1]["metadata"]["tenant"] = "blazar:tenant"
    assert "No cause is found" in why(**hint("whole"))


def test_one_good_hint_is_enough(api, why):
    api.book(lease("5", whole_hosts("own", status="active"), status="ACTIVE"), own="b")
    aggregate(api, "own", "b")
    service(api, "c")["state"] = service(api, "b")["state"] = "down"
    assert "\n  b: down." in why(scheduler_hints={"reservation": ["typo", "whole", "own"]})


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ({"status": "disabled", "disabled_reason": "fan"}, "disabled in Nova (fan)"),
        ({"state": "down"}, "down"),
    ],
)
def test_reserved_slots_are_taken_or_out_of_service(api, roots, why, state, cause):
    held = instances(KEY, amount=2, status="active")
    api.book(lease("5", held, status="ACTIVE"), **{KEY: "ab"})
    aggregate(api, KEY, "ab")
    slots = {name: api.provider(f"blazar_{name}.example.org", roots[name]) for name in "ab"}
    for key in slots.values():
        api.parts[key]["inventories"][slot_class(KEY)] = {"total": 1}
    api.parts[slots["a"]]["allocations"]["first"] = {"resources": {slot_class(KEY): 1}}
    test_leases.boot(api, roots["a"], "first", "tenant", KEY)
    service(api, "b").update(state)
    assert why(**reserved(KEY)).endswith(
        f"  a: the reservation's slots there are taken.\n  b: {cause}.\n"
    )
    test_leases.boot(api, roots["b"], "second", "tenant", KEY)
    assert why(**reserved(KEY)).endswith("is for 2 VMs, and every slot is taken now.\n")


def test_a_full_host_comes_before_those_that_blazar_keeps(why, spare):
    assert "it:\n  spare: too much is in use to leave 7 vCPUs.\n  a and b: kept" in why(vcpus=7)


def test_placement_has_the_last_word_on_room(api, why, spare):
    assert "keeps it off spare, where Placement has room" in why()
    api.faults["/placement/allocation_candidates"] = lambda: (200, {"allocation_requests": []})
    assert "spare: Placement has no candidate" in why()


def test_cards_that_only_nova_counts_are_not_judged(why, spare):
    said = why(specs={"pci_passthrough:alias": "gpu:1"})
    assert ("No cause is found" in said, "the cards of CUSTOM_PCI_GPU" in said) == (True, True)


@pytest.mark.parametrize(
    ("policy", "rules", "members", "cause"),
    [
        ("anti-affinity", {}, ["member"], "spare: its server group 'g' has anti-affinity"),
        ("anti-affinity", {"max_server_per_host": "2"}, ["member"], "No cause"),
        ("affinity", {}, ["vm"], "spare: its server group 'g' has affinity"),
        ("affinity", {}, [], "No cause"),
        ("soft-anti-affinity", {}, ["member"], "No cause"),
    ],
)
def test_a_server_group_rules_hosts_out(api, why, spare, policy, rules, members, cause):
    group = {"name": "g", "policy": policy, "rules": rules, "members": [UUID, *members]}
    api.faults["/compute/os-server-groups/g"] = lambda: (200, {"server_group": group})
    assert cause in why(scheduler_hints={"group": ["g"]})


def test_novas_words_tell_who_refused(why):
    assert "Placement had no candidate" in why()
    assert "filters left too few" in why(message=f"{NO_HOST}There are not enough hosts available.")
    late = why(at=START - 1, message="Image is not active", **reserved("gpus"))
    assert late.endswith("Nova says: Image is not active\n")


def test_a_failed_server_is_found_by_name(api, explain):
    api.lists["/compute/servers/detail"].append(fail(api, vcpus=9))
    assert "too small" in explain("vm (1)")


def test_a_failure_after_our_filter_is_added_to_what_the_store_says(
    api, explain, tmp_path, monkeypatch
):
    test_explain_live.plan(api, tmp_path, monkeypatch)
    deviation = Event(EventKind.DEVIATION, UUID, "no plan yet", host="a")
    monkeypatch.setattr("cdbp_nova.store.events.Events.find", lambda *_, **__: [deviation])
    fail(api, message="No disk")
    assert "Nova says: No disk" in explain(UUID)
    fail(api, status="ACTIVE")
    assert "Server" not in explain(UUID)
    api.faults[f"/compute/servers/{UUID}"] = lambda: (500, {})
    assert "deviated to a" in explain(UUID)

import dataclasses
import random

import pytest

from cdbp_nova.model import (
    VCPU,
    Host,
    HostType,
    Objective,
    Plan,
    Policy,
    Pool,
    Problem,
    Request,
    Result,
    Stock,
    UnavailableError,
)
from cdbp_nova.store import ClaimConflictError, DeposedError, Publication, plans, schema
from tests.unit.store.samples import claim, publication, publish, write


def test_every_part_of_a_publication_comes_back(store):
    gpu = HostType("gpu", {VCPU: 8, "CUSTOM_GPU": 2}, 2.5, {VCPU: 4})
    hosts = (Host("é", gpu, "uuid", enabled=False), Host("same-type-name", HostType("gpu", {})))
    pool = Pool(hosts, (Stock(gpu, 3), Stock(HostType("plain", {VCPU: 1}))))
    rich = Request(
        "\N{PILE OF POO}",
        {VCPU: 1},
        start=0.5,
        end=9,
        amount=3,
        project_id="p",
        pins=("é", "gpu-1"),
        running=1,
        hosts=frozenset({"gpu"}),
        policy=Policy.ANTI_AFFINITY,
        starts_now=True,
    )
    whole = Request("whole", {}, pins=("gpu-2",), whole_host=True, hosts=frozenset())
    problem = Problem((rich, whole, Request("left", {VCPU: 99})), pool, Objective.COST)
    plan = Plan({rich.id: ("é", "gpu-1"), "whole": ("gpu-2",)})
    result = Result(problem, plan, 7.5, "dcbb", 0.25, True, {"gpu": 1})
    content = Publication(
        result, {"left": (), "whole": ("é",)}, frozenset({"left"}), 60, {"a": [1]}
    )
    generation = publish(store, content)
    assert store.plans.latest() == (generation, content)
    assert store.plans.facts() == (generation, {"a": [1]})


def test_a_plan_larger_than_one_part_comes_back(store):
    noise = random.Random(0).randbytes(plans._PART_BYTES).hex()
    content = publication(**{noise: "a"})
    publish(store, content)
    assert store.plans.latest()[1] == content


def test_a_publication_that_fails_half_way_leaves_the_last_one(store, monkeypatch):
    first = publish(store, publication(r="a"))
    write_document = plans._write

    def fail_on_facts(connection, number, name, data):
        if name == "facts":
            raise OSError("disk full")
        write_document(connection, number, name, data)

    monkeypatch.setattr(plans, "_write", fail_on_facts)
    with pytest.raises(UnavailableError, match="disk full"):
        publish(store, publication(r="b"))
    assert store.plans.latest() == (first, publication(r="a"))


def test_a_deposed_leader_can_write_nothing(store):
    old, new = store.plans.lead("old"), store.plans.lead("new")
    store.plans.publish(new, publication(r="a"), store.claims.read())
    for attempt in (
        lambda: store.plans.publish(old, publication(r="b"), store.claims.read()),
        lambda: store.plans.confirm(old, {"from": "old"}),
        lambda: store.plans.report(old, {"from": "old"}),
    ):
        with pytest.raises(DeposedError):
            attempt()
    generation, content = store.plans.latest()
    assert (generation.number, generation.planner, content) == (1, "new", publication(r="a"))
    assert store.plans.status().status == {}


def test_a_heartbeat_renews_the_plan_and_a_report_does_not(store):
    term = store.plans.lead("planner")
    first = store.plans.publish(term, publication(r="a"), store.claims.read())
    store.plans.report(term, {"error": "no leases"})
    assert (store.plans.head(), store.plans.status().status) == (first, {"error": "no leases"})
    store.plans.confirm(term, {"settled": True})
    renewed, facts = store.plans.facts()
    assert renewed.checked_at > first.checked_at
    assert (renewed.number, facts) == (1, {"settled": True})


@pytest.mark.parametrize(
    ("late", "contradicted"),
    [
        (claim("vm", "a", reservation_id="r", planned=True), False),
        (claim("vm", "b", reservation_id="r", planned=True), True),
        (claim("vm", "b", reservation_id="r"), False),
        (claim("vm", "a"), False),
        (claim("vm", "a", vcpus=5), True),
        (claim("vm", "elsewhere", vcpus=99), False),
    ],
)
def test_a_claim_made_during_the_solve_stops_only_a_plan_that_contradicts_it(
    store, late, contradicted
):
    term, known = store.plans.lead("planner"), store.claims.read()
    write(store, late)
    if contradicted:
        with pytest.raises(ClaimConflictError, match="instance vm"):
            store.plans.publish(term, publication(r="a"), known)
        assert store.plans.head() is None
    else:
        assert store.plans.publish(term, publication(r="a"), known).number == 1


def test_a_claim_that_is_merely_confirmed_is_not_new(store):
    intruder = claim("vm", "a", vcpus=8)
    write(store, intruder)
    term, known = store.plans.lead("planner"), store.claims.read()
    write(store, dataclasses.replace(intruder, confirmed=True))
    assert store.plans.publish(term, publication(r="a"), known).number == 1


def test_a_contradicted_plan_can_be_revised_under_the_lock(store):
    term, known = store.plans.lead("planner"), store.claims.read()
    write(store, claim("vm", "b", reservation_id="r", planned=True))

    def revise(ledger):
        return publication(r=ledger.claims[0].node.name)

    store.plans.publish(term, publication(r="a"), known, revise)
    assert store.plans.latest()[1] == publication(r="b")


@pytest.mark.parametrize(("keep", "left"), [(2, {3, 4}), (0, {4}), (9, {1, 2, 3, 4})])
def test_pruning_keeps_the_latest_generations(store, keep, left):
    for _ in range(4):
        publish(store, publication(r="a"))
    store.prune(keep, before=0)
    for table in (schema.generations, schema.documents):
        rows = store.database.run(lambda connection, t=table: connection.execute(t.select()).all())
        assert {row[0] for row in rows} == left

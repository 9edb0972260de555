"""A store that commit e91000a wrote opens whole, and the planner goes on from it."""

import contextlib
import pathlib
import sqlite3

import pytest

from cdbp_nova.model import Policy, Request
from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.store import Claim, Node
from tests.unit.planner.site import T0

DUMP = pathlib.Path(__file__).parents[1] / "store" / "e91000a.sql"
PLAN = {"training": ("a", "a"), "course": ("a", "b"), "instance:vm-2:c": ("c",)}
GPU_VM = {"VCPU": 2, "VGPU": 1}


@pytest.fixture(autouse=True)
def released_store(site):
    (site.folder / "store").mkdir()
    with contextlib.closing(sqlite3.connect(site.folder / "store" / "cdbp.sqlite")) as connection:
        connection.executescript(DUMP.read_text())


def test_its_plan_claims_and_events_are_all_there(site):
    publication = site.publication

    assert publication.result.plan.assignments == PLAN
    assert publication.result.problem.requests == (
        Request("training", GPU_VM, T0, T0 + 660, 2, "lab", ("a",), running=1),
        Request("course", {"VCPU": 4}, T0 + 300, T0 + 960, 2, policy=Policy.ANTI_AFFINITY),
        Request("instance:vm-2:c", {"VCPU": 6}, T0, project_id="other", pins=("c",), running=1),
    )
    assert (publication.cleaning_time, publication.result.lower_bound) == (60, 3)
    assert (site.facts.origin, site.facts.settled) == (T0, True)
    assert site.store.claims.read().claims == (
        Claim("vm-1", Node("a.example.org", "a"), GPU_VM, "lab", "training", T0 + 600, True, True),
        Claim("vm-2", Node("c", "c"), {"VCPU": 6}, "other", confirmed=True),
    )
    assert "vm-3 was refused: no room" in site.cdbp("explain", "course")[1]


def test_a_scheduler_finds_its_free_slots(site):
    _, promises = site.store.plans.promises()
    vacancies = Vacancies(promises, site.store.claims.read().claims)
    assert vacancies.free_slots(promises.reservation("training")) == {"a": 1}


def test_the_planner_keeps_its_promises_and_its_origin(site):
    site.configure(cleaning_time=60)
    site.set_time(100)
    (site.folder / "hosts.csv").write_text("name,vcpus,VGPU\na,8,2\nb,8,0\nc,8,0\n")
    rows = "training,0,600,2,1,2,lab,", "course,300,900,4,0,2,,anti-affinity"

    assert site.plan(*rows, header="id,start,end,vcpus,VGPU,amount,project_id,policy") == PLAN
    assert site.period("course") == (300, 960)

import csv
import io
import json

import pytest

from cdbp_nova.model import Host, HostType, Plan, Policy, Pool, Problem, Request, Result, Stock
from cdbp_nova.model.advice import Advice, Comparison, Method
from cdbp_nova.report.result import render
from cdbp_nova.report.unplaced import reasons, rows

WIDE = HostType("wide", {"VCPU": 16, "MEMORY_MB": 32768}, cost=5200)
DEEP = HostType("deep", {"VCPU": 8, "MEMORY_MB": 65536}, cost=4800.5)
POOL = Pool(stock=(Stock(WIDE), Stock(DEEP)))
SMALL = {"VCPU": 1}


def result(name="a", bound=3, **more):
    requests = (Request(name, SMALL, 0, 90, amount=3), Request("b", SMALL, 60))
    plan = Plan({name: ("wide-10", "deep-1", "wide-2"), "b": ("deep-1",)})
    return Result(Problem(requests, POOL), plan, bound, "dcbb", **more)


def test_json_has_one_assignment_for_each_vm():
    document = json.loads(render(result(bound=3.0), "json", extra={"generation": 7}))
    assert [host["name"] for host in document["hosts"]] == ["wide-2", "wide-10", "deep-1"]
    assert document["assignments"][2:] == [
        {"request": "a", "host": "wide-2"},
        {"request": "b", "host": "deep-1"},
    ]
    expected = {"hosts_used": 3, "optimal": True, "cost": 15200.5, "unplaced": [], "generation": 7}
    assert expected.items() <= document.items()
    assert repr(document["lower_bound"]) == "3"


def test_the_table_shows_types_cost_bound_and_saving():
    plan = result()
    first_fit = Comparison(Method.FIRST_FIT, 4)
    assert render(Advice(plan.problem, plan, comparisons=(first_fit,)), "table").splitlines()[
        3:
    ] == [
        "| wide  |     2 |    16 |  32 GB |    5,200 |    10,400 |",
        "| deep  |     1 |     8 |  64 GB | 4,800.50 |  4,800.50 |",
        "| total |     3 |       |        |          | 15,200.50 |",
        "+-------+-------+-------+--------+----------+-----------+",
        "3 hosts hold all 4 VMs.",
        "Proven optimal: the lower bound is 3 hosts.",
        "The number of hosts came first; with --objective cost, more hosts may cost less.",
        "First fit needs 4 hosts: this plan saves 1 (25%).",
    ]


def test_a_gap_and_an_interruption_are_stated():
    gap = "the lower bound is 2 hosts, so at most 1 host could be saved."
    assert f"Not proven optimal: {gap}" in render(result(bound=2), "table")
    assert f"Interrupted before a proof: {gap}" in render(
        result(bound=2, interrupted=True), "table"
    )


def test_hosts_without_a_type_are_grouped_by_size():
    hosts = tuple(Host(name, HostType(name, SMALL)) for name in ("n1", "n2"))
    problem = Problem((Request("a", SMALL, amount=2),), Pool(hosts))
    assert "| like n1 |     2 |" in render(Result(problem, Plan({"a": ("n1", "n2")}), 2), "table")


def test_csv_lists_every_vm_with_its_period():
    lines = render(result(), "csv", dated=True).splitlines()
    assert lines[1] == "a,wide-10,wide,1970-01-01 00:00 UTC,1970-01-01 00:01:30 UTC"
    assert render(result(), "csv").splitlines()[-1] == "b,deep-1,deep,60,"


@pytest.mark.parametrize("name", ["=SUM(A1)", "+1", "-1", "@x", " =1", "\t=1"])
def test_a_name_is_no_formula_in_csv(name):
    assert list(csv.reader(io.StringIO(render(result(name), "csv"))))[1][0] == f"'{name}"


@pytest.mark.parametrize("format", ["table", "json", "csv"])
def test_a_name_cannot_drive_the_terminal(format):
    name = "\x1b[2J\x9b\x07\r"
    pool = Pool(stock=(Stock(HostType(name, SMALL), 1),))
    problem = Problem((Request(name, SMALL, amount=2),), pool)
    plan = Result(problem, Plan({name: (f"{name}-1",)}), 1, extra_hosts={name: 1})
    assert render(plan, format).replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("details", "reason"),
    [
        ({"resources": {"VCPU": 17}}, "it needs 17 vCPUs, and no host offers more than 16 vCPUs"),
        ({"resources": {"CUSTOM_GPU": 1}}, "it needs 1 of CUSTOM_GPU, and no host offers any"),
        (
            {"resources": {"VCPU": 16, "MEMORY_MB": 65536}},
            "no host offers 16 vCPUs and 64 GB of memory together",
        ),
        ({"resources": {"VCPU": 9}, "hosts": frozenset(["deep"])}, "no enabled host that it may"),
        ({"resources": SMALL, "amount": 17, "policy": Policy.AFFINITY}, "affinity puts its 17 VMs"),
        ({"resources": SMALL, "pins": ("deep-3",)}, "its host deep-3 has no room for it"),
        ({"resources": SMALL}, "no host has room for its whole period"),
    ],
)
def test_each_request_that_is_left_out_gets_its_reason(details, reason):
    problem = Problem((Request("a", **details),), POOL)
    assert reasons(Result(problem, Plan(), 0))["a"].startswith(reason)


def test_a_long_list_of_what_is_left_out_is_summed_up():
    problem = Problem(tuple(Request(f"r{n}", SMALL, amount=2) for n in range(100)), POOL)
    assert rows(Result(problem, Plan(), 0))[15:] == [
        ("85 more", "170", "no host has room for its whole period")
    ]

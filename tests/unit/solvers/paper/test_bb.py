import pytest
from hypothesis import given, settings

from cdbp_nova.model import (
    MEMORY_MB,
    PAPER_POOL,
    VCPU,
    HostType,
    InputError,
    Pool,
    Problem,
    Request,
    Stock,
)
from cdbp_nova.solvers import Limits, solve
from cdbp_nova.solvers.paper import search
from cdbp_nova.sources.workloads import workload_ii
from tests.unit.solvers.exhaustive import optimum, placed_by, problems


@settings(max_examples=120)
@given(problems())
def test_bb_finds_and_proves_what_trying_every_plan_finds(problem):
    placed, least = optimum(problem)
    result = solve(problem, algorithm="bb")
    assert placed_by(result) == placed
    assert (result.value, result.lower_bound) == pytest.approx((least, least))


def test_a_child_process_sends_back_its_plan_and_its_proof(monkeypatch):
    monkeypatch.setattr(search, "_MOST_COEFFICIENTS_IN_PROCESS", 0)
    problem = Problem(workload_ii(16, 0), PAPER_POOL)
    values = []
    result = solve(problem, Limits(600), algorithm="bb", progress=lambda p: values.append(p.value))
    assert (result.hosts_used, result.optimal) == (7, True)
    assert values[0] > 7


def test_when_the_child_dies_the_best_plan_stands(monkeypatch, caplog):
    monkeypatch.setattr(search.sys, "executable", "false")
    result = solve(Problem(workload_ii(96, 0), PAPER_POOL), Limits(600), algorithm="bb")
    assert not result.unplaced
    assert not result.optimal
    assert "ended early, with status 1" in caplog.text


def test_a_program_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match=r"too large for bb.*6,000,000; use the algorithm dcbb"):
        solve(Problem(workload_ii(2000, 0), PAPER_POOL), algorithm="bb")


def test_an_overload_within_the_solvers_tolerance_is_no_plan():
    huge = 10**16
    pool = Pool(stock=(Stock(HostType("vast", {MEMORY_MB: 2 * huge + 1})),))
    problem = Problem((Request("r", {MEMORY_MB: huge + 1}, amount=4),), pool)
    assert solve(problem, algorithm="bb").hosts_used == 4


def test_a_vm_of_no_size_still_needs_a_host():
    requests = (
        Request("large", {VCPU: 5}, amount=3, hosts=frozenset({"small"})),
        Request("nothing", {}, hosts=frozenset({"big"})),
    )
    result = solve(Problem(requests, PAPER_POOL), algorithm="bb")
    assert (result.hosts_used, result.optimal) == (4, True)

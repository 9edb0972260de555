"""What `bb`, `dcbb-paper` and `oemacs+` all promise. `solve` verifies each plan."""

import math
import threading

import pytest
from hypothesis import given, settings

from cdbp_nova.model import PAPER_HOST_TYPES, PAPER_POOL, VCPU, Pool, Problem, Request, Stock
from cdbp_nova.solvers import Limits, solve
from cdbp_nova.sources.workloads import workload_ii
from tests.unit.solvers.exhaustive import optimum, placed_by, problems

every_algorithm = pytest.mark.parametrize("algorithm", ["bb", "dcbb-paper", "oemacs+"])


@pytest.mark.parametrize("algorithm", ["dcbb-paper", "oemacs+"])
@settings(max_examples=40)
@given(problem=problems())
def test_the_optimum_lies_between_the_bound_and_the_plan(algorithm, problem):
    placed, least = optimum(problem)
    result = solve(problem, algorithm=algorithm)
    if placed_by(result) == placed:
        assert result.lower_bound - 1e-9 <= least <= result.value + 1e-9
    else:
        assert result.unplaced


@every_algorithm
def test_with_no_time_at_all_every_vm_still_gets_a_host(algorithm):
    result = solve(Problem(workload_ii(96, 0), PAPER_POOL), Limits(0), algorithm=algorithm)
    assert not result.unplaced


@every_algorithm
def test_a_stop_ends_a_search_that_would_take_an_hour(algorithm):
    stop = threading.Event()
    threading.Timer(0.3, stop.set).start()
    problem = Problem(workload_ii(336, 0), PAPER_POOL)
    result = solve(problem, Limits(3600, stop=stop), algorithm=algorithm)
    assert result.interrupted
    assert not result.unplaced


@every_algorithm
def test_a_target_that_is_met_ends_the_search(algorithm):
    problem = Problem(workload_ii(120, 0), PAPER_POOL)
    result = solve(problem, Limits(3600, target=math.inf), algorithm=algorithm)
    assert not result.unplaced
    assert not result.optimal


@every_algorithm
def test_when_room_is_short_the_earlier_request_wins(algorithm):
    requests = (
        Request("short", {VCPU: 16}, 5, 6),
        Request("long", {VCPU: 8}, 0, 10, amount=2),
        Request("late", {VCPU: 16}, 10, 20),
    )
    pool = Pool(stock=(Stock(PAPER_HOST_TYPES[0], 1),))
    assert solve(Problem(requests, pool), algorithm=algorithm).unplaced == {"long": 2}


@every_algorithm
def test_a_plan_that_cannot_be_bettered_is_kept(algorithm):
    problem = Problem(workload_ii(8, 0), PAPER_POOL)
    best = solve(problem, Limits(seed=1), algorithm="bb").plan
    assert solve(problem, Limits(seed=2), algorithm=algorithm, initial=best).plan == best


@every_algorithm
def test_the_same_seed_gives_the_same_plan(algorithm):
    problem = Problem(workload_ii(8, 1), PAPER_POOL)
    first, second = (solve(problem, Limits(seed=7), algorithm=algorithm) for _ in range(2))
    assert first.plan == second.plan


@pytest.mark.parametrize("algorithm", ["dcbb-paper", "oemacs+"])
def test_a_problem_too_large_to_search_gets_first_fit_and_a_warning(algorithm, caplog):
    result = solve(Problem(workload_ii(3200, 0), PAPER_POOL), algorithm=algorithm)
    assert not result.unplaced
    assert "too large" in caplog.text

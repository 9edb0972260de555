import math
import subprocess
import sys
import threading

import pytest

from cdbp_nova.model import PAPER_POOL, VCPU, InputError, Pool, Problem, Request
from cdbp_nova.solvers import Limits, algorithms, lower_bound, solve
from cdbp_nova.sources.workloads import workload_ii, workload_iii

OURS = ("dcbb", "ff", "ff+", "ddff", "ddff+")


def test_the_default_algorithm_is_listed_first():
    assert algorithms()[0] == "dcbb"
    assert set(OURS) <= set(algorithms())


def test_an_unknown_algorithm_is_refused_with_the_choices():
    with pytest.raises(InputError, match="unknown algorithm 'best'; use dcbb, "):
        solve(Problem((), PAPER_POOL), algorithm="best")


@pytest.mark.parametrize("seconds", [-1, math.nan])
def test_a_time_limit_must_make_sense(seconds):
    with pytest.raises(ValueError, match="time limit"):
        Limits(seconds)


@pytest.mark.parametrize("algorithm", OURS)
@pytest.mark.parametrize("pool", [PAPER_POOL, Pool()])
def test_nothing_needs_no_hosts(algorithm, pool):
    result = solve(Problem((), pool), algorithm=algorithm)

    assert (result.hosts_used, result.lower_bound, result.optimal) == (0, 0, True)
    assert lower_bound(Problem((), pool)) == 0


@pytest.mark.parametrize("algorithm", OURS)
def test_without_hosts_nothing_is_placed(algorithm):
    result = solve(Problem((Request("a", {VCPU: 1}),), Pool()), algorithm=algorithm)

    assert (result.unplaced, result.extra_hosts) == ({"a": 1}, {})


@pytest.mark.parametrize("algorithm", OURS)
def test_no_time_still_gives_a_complete_plan(algorithm):
    problem = Problem(workload_iii(900, 120, seed=0, vms=2000), PAPER_POOL)

    assert not solve(problem, Limits(time_limit=0), algorithm=algorithm).unplaced


def test_no_time_limit_at_all():
    assert solve(
        Problem(workload_iii(420, 120, seed=0, vms=40), PAPER_POOL), Limits(math.inf)
    ).optimal


def test_stop_returns_the_plan_that_progress_announced():
    stop, seen = threading.Event(), []

    def progress(step):
        seen.append(step)
        stop.set()

    result = solve(
        Problem(workload_ii(240, seed=0), PAPER_POOL), Limits(3600, stop=stop), progress=progress
    )

    assert result.interrupted
    assert [(step.hosts_used, step.unplaced) for step in seen] == [(result.hosts_used, 0)]


def test_progress_only_improves():
    seen = []

    result = solve(Problem(workload_ii(120, seed=0), PAPER_POOL), Limits(300), progress=seen.append)

    assert [step.value for step in seen] == sorted((step.value for step in seen), reverse=True)
    assert [step.lower_bound for step in seen] == sorted(step.lower_bound for step in seen)
    assert seen[0].value > seen[-1].value == seen[-1].lower_bound == result.hosts_used


def test_a_target_ends_the_solve_before_a_proof():
    result = solve(Problem(workload_ii(240, seed=0), PAPER_POOL), Limits(3600, target=math.inf))

    assert not (result.unplaced or result.optimal or result.interrupted)


def test_importing_the_package_loads_no_solver():
    code = "import sys, cdbp_nova.solvers; print({'numba', 'pulp', 'highspy'} & set(sys.modules))"

    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"

import dataclasses

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova.model import Plan
from cdbp_nova.solvers import Limits, lower_bound, solve
from cdbp_nova.solvers.dcbb.params import BOUNDS
from cdbp_nova.solvers.encoding import encode
from tests.unit.solvers.exhaustive import optimum, placed_by, problems, tuned

AMPLE = Limits(time_limit=60)


@settings(max_examples=120)
@given(problems())
def test_dcbb_finds_and_proves_the_optimum(problem):
    placed, value = optimum(problem)

    result = solve(problem, AMPLE)

    assert placed_by(result) == placed
    assert result.value == pytest.approx(value)
    assert result.lower_bound == result.value
    assert result.proven_short == bool(result.unplaced)


@settings(max_examples=60)
@given(problems())
def test_the_bound_alone_never_exceeds_the_optimum(problem):
    placed, value = optimum(problem)
    data = encode(problem)

    if sum(placed.values()) == data.amount.sum():
        assert lower_bound(problem, AMPLE) <= value + 1e-9


@settings(max_examples=100)
@given(problems())
def test_the_shortcuts_for_large_fleets_keep_plans_and_bounds_valid(problem):
    placed, value = optimum(problem)
    pooled_room = {"least_fluid_vms": 0, "long_pattern": 0}
    merged = {"few_rows": 0, "few_sizes": 0, "size_tolerance": 0.5}

    with tuned(BOUNDS, **pooled_room, **merged):
        result = solve(problem, Limits(0.3))

    if placed_by(result) == placed:
        assert result.lower_bound - 1e-9 <= value <= result.value + 1e-9


@settings(max_examples=40)
@given(problems(), st.sampled_from(["ff", "ff+", "ddff", "ddff+"]))
def test_first_fit_bounds_the_vms_that_it_places(problem, algorithm):
    placed, value = optimum(problem)

    result = solve(problem, AMPLE, algorithm=algorithm)

    if placed_by(result) == placed:
        assert result.lower_bound - 1e-9 <= value <= result.value + 1e-9


@settings(max_examples=60)
@given(problems(), st.data())
def test_any_initial_plan_leads_to_the_same_optimum(problem, data):
    names = st.sampled_from(["a-1", "a-2", "a-77", "b-1", "c-1", "node0", "node1", "gone"])
    ids = st.sampled_from([*problem.by_id, "deleted"])
    initial = Plan(data.draw(st.dictionaries(ids, st.lists(names, max_size=4).map(tuple))))
    placed, value = optimum(problem)

    result = solve(problem, AMPLE, initial=initial)

    assert placed_by(result) == placed
    assert result.value == pytest.approx(value)


@settings(max_examples=40)
@given(problems())
def test_an_optimal_plan_is_kept_as_it_is(problem):
    first = solve(problem, AMPLE)

    again = solve(problem, dataclasses.replace(AMPLE, seed=1), initial=first.plan)

    assert sorted(again.plan.slots()) == sorted(first.plan.slots())

import pytest

from cdbp_nova.model import (
    VCPU,
    HostType,
    InputError,
    Objective,
    Plan,
    Pool,
    Problem,
    Request,
    Result,
    Stock,
)
from cdbp_nova.model.text import printable

POOL = Pool(stock=(Stock(HostType("gen-2", {VCPU: 8}, cost=0.1), 3),))


@pytest.mark.parametrize("name", ["gen-2", "gen-2-0", "gen-2-01", "gen-2-4", "gen-2-x", "gen-1"])
def test_stock_has_one_name_for_each_host(name):
    assert POOL.find(name) is None
    assert POOL["gen-2-3"].type.name == "gen-2"


@pytest.mark.parametrize(
    "fields", [{"start": 5, "end": 5}, {"amount": 0}, {"running": 1}, {"whole_host": True}]
)
def test_impossible_requests_cannot_be_made(fields):
    with pytest.raises(ValueError, match="request 'a'"):
        Request("a", {VCPU: 1}, **fields)


def test_a_pin_must_name_a_host_of_the_pool():
    with pytest.raises(ValueError, match="unknown host 'elsewhere'"):
        Problem((Request("a", {VCPU: 1}, pins=("elsewhere",)),), POOL)


def test_optimal_needs_every_vm_placed_and_the_bound_met():
    problem = Problem((Request("a", {VCPU: 8}, amount=3),), POOL, Objective.COST)
    whole = Plan({"a": ("gen-2-1", "gen-2-2", "gen-2-3")})
    assert Result(problem, whole, lower_bound=0.3).optimal
    assert not Result(problem, whole, lower_bound=0.2).optimal
    partial = Result(problem, Plan({"a": ("gen-2-1",)}), lower_bound=0.1)
    assert (partial.optimal, partial.unplaced) == (False, {"a": 2})


def test_an_input_error_names_file_line_and_cause():
    assert str(InputError("no id", "a.csv", 3)) == "a.csv, line 3: no id"
    assert str(InputError("no id")) == "no id"


def test_control_characters_are_spelled_out():
    assert printable("é\x1b[2J\n") == "é\\x1b[2J\\n"

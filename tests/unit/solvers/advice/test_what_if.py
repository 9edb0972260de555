import math
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova.model import (
    Host,
    HostType,
    InputError,
    Load,
    Objective,
    Policy,
    Pool,
    Problem,
    Request,
    Stock,
)
from cdbp_nova.model.advice import WhatIf
from cdbp_nova.solvers import Limits
from cdbp_nova.solvers.advice import advise, with_owned
from cdbp_nova.solvers.advice.what_if import assuming
from tests.unit.solvers.exhaustive import problems

LIMITS = Limits(time_limit=60)
NODE = HostType("node", {"VCPU": 8}, cost=100)
POOL = Pool(stock=(Stock(NODE),))


def vm(name, vcpus=8, start=0, end=100, **more):
    return Request(name, {"VCPU": vcpus}, start, end, **more)


def advised(requests, pool=POOL, objective=Objective.HOSTS, **what_if):
    return advise(Problem(tuple(requests), pool, objective), WhatIf(**what_if), LIMITS)


@pytest.mark.parametrize(
    ("what_if", "hosts"),
    [
        ({"cleaning_time": 10}, 1),
        ({"cleaning_time": 11}, 2),
        ({"overrun_share": 0.1}, 1),
        ({"overrun_share": 0.11}, 2),
        ({"overrun_time": 5, "cleaning_time": 5}, 1),
        ({"overrun_time": 6, "cleaning_time": 5}, 2),
    ],
)
def test_cleaning_and_overruns_hold_room_for_exactly_their_time(what_if, hosts):
    assert advised([vm("a"), vm("b", start=110, end=math.inf)], **what_if).value == hosts


def test_overcommit_adds_room_but_no_vm_outgrows_the_real_host():
    advice = advised([vm("many", 4, amount=8), vm("huge", 9)], overcommit={"VCPU": 4})
    assert (advice.value, advice.result.unplaced) == (1, {"huge": 1})
    assert advice.pool["node-1"].type.resources == {"VCPU": 8}


def test_a_ratio_is_taken_as_typed():
    pool = Pool(stock=(Stock(HostType("node", {"VCPU": 100})),))
    changed = assuming(Problem((), pool), WhatIf(overcommit={"VCPU": 1.15}))
    assert changed.pool.types[0].resources == {"VCPU": 115}


@pytest.mark.parametrize(("objective", "value"), [(Objective.HOSTS, 1), (Objective.COST, 100)])
def test_only_what_is_not_owned_is_bought(objective, value):
    pool, owned = with_owned(POOL, Pool(stock=(Stock(HostType("old", {"VCPU": 2}, 999), 4),)))
    advice = advised([vm("a", 2, amount=8)], pool, objective, owned=owned)
    assert (advice.bought, advice.value, advice.optimal) == ({"node-1"}, value, True)


def test_an_owned_type_that_is_also_for_sale_takes_the_first_numbers_and_no_stock():
    pool, owned = with_owned(Pool(stock=(Stock(NODE, 1),)), Pool(stock=(Stock(NODE, 2),)))
    advice = advised([vm("a", amount=4, hosts=frozenset(["node"]))], pool, owned=owned)
    assert owned == {"node-1", "node-2"}
    assert (advice.bought, advice.result.unplaced) == ({"node-3"}, {"a": 1})


def test_an_owned_host_leaves_the_catalogue():
    hosts = (Host("a", NODE), Host("b", NODE))
    pool, owned = with_owned(Pool(hosts), Pool(hosts[:1]))
    assert advised([vm("x", amount=2)], pool, owned=owned).bought == {"b"}


def test_nobody_owns_an_unlimited_number():
    with pytest.raises(InputError, match="'node' needs a count"):
        with_owned(POOL, POOL)


def test_growth_copies_vms_under_new_names_and_keeps_groups_small():
    requests = (vm("a", amount=2, policy=Policy.AFFINITY, pins=("node-1",)), vm("a+1", amount=4))
    grown = assuming(Problem(requests, POOL), WhatIf(growth=1.5)).requests
    assert grown[:2] == requests
    found = [(r.id, r.amount, r.pins) for r in grown[2:]]
    assert found == [("a+2", 2, ()), ("a+3", 1, ()), ("a+1+1", 6, ())]


@settings(max_examples=40)
@given(problems(most_vms=12), st.sampled_from([1, 10, 35, 100, 250]))
def test_growth_raises_the_number_of_vms_and_every_peak(problem, percent):
    problem = replace(problem, requests=tuple(r for r in problem.requests if not r.whole_host))
    grown = assuming(problem, WhatIf(growth=percent / 100))
    factor = 1 + Fraction(percent, 100)

    def peaks(problem):
        vms = (r for r in problem.requests for _ in range(r.amount))
        return Load((r.start, r.end, r.resources) for r in vms).peak()

    assert grown.vm_count >= factor * problem.vm_count
    assert all(peaks(grown)[name] >= factor * peak for name, peak in peaks(problem).items())
    amounts = sum(math.ceil(r.amount * factor) for r in problem.requests)
    assert grown.vm_count <= amounts

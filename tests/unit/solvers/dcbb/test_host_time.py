import random

import pytest

from cdbp_nova.model import VCPU, HostType, Objective, Pool, Problem, Request, Stock
from cdbp_nova.solvers import Limits, solve

pytestmark = pytest.mark.usefixtures("compiled")


def gap(requests, vcpus, work):
    pool = Pool(stock=(Stock(HostType("node", {VCPU: vcpus})),))
    result = solve(
        Problem(tuple(requests), pool, Objective.HOST_TIME), Limits(300, threads=1, work=work)
    )
    return result.value / result.lower_bound - 1


def test_hosts_that_hold_two_vms_trade_whole_chains_of_them():
    rng = random.Random(0)
    starts = [rng.randrange(300) for _ in range(300)]
    requests = (
        Request(f"r{n}", {VCPU: 1}, t, t + rng.randint(1, 80)) for n, t in enumerate(starts)
    )

    assert gap(requests, 2, work=0.4) < 0.02


def test_long_vms_are_packed_before_short_ones_hem_them_in():
    rng = random.Random(0)
    starts = [rng.randrange(100_000) for _ in range(6000)]
    requests = (
        Request(
            f"r{n}",
            {VCPU: rng.choice([1, 1, 2, 4])},
            t,
            t + 1 + int(min(100_000, rng.lognormvariate(5, 2.5))),
        )
        for n, t in enumerate(starts)
    )

    assert gap(requests, 32, work=0.6) < 0.06

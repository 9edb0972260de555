import dataclasses
import math

import pytest

from benchmarks.solver.brim import before_newcomers, brim
from cdbp_nova.model import Objective, Pool
from cdbp_nova.report.result import as_document, render
from cdbp_nova.solvers import Limits, solve

pytestmark = pytest.mark.usefixtures("compiled")
ANY_PLAN = Limits(300, target=math.inf, threads=1, work=4)


@pytest.mark.parametrize(("variant", "draws"), [("plain", 12), ("pins", 12), ("all", 4)])
def test_a_pool_that_is_full_to_the_brim_takes_every_vm(variant, draws):
    assert not solve(brim(18, variant, draws=draws), ANY_PLAN).unplaced


def test_a_repack_makes_room_on_a_full_pool():
    problem, plan = before_newcomers(brim(12, "repack"), ANY_PLAN)

    assert solve(problem, algorithm="ff", initial=plan).unplaced
    assert not solve(problem, ANY_PLAN, initial=plan).unplaced


@pytest.mark.parametrize("objective", [Objective.HOSTS, Objective.HOST_TIME])
def test_a_pool_that_lacks_a_host_gives_up_only_the_last_vms(objective):
    full = brim(18, "plain")
    problem = dataclasses.replace(full, pool=Pool(full.pool.hosts[:-1]), objective=objective)

    result = solve(problem, ANY_PLAN)

    # The host had 8.9% of the memory.
    assert not {r.id for r in problem.requests[: len(full.requests) * 88 // 100]} & {
        *result.unplaced
    }
    assert result.proven_short
    assert "The hosts cannot hold every VM. To make room, add" in render(result, "table")


def test_no_purchase_is_called_necessary_without_a_proof():
    result = solve(brim(18, "plain"), Limits(work=0))

    text = render(result, "table")

    assert result.extra_hosts
    assert as_document(result)["proven_short"] is False
    assert "was found in the time, but one may exist" in text
    assert "To make room" not in text

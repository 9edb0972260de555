"""The order of the solves behind one piece of advice, and their shares of the time."""

import math
from collections.abc import Callable
from dataclasses import replace

from cdbp_nova.model import Problem, Result, verify
from cdbp_nova.model.advice import Advice, WhatIf
from cdbp_nova.solvers.advice import comparisons, spares
from cdbp_nova.solvers.advice.budget import Budget, least_seconds
from cdbp_nova.solvers.advice.peak import forcing_peak
from cdbp_nova.solvers.advice.shifts import ShiftSearch
from cdbp_nova.solvers.advice.thrift import cheapened
from cdbp_nova.solvers.advice.what_if import assuming
from cdbp_nova.solvers.api import solve
from cdbp_nova.solvers.limits import Limits
from cdbp_nova.solvers.run import Progress

_MOST_FOR_FIRST_FIT = 0.25


def advise(
    asked: Problem,
    what_if: WhatIf,
    limits: Limits,
    *,
    algorithm: str = "dcbb",
    progress: Callable[[Progress], None] | None = None,
    first_fit: bool = False,
) -> Advice:
    """Plan under the assumptions. ``first_fit`` keeps a little time to compare with it."""
    whole = Budget(limits)
    problem = assuming(asked, what_if)
    kept = first_fit * (0.5 + 5 * least_seconds(problem)) / max(limits.time_limit, 1e-9)
    budget = whole.part(1 - min(kept, _MOST_FOR_FIRST_FIT))

    def plan(variant: Problem, share: float) -> Result:
        return solve(variant, budget.share(share), algorithm=algorithm, progress=progress)

    may_run_out = bool(problem.pool.hosts or any(s.count for s in problem.pool.stock))
    advice = Advice(
        asked, plan(problem, 0.6 if what_if.survive_host_failure and may_run_out else 1), what_if
    )
    if algorithm == "dcbb":
        advice = replace(advice, result=cheapened(advice, budget.part(0.5)))
    if what_if.survive_host_failure:
        advice = _protected(advice, lambda variant: plan(variant, 0.7))
    if first_fit and advice.result.plan.fleet:
        advice = replace(advice, comparisons=tuple(comparisons.first_fits(advice, whole)))
    return advice


def study(
    advice: Advice,
    limits: Limits,
    *,
    earliest: float = -math.inf,
    say: Callable[[str], None] = lambda _: None,
) -> Advice:
    """Add the comparisons, the forcing peak and the shifts, as far as time allows."""
    result = advice.result
    if not result.plan.fleet:
        return advice
    budget = Budget(limits)
    say("finding the peak that forces the fleet")
    peak = forcing_peak(result, budget.part(0.15))
    say("comparing with other ways to choose a fleet")
    found = [*comparisons.first_fits(advice, budget.part(0.4))]
    found += comparisons.ignoring_time(advice, budget.part(0.25))
    found += comparisons.one_type(advice, budget.part(0.6))
    found.sort(key=lambda comparison: comparison.method.value)
    say("trying shifts in time")
    search = ShiftSearch(result, earliest)
    shifts = search.run(budget)
    return replace(
        advice, comparisons=tuple(found), peak=peak, shifts=shifts, shifts_tried=search.tried
    )


def _protected(advice: Advice, plan: Callable[[Problem], Result]) -> Advice:
    """If the plan used up the hosts that could be its spares, plan again without some of them."""
    first = advice.result
    best = latest = replace(advice, failover=spares.failover(first))
    problem = first.problem
    while latest.unprotected:
        narrower = spares.holding_back(problem, latest.unprotected)
        if narrower == problem:
            break
        problem = narrower
        again = plan(problem)
        if again.unplaced != first.unplaced:
            break
        result = replace(again, problem=first.problem, lower_bound=first.lower_bound)
        verify(result.problem, result.plan)
        latest = replace(advice, result=result, failover=spares.failover(result))
        if len(latest.unprotected) < len(best.unprotected):
            best = latest
    return best

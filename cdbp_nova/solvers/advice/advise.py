"""The order of the solves behind one piece of advice, and their shares of the time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from cdbp_nova.model import FOREVER, Objective, Plan, Problem, Result, verify
from cdbp_nova.model.advice import Advice, Comparison, Method, WhatIf
from cdbp_nova.solvers.advice import comparisons, spares
from cdbp_nova.solvers.advice.budget import Budget, least_seconds
from cdbp_nova.solvers.advice.cheapest import cheapest_of_its_size
from cdbp_nova.solvers.advice.peak import forcing_peak
from cdbp_nova.solvers.advice.shifts import ShiftSearch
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
    if what_if.maintenance:
        demand = (each for each in asked.requests if each.id not in what_if.maintenance)
        asked = replace(asked, requests=tuple(demand))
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
        advice = replace(advice, result=cheapest_of_its_size(advice, budget.part(0.5)))
    if what_if.survive_host_failure:
        advice = _protected(advice, lambda variant: plan(variant, 0.7))
    if first_fit and advice.result.plan.fleet:
        found = tuple(comparisons.first_fits(advice, whole))
        # Whoever names another algorithm wants to see what that one does.
        advice = _best_of(advice, found) if algorithm == "dcbb" else advice
        advice = replace(advice, comparisons=found)
    return advice


def study(
    advice: Advice,
    limits: Limits,
    *,
    earliest: float = -math.inf,
    say: Callable[[str], None] = lambda _: None,
    keep_plan: bool = False,
) -> Advice:
    """Add the comparisons, the forcing peak and the shifts, as far as time allows.

    A better plan that turns up on the way replaces the advised one, unless ``keep_plan`` is set.
    """
    if not advice.result.plan.fleet:
        return advice
    budget = Budget(limits)
    say("comparing with other ways to choose a fleet")
    if advice.objective is Objective.HOST_TIME:
        found = [*comparisons.first_fits(advice, budget)]
        advice = advice if keep_plan else _best_of(advice, found)
        return replace(advice, comparisons=(comparisons.always_on(advice), *found))
    found = [*comparisons.first_fits(advice, budget.part(0.35))]
    found += comparisons.ignoring_time(advice, budget.part(0.22))
    found += comparisons.one_type(advice, budget.part(0.5))
    advice = advice if keep_plan else _best_of(advice, found)
    say("finding the peak that forces the fleet")
    peak = forcing_peak(advice.result, budget.part(0.3))
    if peak and not keep_plan:
        bound = max(advice.result.lower_bound, peak.bound)
        advice = replace(advice, result=replace(advice.result, lower_bound=bound))
    found.sort(key=lambda comparison: comparison.method.value)
    advice = replace(advice, comparisons=tuple(found), peak=peak)
    if all(request.end == FOREVER for request in advice.result.problem.requests):
        return advice
    say("trying shifts in time")
    while True:
        search = ShiftSearch(advice.result, earliest)
        shifts = search.run(budget)
        better = search.better and not keep_plan and _adopting(advice, search.better.plan, "dcbb")
        if not better:
            return replace(advice, shifts=shifts, shifts_tried=search.tried)
        advice = better


def _best_of(advice: Advice, found: Iterable[Comparison]) -> Advice:
    for comparison in found:
        if comparison.plan:
            first_fit = comparison.method in (Method.FIRST_FIT, Method.FIRST_FIT_ONE_TYPE)
            algorithm = "first fit" if first_fit else "dcbb"
            advice = _adopting(advice, comparison.plan, algorithm) or advice
    return advice


def _adopting(advice: Advice, plan: Plan, algorithm: str) -> Advice | None:
    """The advice with another valid plan for the same VMs, if that makes it better."""
    result = replace(advice.result, plan=plan, algorithm=algorithm)
    failover = spares.failover(result) if advice.what_if.survive_host_failure else {}
    other = replace(advice, result=result, failover=failover)

    def rank(one: Advice) -> tuple[float, ...]:
        cost = math.fsum(one.pool[name].type.cost for name in one.bought)
        return len(one.unprotected), round(one.value, 6), round(cost, 6)

    return other if rank(other) < rank(advice) else None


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

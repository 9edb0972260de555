"""The solver, held to the two rules that are no sums: NUMA cells, and sparing devices."""

import dataclasses
from collections.abc import Callable

from cdbp_nova.model import Plan, Problem, Result, verify
from cdbp_nova.planner.cloud_state import CloudState
from cdbp_nova.rules.spared_plans import Sparing
from cdbp_nova.solvers import Limits


class RuledSolver:
    """All its solves share one time limit."""

    def __init__(self, solve: Callable[..., Result], state: CloudState, limits: Limits) -> None:
        self._solve = solve
        self._options, self._limits = state.options, limits
        self._cells = state.reading.hardware.cells
        self._homes = Plan(state.reading.leases.allocations)
        self._spent = 0.0

    def solve(self, problem: Problem, initial: Plan | None, share: float = 1) -> Result:
        """With this share of the time that is left. The bound is for plans that keep the rules."""
        results: list[Result] = []
        allowed = self._spent + share * (self._limits.time_limit - self._spent)

        def solve_once(problem: Problem, initial: Plan | None, share: float) -> Plan:
            seconds = share * max(0, allowed - self._spent)
            limits = dataclasses.replace(self._limits, time_limit=seconds)
            results.append(
                self._solve(problem, limits, algorithm=self._options.algorithm, initial=initial)
            )
            self._spent += results[-1].seconds
            return results[-1].plan

        if self._options.spare_devices:
            plan = Sparing(problem, self._cells).solve(solve_once, initial, self._homes, tidy=True)
        else:
            plan = self._cells.solve(solve_once, problem, initial, self._homes)
        assert plan is not None  # Our solver always gives one.
        if len(results) == 1 and results[0].problem is problem and results[0].plan is plan:
            return results[0]
        verify(problem, plan)
        return dataclasses.replace(
            results[-1],
            problem=problem,
            plan=plan,
            lower_bound=min(plan.value(problem), *(each.lower_bound for each in results)),
            seconds=sum(each.seconds for each in results),
            interrupted=any(each.interrupted for each in results),
        )

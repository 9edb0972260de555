import math
import threading

import numpy as np

from cdbp_nova.solvers.limits import Clock, Limits
from cdbp_nova.solvers.program import Program


def test_a_program_is_solved_in_whole_numbers():
    program = Program()
    small, _unused, large = program.variable(1), program.variable(), program.variable(1.5, most=3)
    program.at_least([(small, 2), (large, 5)], 18.5)

    solution = program.solve(Clock(Limits(300)), start={small: 10})

    assert (solution.values.round().tolist(), solution.bound) == ([2, 0, 3], 6.5)


def test_an_impossible_program_has_an_infinite_bound():
    program = Program()
    program.exactly([(program.variable(1), 2)], 3)

    solution = program.solve(Clock(Limits(300)))

    assert (solution.values, solution.bound) == (None, math.inf)


def test_a_stopped_program_keeps_its_solution_and_claims_no_proof():
    # A market split problem, which branch and bound does not solve in hours.
    program, stop = Program(), threading.Event()
    chosen = [program.variable(most=1) for _ in range(50)]
    for row in np.random.default_rng(0).integers(0, 100, (6, 50)):
        errors = [(program.variable(1), sign) for sign in (1, -1)]
        program.exactly([*zip(chosen, row, strict=True), *errors], row.sum() // 2)

    solution = program.solve(Clock(Limits(3600, stop=stop)), on_solution=lambda _: stop.set())

    assert solution.bound < solution.values[50:].sum()

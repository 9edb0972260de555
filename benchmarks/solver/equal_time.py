"""dcbb beside CP-SAT and VPSolver on the cases of a suite, each with the same time.

CP-SAT gets the paper's program and starts from the best of several first fits; writing the program
is not counted. VPSolver knows no time or rules, so it gets the VMs of the busiest instant alone,
and HiGHS solves its arc-flow model. The manual says how to install the peers: pyvpsolver needs an
old setuptools to build, and none of its own dependencies.
"""

import argparse
import dataclasses
import importlib.util
import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.peers import in_new_process, run_peer
from benchmarks.solver.suites import list_cases, read_case
from cdbp_nova.model import Objective, Problem, Result
from cdbp_nova.report.text import table
from cdbp_nova.solvers import Limits, solve, warm_up
from cdbp_nova.solvers.encoding import encode
from cdbp_nova.solvers.limits import Clock


def cp_sat(problem: Problem, bound: float, seconds: float) -> str:
    """Its limit is the CPU time of all cores, so that other work does not harm it."""
    cpu_seconds = seconds * len(os.sched_getaffinity(0))
    receive = in_new_process(run_peer, "CP-SAT", problem, bound, cpu_seconds)
    try:
        receive()
        return str(receive()[0])
    except EOFError:
        return "too large"


def _in_short_stock(ours: Result) -> Problem:
    """Host-time sets no limit to the hosts, and the program grows with each that is on offer."""
    problem, most = ours.problem, ours.hosts_used + 2
    if problem.objective is not Objective.HOST_TIME:
        return problem
    stock = (dataclasses.replace(one, count=one.count or most) for one in problem.pool.stock)
    return dataclasses.replace(problem, pool=dataclasses.replace(problem.pool, stock=tuple(stock)))


def vpsolver(problem: Problem, seconds: float) -> str:
    import highspy

    if problem.objective is not Objective.HOSTS:
        return "-"
    with tempfile.TemporaryDirectory() as folder:
        case, graph, model = (str(Path(folder, f"case.{end}")) for end in ("mvp", "afg", "mps"))
        Path(case).write_text(_busiest_instant(problem))
        clock = Clock(Limits(seconds))
        try:
            for command in ["vbp2afg", case, graph], ["afg2mps", graph, model]:
                subprocess.run(command, timeout=clock.remaining, check=True, capture_output=True)
        except subprocess.TimeoutExpired:
            return "no graph"
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.readModel(model)
        highs.setOptionValue("time_limit", float(clock.remaining))
        highs.run()
        value = highs.getInfo().objective_function_value
        return str(round(value)) if math.isfinite(value) else "no plan"


def _busiest_instant(problem: Problem) -> str:
    """In VPSolver's format for several types of bins."""
    data = encode(problem)
    peak = data.over_time(data.size[:, 0]).argmax()
    running = data.size[(data.first <= peak) & (peak < data.last)]
    sizes, demands = np.unique(running, axis=0, return_counts=True)
    capacities, stock = np.unique(data.host_capacity, axis=0, return_counts=True)
    lines = [[sizes.shape[1]], [len(stock)]]
    lines += [[*capacity, 1, count] for capacity, count in zip(capacities, stock, strict=True)]
    lines.append([len(sizes)])
    lines += [[1, demand, *size] for size, demand in zip(sizes, demands, strict=True)]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="as for benchmarks.solver.suites")
    parser.add_argument("suite")
    parser.add_argument("--match", default="", help="a regular expression for 'REQUESTS HOSTS'")
    parser.add_argument("--time-limit", type=float, default=10)
    args = parser.parse_args()
    if not all(map(importlib.util.find_spec, ["ortools", "pyvpsolver"])):
        parser.error("the peers need ortools and pyvpsolver; see the manual")
    warm_up(Limits(time_limit=600))
    rows = []
    for case in list_cases(args.folder, [args.suite]):
        if re.search(args.match, f"{case['requests']} {case['hosts']}"):
            problem = read_case(args.folder, case)
            ours = solve(problem, Limits(args.time_limit))
            row = [Path(case["requests"]).stem, ours.lower_bound, ours.value, f"{ours.seconds:.1f}"]
            row.append(cp_sat(_in_short_stock(ours), ours.lower_bound, args.time_limit))
            rows.append([*row, vpsolver(problem, args.time_limit)])
            print(*rows[-1], file=sys.stderr)
    print(table(["case", "our bound", "dcbb", "dcbb, s", "CP-SAT", "VPSolver"], rows))


if __name__ == "__main__":
    main()

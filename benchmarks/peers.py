"""How much sooner dcbb proves its optimum than HiGHS and CP-SAT reach it on the paper's program.

Each runs in a process of its own, since highspy and ortools cannot share one. Times are CPU
seconds of all threads, so that other work on the machine does not change the ratio.

It fails if a ratio is below 100. By default a peer is stopped at 200 times dcbb's time, which
settles that even if it uses two cores perfectly.
"""

import argparse
import importlib.util
import multiprocessing
import os
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection
from typing import Any

from benchmarks.paper.measure import cpu_seconds
from cdbp_nova.model import PAPER_POOL, Problem
from cdbp_nova.report.text import table
from cdbp_nova.solvers import Limits, solve, warm_up
from cdbp_nova.solvers.data import Placement
from cdbp_nova.solvers.encoding import encode
from cdbp_nova.solvers.limits import Clock
from cdbp_nova.solvers.paper.bb import offer_first_fit
from cdbp_nova.solvers.paper.formulation import Formulation
from cdbp_nova.solvers.run import Run
from cdbp_nova.sources.workloads import workload_ii

TARGET_RATIO = 100
MOST_SECONDS = 300
_DCBB_REPEATS = 5
_MOST_COEFFICIENTS = 20_000_000
_AMPLE = Limits(time_limit=3600)


class Race:
    """Ends a peer's process when it has reached ``target`` hosts or used up its seconds."""

    def __init__(self, parent: Connection, hosts: int, target: int, seconds: float) -> None:
        self._parent, self._hosts, self._target, self._seconds = parent, hosts, target, seconds
        self._ending = threading.Lock()

    def begin(self) -> None:
        self._began = cpu_seconds()
        threading.Thread(target=self._watch, daemon=True).start()

    def found(self, hosts: float) -> None:
        self._hosts = min(self._hosts, round(hosts))
        if self._hosts <= self._target:
            self.end()

    def _watch(self) -> None:
        while cpu_seconds() - self._began < self._seconds:
            time.sleep(0.05)
        self.end()

    def end(self) -> None:
        with self._ending:
            self._parent.send((self._hosts, cpu_seconds() - self._began))
            os._exit(0)


def highs(formulation: Formulation, start: Placement, race: Race) -> None:
    import highspy

    from cdbp_nova.solvers.program import Program

    def timed_run(solver: Any, run: Any = highspy.Highs.run) -> Any:
        race.begin()
        return run(solver)

    # PuLP's copying of the program into HiGHS is not counted against HiGHS.
    highspy.Highs.run = timed_run
    program = Program()
    formulation.write(program)
    program.solve(
        Clock(_AMPLE),
        start=dict.fromkeys(formulation.variables_of(start), 1),
        on_solution=lambda x: race.found(formulation.data.value(formulation.placement_of(x))),
        threads=1,
    )


def cp_sat(formulation: Formulation, start: Placement, race: Race) -> None:
    from ortools.sat.python import cp_model

    model, variables, costs = cp_model.CpModel(), [], []

    def total(terms: Iterable[tuple[int, float]]) -> Any:
        pairs = [(variables[number], round(factor)) for number, factor in terms]
        return cp_model.LinearExpr.weighted_sum(*zip(*pairs, strict=True))

    class Builder:
        def variable(self, cost: float = 0, most: float | None = None) -> int:
            variables.append(model.new_bool_var(""))
            costs.append(cost)
            return len(variables) - 1

        def at_most(self, terms: Iterable[tuple[int, float]], limit: float) -> None:
            model.add(total(terms) <= round(limit))

        def exactly(self, terms: Iterable[tuple[int, float]], value: float) -> None:
            model.add(total(terms) == round(value))

    class Listener(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            race.found(self.objective_value)

    formulation.write(Builder())
    model.minimize(total((number, cost) for number, cost in enumerate(costs) if cost))
    ones = set(formulation.variables_of(start))
    for number, variable in enumerate(variables):
        model.add_hint(variable, number in ones)
    race.begin()
    cp_model.CpSolver().solve(model, Listener())


PEERS = {"HiGHS": highs, "CP-SAT": cp_sat}


def run_peer(parent: Connection, name: str, problem: Problem, target: int, seconds: float) -> None:
    run = Run(encode(problem), _AMPLE, Clock(_AMPLE))
    offer_first_fit(run)
    hosts = round(run.value)
    if Formulation(run.data, hosts).coefficients > _MOST_COEFFICIENTS:
        sys.exit("the program is too large")
    parent.send(hosts)
    race = Race(parent, hosts, target, seconds)
    PEERS[name](Formulation(run.data, hosts), run.best, race)
    race.end()  # The peer has proven an optimum above the target.


def _run_dcbb(parent: Connection, problem: Problem) -> None:
    warm_up(_AMPLE)
    solve(Problem(workload_ii(48, seed=99), PAPER_POOL), _AMPLE)
    seconds = []
    for seed in range(_DCBB_REPEATS):
        began = cpu_seconds()
        result = solve(problem, Limits(MOST_SECONDS, seed))
        seconds.append(cpu_seconds() - began)
        if not result.optimal:
            sys.exit(f"dcbb found no proof in {MOST_SECONDS} s")
    parent.send((result.hosts_used, statistics.median(seconds)))


def in_new_process(function: Callable[..., None], *arguments: Any) -> Callable[[], Any]:
    """Start the function in a new process, and return what receives its messages."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with theirs:
        context.Process(target=function, args=(theirs, *arguments), daemon=True).start()
    return ours.recv


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--vms", type=int, nargs="+", default=[120, 336])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of Workload II")
    parser.add_argument("--peers", choices=PEERS, nargs="+", default=list(PEERS))
    parser.add_argument(
        "--settled-at",
        type=float,
        default=2 * TARGET_RATIO,
        metavar="RATIO",
        help=f"stop a peer at this ratio, or at {MOST_SECONDS} s (default: %(default)s)",
    )
    args = parser.parse_args()
    if "CP-SAT" in args.peers and not importlib.util.find_spec("ortools"):
        parser.error("CP-SAT needs `pip install ortools`")

    rows, ratios = [], []
    for vms in args.vms:
        for seed in args.seeds:
            problem = Problem(workload_ii(vms, seed), PAPER_POOL)
            optimum, ours = in_new_process(_run_dcbb, problem)()
            for name in args.peers:
                allowed = min(MOST_SECONDS, args.settled_at * ours)
                receive = in_new_process(run_peer, name, problem, optimum, allowed)
                start, (hosts, theirs) = receive(), receive()
                ratios.append(theirs / ours)
                ratio = f"{'at least ' * (hosts > optimum)}{int(ratios[-1])}"
                rows.append(
                    [vms, seed, optimum, f"{ours:.3f}", name, start, hosts, f"{theirs:.1f}", ratio]
                )
                print(*rows[-1], file=sys.stderr)
    header = "VMs,seed,optimum,dcbb (s),peer,start,reached,peer (s),ratio"
    print(table(header.split(","), rows))
    return 0 if min(ratios) >= TARGET_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())

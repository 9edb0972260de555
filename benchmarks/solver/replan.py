"""After one lease of 10,000 changes: a warm replan against a cold solve.

The change is a hard one: a smallest VM at the highest peak grows to the most cores. Times are CPU
seconds of all threads, counted until the plan is as good as the cold solve's last. The plan from
before the change has as many hosts as that.
"""

import argparse
import dataclasses
import time

from cdbp_nova.model import PAPER_POOL, VCPU, Load, Plan, Problem, Request, Result
from cdbp_nova.report.text import table
from cdbp_nova.solvers import Limits, Progress, solve, warm_up
from cdbp_nova.sources.workloads import workload_iii

VMS = 10_000
MOST_TIME = 0.1
MOST_MOVED = 0.01


def with_one_change(requests: tuple[Request, ...]) -> tuple[Request, ...]:
    load = Load((r.start, r.end, r.resources) for r in requests)
    peak, _ = max(load.steps(), key=lambda step: step[1][VCPU])
    running = [r for r in requests if r.start <= peak < r.end]
    smallest, *_, largest = sorted(running, key=lambda r: r.resources[VCPU])
    grown = dataclasses.replace(smallest, resources=largest.resources)
    return tuple(grown if r is smallest else r for r in requests)


def timed(problem: Problem, limits: Limits, initial: Plan | None = None) -> tuple[Result, float]:
    """The result, and the seconds until its value was first reached."""
    began = time.process_time()
    reached: dict[float, float] = {}

    def note(progress: Progress) -> None:
        reached.setdefault(progress.value, time.process_time() - began)

    result = solve(problem, limits, initial=initial, progress=note)
    return result, reached[min(reached)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warm_up(Limits(time_limit=600))
    limits = Limits(args.time_limit)
    requests = workload_iii(VMS // 2, 360, args.seed, vms=VMS)
    changed = Problem(with_one_change(requests), PAPER_POOL)
    cold, cold_seconds = timed(changed, limits)
    # Two cold solves may differ by a host through luck, which is not what this measures.
    as_good = Limits(3 * args.time_limit, target=cold.value)
    before = solve(Problem(requests, PAPER_POOL), as_good)
    warm, warm_seconds = timed(changed, as_good, before.plan)
    moved = [len(set(before.plan.slots()) - set(r.plan.slots())) for r in (cold, warm)]
    rows = [
        ["before", before.hosts_used, before.lower_bound, "", ""],
        ["cold", cold.hosts_used, cold.lower_bound, f"{cold_seconds:.2f}", moved[0]],
        ["warm", warm.hosts_used, warm.lower_bound, f"{warm_seconds:.2f}", moved[1]],
    ]
    print(table(["solve", "hosts", "bound", "seconds", "VMs moved"], rows))
    quick = warm_seconds <= MOST_TIME * cold_seconds
    return int(not (warm.value <= cold.value and quick and moved[1] < MOST_MOVED * VMS))


if __name__ == "__main__":
    raise SystemExit(main())

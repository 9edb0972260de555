"""How the time to the first valid plan, and peak memory, grow from 10,000 to 100,000 VMs.

Each size runs in a process of its own. Times are CPU seconds, so that other work on the machine
does not change the ratio.
"""

import argparse
import concurrent.futures
import math
import multiprocessing
import resource
import time

from cdbp_nova.model import PAPER_POOL, Problem
from cdbp_nova.report.text import table
from cdbp_nova.solvers import Limits, solve, warm_up
from cdbp_nova.sources.workloads import workload_iii

SIZES = 10_000, 100_000
MOST_GROWTH = 15
MOST_MEGABYTES = 1000


def measure(vms: int, time_limit: float) -> tuple[float, float]:
    """The seconds to a verified plan, and the megabytes of a whole solve."""
    problem = Problem(workload_iii(vms // 2, 360, seed=0, vms=vms), PAPER_POOL)
    solve(Problem(problem.requests[:1], PAPER_POOL))
    began = time.process_time()
    first = solve(problem, Limits(time_limit, target=math.inf))
    seconds = time.process_time() - began
    assert not first.unplaced
    solve(problem, Limits(time_limit))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    args = parser.parse_args()
    warm_up(Limits(time_limit=600))
    spawn = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as processes:
        small, large = (processes.submit(measure, vms, args.time_limit).result() for vms in SIZES)
    growth = large[0] / small[0], large[1] / small[1]
    rows = zip((*SIZES, "growth"), (small, large, growth), strict=True)
    print(
        table(
            ["VMs", "first plan, s", "peak memory, MB"],
            [[name, f"{s:.2f}", f"{mb:.1f}"] for name, (s, mb) in rows],
        )
    )
    return int(max(growth) > MOST_GROWTH or large[1] > MOST_MEGABYTES)


if __name__ == "__main__":
    raise SystemExit(main())

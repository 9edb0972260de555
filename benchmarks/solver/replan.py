"""After one lease of 10,000 changes: a warm replan against a cold solve.

One cold solve gives the plan from before the change. Each replan starts from that plan and gets a
tenth of the time limit. It must reach as few hosts again, or else as few as a cold solve of the
changed leases does. Times are CPU seconds of all threads, until the hosts were first reached.
"""

import argparse
import random
import statistics
import time
from collections.abc import Iterator
from dataclasses import replace

from cdbp_nova.model import PAPER_POOL, VCPU, Load, Plan, Problem, Request, Result
from cdbp_nova.report.text import table
from cdbp_nova.solvers import Limits, Progress, solve, warm_up
from cdbp_nova.sources.workloads import workload_iii

VMS = 10_000
DELAY = 120


def changes(requests: tuple[Request, ...], count: int) -> Iterator[tuple[str, list[Request]]]:
    """Each kind of change, and some leases as it leaves them."""
    rng = random.Random(0)
    largest = max(requests, key=lambda request: request.resources[VCPU]).resources
    load = Load((r.start, r.end, r.resources) for r in requests)
    peak, _ = max(load.steps(), key=lambda step: step[1][VCPU])
    small_at_peak = [r for r in requests if r.start <= peak < r.end and r.resources[VCPU] == 1]
    moved, extended, grown = (rng.sample(requests, count) for _ in range(3))
    yield "is put off", [replace(r, start=r.start + DELAY, end=r.end + DELAY) for r in moved]
    yield "is extended", [replace(r, end=r.end + DELAY) for r in extended]
    yield "grows to the most cores", [replace(r, resources=largest) for r in grown]
    hardest = rng.sample(small_at_peak, count // 4)
    yield "the same, from 1 core at the peak", [replace(r, resources=largest) for r in hardest]


def timed(problem: Problem, limits: Limits, initial: Plan | None = None) -> tuple[Result, float]:
    """The result, and the seconds until its value was first reached."""
    began = time.process_time()
    reached: dict[float, float] = {}

    def note(progress: Progress) -> None:
        if not progress.unplaced:
            reached.setdefault(progress.value, time.process_time() - began)

    result = solve(problem, limits, initial=initial, progress=note)
    return result, reached[min(reached)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--last-arrival", type=int, default=VMS // 2, help="240 is dense")
    parser.add_argument("--leases", type=int, default=8, help="how many to try for each change")
    args = parser.parse_args()
    warm_up(Limits(time_limit=600))
    limits = Limits(args.time_limit)
    requests = workload_iii(args.last_arrival, 360, seed=0, vms=VMS)
    before, cold_seconds = timed(Problem(requests, PAPER_POOL), limits)
    print(f"cold: {before.hosts_used} hosts after {cold_seconds:.1f} s, bound {before.lower_bound}")
    briefly, slots = Limits(args.time_limit / 10, target=before.value), set(before.plan.slots())
    rows = []
    for name, leases in changes(requests, max(4, args.leases)):
        shares, moves, as_good = [], [], 0
        for lease in leases:
            changed = Problem(tuple(lease if r.id == lease.id else r for r in requests), PAPER_POOL)
            warm, seconds = timed(changed, briefly, before.plan)
            enough = replace(limits, target=warm.value - 1)
            as_good += warm.value <= before.value or warm.value <= solve(changed, enough).value
            shares.append(seconds / cold_seconds)
            moves.append(len(slots - set(warm.plan.slots())))
            print(f"{lease.id} {name}: {warm.hosts_used} hosts after {seconds:.1f} s", flush=True)
        spread = (f"{pick(shares):.3f}" for pick in (statistics.median, max))
        rows.append([name, f"{as_good} of {len(leases)}", *spread, max(moves)])
    print(table(["the lease", "as few hosts", "median time", "longest", "most VMs moved"], rows))


if __name__ == "__main__":
    main()

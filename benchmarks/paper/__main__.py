"""Repeat the paper's five experiments and draw their figures. Run it again to resume."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.paper.experiments import EXPERIMENTS, SETTINGS
from benchmarks.paper.figures import draw
from benchmarks.paper.measure import Journal, measure
from benchmarks.paper.summary import summary
from cdbp_nova.model import PAPER_POOL, CDBPError, Problem
from cdbp_nova.solvers import Limits, solve, warm_up
from cdbp_nova.sources.workloads import workload_ii

_ROWS = {"traces": ["workload"], "time-factors": ["last_arrival", "mean_duration"]}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("output", type=Path, help="a folder for the figures and the journal")
    parser.add_argument(
        "--setting",
        choices=SETTINGS,
        default="manual",
        help="quick takes under a minute, manual ten, and the paper's limits some 35 hours",
    )
    parser.add_argument("--traces", type=Path, help="a folder with the RICC and Gaia logs")
    parser.add_argument("--only", choices=EXPERIMENTS, action="append", help="may repeat")
    args = parser.parse_args(argv)

    args.output.mkdir(parents=True, exist_ok=True)
    journal = Journal(args.output / "journal.jsonl")
    # Imports and compiled code are no part of an algorithm's time.
    warm_up(Limits(600))
    solve(Problem(workload_ii(24, 0), PAPER_POOL))
    for name in args.only or EXPERIMENTS:
        if name == "traces" and args.traces is None:
            print("traces: left out, since --traces names no folder\n")
            continue
        jobs = list(EXPERIMENTS[name](SETTINGS[args.setting]))
        for done, job in enumerate(jobs):
            if job not in journal.outcomes:
                print(f"{name} {done + 1}/{len(jobs)}: {job.algorithm}", file=sys.stderr)
                journal.add(measure(job, args.traces))
        outcomes = [journal.outcomes[job] for job in jobs]
        draw(name, outcomes, args.output / f"{name}.png")
        seconds, cpu = sum(o.seconds for o in outcomes), sum(o.cpu_seconds for o in outcomes)
        print(f"{name}: {len(jobs)} runs, {seconds:.0f} s, {cpu:.0f} s of CPU")
        for by in _ROWS.get(name, ["vms"]):
            print(summary(outcomes, by), end="\n\n", flush=True)


if __name__ == "__main__":
    try:
        main()
    except CDBPError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command resumes.")

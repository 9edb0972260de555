"""Plan reservations with the real daemon, then boot and delete them in a real Nova.

Nova's API, conductor and scheduler and Placement are real; the hypervisors are fake and of the
paper's three types. The exit status is 1 if a VM failed to boot or left its planned host.
"""

import argparse
import collections
import dataclasses
import multiprocessing
import signal
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from cdbp_nova.model import (
    MEMORY_MB,
    PAPER_POOL,
    VCPU,
    CDBPError,
    Host,
    InputError,
    Plan,
    Request,
)
from cdbp_nova.model.text import printable
from cdbp_nova.report.text import counted, table
from cdbp_nova.sources.files import read_requests
from cdbp_nova.sources.workloads import workload_ii
from tools.demo import planner
from tools.demo.replay import Placements, Scheduler, replay

STOCK = (
    Scheduler("Stock Nova, default weighers"),
    Scheduler("Stock Nova, weighers set to pack", pack=True),
)


def main() -> int:
    args = _parser().parse_args()
    requests = _in_the_future(_read(args.requests) if args.requests else workload_ii(24, seed=0))
    with (
        tempfile.TemporaryDirectory(prefix="cdbp-demo-") as folder,
        planner.running(requests, Path(folder), args.time_limit) as daemon,
    ):
        result = daemon.result
        if result.unplaced:
            raise InputError(f"no host can take {next(iter(result.unplaced))!r}", args.requests)
        hosts = _hosts(result.plan, args.hosts_per_type or min(20, result.hosts_used))
        print(
            f"The planner puts {counted(result.problem.vm_count, 'VM')} on "
            f"{counted(result.hosts_used, 'host')}; at least {result.lower_bound:g} are needed. "
            f"Starting Nova with {len(hosts)} hosts.",
            file=sys.stderr,
        )
        ours = Scheduler("cdbp-nova", connection=daemon.connection, clock_file=daemon.clock_file)
        schedulers = [ours, *(() if args.no_compare else STOCK)]
        with multiprocessing.get_context("spawn").Pool(
            len(schedulers), signal.signal, (signal.SIGINT, signal.SIG_IGN)
        ) as processes:
            runs = processes.starmap(replay, [(s, requests, hosts) for s in schedulers], 1)
    as_planned = _print_placements(result.plan, runs[0])
    _print_totals(schedulers, runs)
    print(f"{as_planned} of {result.problem.vm_count} VMs booted on their planned hosts.")
    return 0 if as_planned == result.problem.vm_count else 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tools/demo.sh", description=__doc__)
    parser.add_argument(
        "requests",
        nargs="?",
        metavar="REQUESTS",
        help="a file that `cdbp plan` reads (default: the paper's Workload II with 24 VMs)",
    )
    parser.add_argument(
        "--no-compare", action="store_true", help="leave out the two runs of stock Nova"
    )
    parser.add_argument(
        "--hosts-per-type",
        type=int,
        metavar="N",
        help="hosts of each type, and more where the plan needs more "
        "(default: as many as the plan uses in all, up to 20)",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        default=20,
        metavar="SECONDS",
        help="the planner's time for solving (default: %(default)s)",
    )
    return parser


def _read(path: str) -> Sequence[Request]:
    leases = read_requests(path, pool=PAPER_POOL)
    for warning in leases.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if not leases.requests:
        raise InputError("there is nothing to boot", path)
    for request in leases.requests:
        if not (request.resources.get(VCPU) and request.resources.get(MEMORY_MB)):
            raise InputError(f"Nova boots no VM without vCPUs or memory: {request.id!r}", path)
    return leases.requests


def _in_the_future(requests: Sequence[Request]) -> list[Request]:
    shift = round(time.time()) + 3600 - min(request.start for request in requests)
    return [
        dataclasses.replace(r, start=r.start + shift, end=r.end + shift, starts_now=False)
        for r in requests
    ]


def _hosts(plan: Plan, per_type: int) -> list[Host]:
    numbered = [stock.host(n + 1) for n in range(per_type) for stock in PAPER_POOL.stock]
    further = plan.fleet - {host.name for host in numbered}
    return numbered + [PAPER_POOL[name] for name in sorted(further)]


def _print_placements(plan: Plan, actual: Placements) -> int:
    """Returns how many VMs booted as planned. Those of one request are interchangeable."""
    rows = []
    as_planned = 0
    for request_id, hosts in actual.items():
        planned = plan.hosts_of(request_id)
        as_planned += (collections.Counter(planned) & collections.Counter(hosts)).total()
        booted = sorted(host or "(failed)" for host in hosts)
        rows += [(request_id, *pair) for pair in zip(sorted(planned), booted, strict=True)]
    print(table(["Request", "Planned host", "Actual host"], rows))
    return as_planned


def _print_totals(schedulers: Sequence[Scheduler], runs: Sequence[Placements]) -> None:
    rows = []
    for scheduler, placements in zip(schedulers, runs, strict=True):
        hosts = [host for hosts in placements.values() for host in hosts]
        rows.append((scheduler.title, len(set(hosts) - {None}), hosts.count(None)))
    print(table(["Scheduler", "Hosts used", "Failed boots"], rows))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except CDBPError as error:
        print(f"demo: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)

"""`cdbp generate`: write one of the paper's synthetic workloads as CSV."""

import argparse
import sys

from cdbp_nova.model import InputError
from cdbp_nova.sources import workloads
from cdbp_nova.sources.files import write_requests
from cdbp_nova.sources.files.limits import MAX_VMS

_MOST_SECONDS = 10**9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "workload",
        type=str.lower,
        choices=("ii", "iii"),
        help="ii has fixed distributions of time; iii lets you choose them",
    )
    parser.add_argument(
        "--vms",
        type=int,
        default=workloads.WORKLOAD_III_VMS,
        metavar="N",
        help="how many VMs (default: %(default)s)",
    )
    parser.add_argument(
        "--last-arrival",
        type=int,
        metavar="SECONDS",
        help=f"for iii: VMs start between 0 and this (default: {workloads.LAST_ARRIVAL})",
    )
    parser.add_argument(
        "--mean-duration",
        type=int,
        metavar="SECONDS",
        help=f"for iii: how long VMs run on average (default: {workloads.MEAN_DURATION})",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the random times")


def run(args: argparse.Namespace) -> int:
    if args.workload == "ii" and (args.last_arrival, args.mean_duration) != (None, None):
        raise InputError("workload ii has fixed times; use iii to set the arrivals or durations")
    arrival = workloads.LAST_ARRIVAL if args.last_arrival is None else args.last_arrival
    duration = workloads.MEAN_DURATION if args.mean_duration is None else args.mean_duration
    for option, value, least, most in (
        ("--vms", args.vms, 1, MAX_VMS),
        ("--last-arrival", arrival, 0, _MOST_SECONDS),
        ("--mean-duration", duration, 1, _MOST_SECONDS),
    ):
        if not least <= value <= most:
            raise InputError(f"{option} must be from {least} to {most:,}, not {value}")
    requests = workloads.workload_iii(arrival, duration, args.seed, args.vms)
    write_requests(requests, sys.stdout, dated=False)
    return 0

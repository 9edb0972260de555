"""The CPU seconds of bookings and questions in a large cloud, without the fake's own."""

import argparse
import functools
import random
import statistics
import time
from collections.abc import Callable
from typing import Any

from benchmarks.blazar.filling import DAY, fill
from tests.unit.blazar import site

_ASKED = {"4 VMs": site.vms(8, amount=4), "2 whole hosts": site.whole_host(min=2, max=2)}
_PLANNERS_QUERY = {"cdbp_unended": "true"}


def cpu_seconds(blazar: Any, args: argparse.Namespace, work: Callable[[], Any]) -> float:
    def once() -> float:
        began = time.process_time() - blazar.cloud.cpu_seconds
        work()
        return time.process_time() - blazar.cloud.cpu_seconds - began

    if args.plugins == "stock":  # It has no cache to warm, and takes long.
        return once()
    once()
    return statistics.median(once() for _ in range(args.runs))


def measure(blazar: Any, args: argparse.Namespace) -> dict[str, float]:
    fill(blazar, args.hosts or 1000, args.leases or 10_000, args.ended, random.Random(args.seed))
    blazar.use_plugins(args.plugins)

    seconds = functools.partial(cpu_seconds, blazar, args)
    figures = {}
    for name, asked in _ASKED.items():
        figures[f"booking {name}"] = seconds(
            lambda a=asked: blazar.book(a, start=10 * DAY, end=11 * DAY)
        )
        if args.plugins != "stock":
            figures[f"asking for {name}"] = seconds(
                lambda a=asked: blazar.availability(a, DAY, start=10 * DAY)
            )
    if args.ended or args.leases:
        figures["the planner's list"] = seconds(
            lambda: blazar.call("list_leases", query=_PLANNERS_QUERY)
        )
    return figures

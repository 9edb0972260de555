"""The CPU seconds of each thing that a manager does, with 10,000 hosts and 100,000 leases."""

import argparse
import functools
import random
import resource
from typing import Any
from unittest import mock

from benchmarks.blazar.cost import cpu_seconds
from benchmarks.blazar.filling import DAY, fill
from cdbp_nova.blazar.cloud import hosts
from cdbp_nova.blazar.reconciler import sweep
from tests.unit.blazar import background, site


def measure(blazar: Any, args: argparse.Namespace) -> dict[str, float]:
    fill(blazar, args.hosts or 10_000, args.leases or 100_000, 0, random.Random(args.seed))
    background.make_tables()
    runtime, asked = blazar.manager.cdbp, site.vms(8, amount=4)
    period = {"start": 10 * DAY, "end": 11 * DAY}
    seconds = functools.partial(cpu_seconds, blazar, args)
    # A real manager goes on with its first reading in the background.
    with mock.patch.object(hosts, "_PATIENCE", 3600):
        runtime.timelines.refresh()
        figures = {
            "booking": seconds(lambda: blazar.book(asked, **period)),
            "question": seconds(lambda: blazar.availability(asked, DAY, start=10 * DAY)),
            "entry": seconds(lambda: blazar.enqueue(asked, latest=13 * DAY, **period)),
            "sweep": seconds(sweep.Sweep(runtime).run),
            "the planner's list": seconds(
                lambda: blazar.call("list_leases", query={"cdbp_unended": "true"})
            ),
        }
    return figures | {"peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}

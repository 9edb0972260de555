"""Refusals of whole hosts, with the stock plugin and with ours."""

import argparse
import random
from typing import Any

from benchmarks.blazar.filling import HOUR, VCPUS
from blazar.manager.exceptions import NotEnoughHostsAvailable
from tests.unit.blazar import site


def measure(blazar: Any, args: argparse.Namespace) -> dict[str, Any]:
    """The same bookings of whole hosts, in the same order, on a pool that is too tight for all."""
    draw, hosts = random.Random(args.seed), args.hosts or 12
    asked = []
    for _ in range(args.leases or 150):
        count, start = draw.choice([1, 1, 1, 2, 2, 4]), draw.randrange(1, 14 * 24) * HOUR
        on_gpus = '["==", "$gpu", "yes"]' if count < 4 and draw.random() < 0.25 else ""
        reservation = site.whole_host(min=count, max=count, resource_properties=on_gpus)
        asked.append((reservation, start, start + draw.choice([2, 4, 8, 24, 48]) * HOUR))
    blazar.set("cdbp_blazar", repack_time_limit=args.repack_time_limit, availability_time_limit=0)
    figures = {}
    for plugins in ("stock", "cdbp"):
        blazar.empty()
        blazar.use_plugins(plugins)
        for number in range(hosts):
            blazar.add_host(f"host-{number}", VCPUS, gpu="no" if number % 3 else "yes")
        refused = host_hours = 0
        for reservation, start, end in asked:
            try:
                blazar.book(reservation, start=start, end=end)
                host_hours += reservation["min"] * (end - start) // HOUR
            except NotEnoughHostsAvailable:
                refused += 1
        figures[plugins] = {"leases": len(asked), "refused": refused, "host_hours": host_hours}
    return figures

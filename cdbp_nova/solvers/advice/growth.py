"""More demand of the same kind: copies of an even sample of the VMs."""

import collections
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from cdbp_nova.model import Problem, Request
from cdbp_nova.model.curves import load_over_time


def added_requests(problem: Problem, growth: Fraction) -> Iterator[Request]:
    """Copies that raise the number of VMs, and the peak of each resource, by ``growth`` or more."""
    requests = [request for request in problem.requests if not request.whole_host]
    if not (growth and requests):
        return
    peaks = {}
    for name in problem.resource_classes:
        times, load = load_over_time(requests, [r.resources.get(name, 0) for r in requests])
        peaks[name] = float(times[load.argmax()])

    def stratum(request: Request) -> tuple[object, ...]:
        at_peaks = [request.start <= time < request.end for time in peaks.values()]
        return *at_peaks, *(request.resources.get(name, 0) for name in peaks), request.start

    copies: collections.Counter[str] = collections.Counter()
    seen = made = 0
    for request in sorted(requests, key=stratum):
        seen += request.amount
        copies[request.id] = math.ceil(seen * growth) - made
        made += copies[request.id]
    for name, time in peaks.items():
        running = [r for r in requests if r.start <= time < r.end and r.resources.get(name)]
        _top_up(copies, running, name, growth)
    ids = set(problem.by_id)
    for request in requests:
        yield from _copies(request, copies[request.id], ids)


def _top_up(
    copies: collections.Counter[str], running: list[Request], name: str, growth: Fraction
) -> None:
    """Rounding may have favoured small VMs; copy more, smallest first, of those it passed over."""
    short: Fraction | int = sum(
        r.resources[name] * (r.amount * growth - copies[r.id]) for r in running
    )
    for request in sorted(running, key=lambda request: request.resources[name]):
        if short > 0 and copies[request.id] < request.amount * growth:
            copies[request.id] += 1
            short -= request.resources[name]


def _copies(request: Request, vms: int, ids: set[str]) -> Iterator[Request]:
    """A group under a policy is copied into groups that are no larger."""
    number = 0
    while vms:
        number += 1
        name = f"{request.id}+{number}"
        if name not in ids:
            ids.add(name)
            amount = min(vms, request.amount) if request.policy else vms
            yield replace(request, id=name, amount=amount, pins=(), running=0)
            vms -= amount

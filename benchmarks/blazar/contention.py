"""How long one tenant's booking and start take while another floods the manager."""

import argparse
import contextlib
import copy
import itertools
import random
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.blazar.filling import DAY, VCPUS, fill
from tests.unit.blazar import site

_SECONDS_A_CALL = 0.02
"""What the fake takes to answer, as a fast real service would."""
_THREADS, _RESERVATIONS = 30, 100


def measure(blazar: Any, args: argparse.Namespace) -> dict[str, float]:
    hosts = args.hosts or 100
    fill(blazar, hosts, args.leases or 1000, args.ended, random.Random(args.seed))
    blazar.use_plugins(args.plugins)
    blazar.set("cdbp_blazar", lock_timeout=30)
    _start(blazar, blazar.book(site.vms(1), start=0, end=50))
    blazar.cloud.before.append(("", lambda: time.sleep(_SECONDS_A_CALL)))
    flooder, days = copy.copy(blazar), itertools.count(100)
    flooder.project = "other"

    def book_many() -> None:
        start = next(days) * DAY
        flooder.book(*[site.vms(1)] * _RESERVATIONS, start=start, end=start + DAY)

    too_many = site.vms(VCPUS, amount=hosts)
    floods = {
        "alone": (0, book_many),
        f"beside {_THREADS} threads": (
            _THREADS,
            lambda: flooder.book(too_many, start=10 * DAY, end=11 * DAY),
        ),
        f"beside {_RESERVATIONS} reservations": (1, book_many),
    }
    figures = {}
    for name, flood in floods.items():
        due = [
            blazar.book(site.vms(1), start=blazar.minute + 1 + n, end=50) for n in range(args.runs)
        ]
        with _flooding(*flood):
            times = [
                _seconds(lambda: blazar.book(site.vms(1), start=DAY, end=2 * DAY)) for _ in due
            ]
            figures[f"booking {name}"] = statistics.median(times)
            times = [_seconds(lambda lease=lease: _start(blazar, lease)) for lease in due]
            figures[f"start {name}"] = statistics.median(times)
    return figures


def _start(blazar: Any, lease: Any) -> None:
    blazar.advance_to(site.minute(lease["start_date"].isoformat()))
    while blazar.status(lease) in ("PENDING", "STARTING"):
        time.sleep(0.02)


def _seconds(work: Callable[[], Any]) -> float:
    """A request that is refused as busy counts with the time that it has waited."""
    began = time.perf_counter()
    try:
        work()
    except Exception as error:
        if "busy" not in str(error):
            raise
    return time.perf_counter() - began


@contextlib.contextmanager
def _flooding(count: int, request: Callable[[], Any]) -> Iterator[None]:
    over = threading.Event()

    def repeat() -> None:
        while not over.is_set():
            with contextlib.suppress(Exception):
                request()

    threads = [threading.Thread(target=repeat) for _ in range(count)]
    for thread in threads:
        thread.start()
    time.sleep(min(count, 1))
    try:
        yield
    finally:
        over.set()
        for thread in threads:
            thread.join()

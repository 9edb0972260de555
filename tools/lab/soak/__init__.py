"""`tools/lab.sh soak`: boot and delete VMs from parallel clients while services fail."""

import argparse
import json
import logging
import random
import sys
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from tools.lab import lifecycle, settings
from tools.lab.client import Json
from tools.lab.lab import Lab
from tools.lab.soak.bookings import BOOKINGS, CPU_SIZES, GPU_SIZES
from tools.lab.soak.clients import Boot, Clients
from tools.lab.soak.faults import FAULTS, Fault, inflict
from tools.lab.soak.verdict import Verdict, broken_promises
from tools.lab.soak.watch import Watch
from tools.lab.waiting import wait_for

_SIZES_BY_CLIENT = (CPU_SIZES, CPU_SIZES, CPU_SIZES, GPU_SIZES[:1], GPU_SIZES[1:])


def _run(
    lab: Lab, clients: Clients, watch: Watch, boots: int, deadline: float, seed: int
) -> list[Fault]:
    """Spreads the faults evenly over the boots."""

    def keep_watch() -> None:
        while not clients.stopped:
            watch.look()
            time.sleep(1)

    def reach(count: float) -> bool:
        while clients.booted < count and time.monotonic() < deadline:
            if any(thread.done() for thread in threads):
                return False
            time.sleep(0.5)
        return clients.booted >= count

    roles = [partial(clients.run_reserved, sizes) for sizes in _SIZES_BY_CLIENT]
    roles.append(partial(clients.run_unreserved))
    inflicted = []
    pool = ThreadPoolExecutor(len(roles) + 1)
    threads: list[Future[None]] = [pool.submit(keep_watch)]
    threads += [pool.submit(role, random.Random(f"{seed}/{n}")) for n, role in enumerate(roles)]
    try:
        for number, name in enumerate(FAULTS, 1):
            if reach(boots * number / (len(FAULTS) + 1)):
                print(f"After {clients.booted} boots: {name}", file=sys.stderr, flush=True)
                inflicted.append(inflict(lab, name))
        # The cloud must also work after the last fault.
        reach(max(boots, clients.booted + len(roles)))
    finally:
        clients.stopped = True
    for thread in threads:
        thread.result()
    return inflicted


def _outcomes(attempts: Sequence[Boot]) -> Counter[str]:
    return Counter("failed" if attempt.failure else "done" for attempt in attempts)


def soak(lab: Lab, leases: str, boots: int, time_limit: float = 3600, seed: int = 0) -> Json:
    bookings = BOOKINGS[leases](lab)
    clients = Clients(lab, bookings)
    lab.wait_for_plan()
    watch, verdict, began = Watch(lab, bookings.sizes), Verdict(lab), time.monotonic()
    inflicted = _run(lab, clients, watch, boots, began + time_limit, seed)
    seconds = round(time.monotonic() - began)

    watch.look_back()
    failed = list(verdict.failed_boots(clients.boots, inflicted, watch.homes))
    violations = [*sorted(watch.violations), *verdict.leaked_claims(), *verdict.bugs()]
    violations += [f"VM {boot.server_id} was lost" for boot in clients.lost]
    violations += broken_promises(watch.withdrawn, inflicted)
    violations += [f"boot {b.server_id or b.name} failed: {why}" for b, why, bad in failed if bad]
    for kind, changes in clients.changes.items():
        for change, why, bad in verdict.failed_boots(changes, inflicted, watch.homes):
            violations += [f"the {kind} of {change.server_id} failed: {why}"] * bad
    if clients.booted < boots:
        violations.append(f"only {clients.booted} of {boots} VMs booted in time")
    if (workers := verdict.scheduler_workers()) < settings.SCHEDULER_WORKERS:
        violations.append(f"only {workers} scheduler workers placed VMs")
    wait_for(lambda: len(lab.leaders()) == 1, "exactly one planner to lead")
    lab.clear()
    unreserved = [boot for boot in clients.boots if boot.reservation_id is None]
    return {
        "booted_and_deleted": clients.booted,
        "with_a_gpu": sum(bool(boot.size.gpu and not boot.failure) for boot in clients.boots),
        **{kind: _outcomes(changes) for kind, changes in clients.changes.items()},
        "leases": clients.leases,
        "reservations_healed": len(watch.healed),
        "generations_checked": len(watch.generations),
        "faults": [fault.name for fault in inflicted],
        "failed_inside_a_lease": Counter(why for _, why, _ in failed),
        "unreserved": _outcomes(unreserved),
        "scheduling_seconds": verdict.scheduling_seconds(inflicted),
        "seconds": seconds,
        "violations": violations,
    }


def main(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="tools/lab.sh soak", description=__doc__)
    parser.add_argument("--leases", choices=BOOKINGS, default="blazar", help="how tenants reserve")
    parser.add_argument("--boots", type=int, default=1000, help="VMs to boot and delete (1000)")
    parser.add_argument("--time-limit", type=float, default=3600, metavar="SECONDS", help="(3600)")
    parser.add_argument("--seed", type=int, default=0, help="of the sizes and amounts (0)")
    args = parser.parse_args(argv)
    logging.getLogger("sqlalchemy.pool").setLevel(logging.CRITICAL)  # lost connections are normal
    with lifecycle.running() as lab:
        report = soak(lab, args.leases, args.boots, args.time_limit, args.seed)
    print(json.dumps(report, indent=2))
    return 1 if report["violations"] else 0

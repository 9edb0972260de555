"""Books one lease for each row of a case, with stock Blazar and with our plugins."""

import argparse
import dataclasses
import json
import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial

from cdbp_nova.model import InputError, Load, Plan, Policy, Request, fits
from cdbp_nova.model.resources import STANDARD_CLASSES
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.sources.files import read_inventory, read_requests
from cdbp_nova.store import Publication
from tools.lab import lifecycle, namespace
from tools.lab.client import ApiError, Json, in_minutes, instances
from tools.lab.hosts import LabHost, hosts_of
from tools.lab.lab import Lab
from tools.lab.replay import history, mixed, workload
from tools.lab.waiting import LabError

_AFFINITY = {None: None, Policy.AFFINITY: True, Policy.ANTI_AFFINITY: False}
_RUNS = "stock", mixed.NO_REPACKS, "cdbp"
_DAY = 24 * 60


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/lab.sh replay", description=__doc__)
    leases = parser.add_mutually_exclusive_group(required=True)
    leases.add_argument("case", metavar="CASE.csv", nargs="?", help="plain times are minutes")
    leases.add_argument(
        "--generate", metavar="N", type=int, help="N CPU and GPU leases, whose VMs are also booted"
    )
    leases.add_argument(
        "--history", metavar="FILE", help="as for cdbp simulate, with the queue and reclaiming"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the generated leases (0)")
    parser.add_argument("--no-boots", action="store_true", help="only book the generated leases")
    parser.add_argument("--hosts", metavar="FILE", help="default: 25 hosts of each paper type")
    parser.add_argument("--rows", metavar="N", type=int, help="book only the first N rows")
    parser.add_argument(
        "--seconds", action="store_true", help="plain times are seconds: round them outward"
    )
    parser.add_argument("--only", choices=_RUNS, help="leave the other runs out")
    args = parser.parse_args(argv)
    if args.rows is not None and args.rows < 1:
        parser.error("--rows must be at least 1")
    if args.generate is not None and args.generate < 1:
        parser.error("--generate must be at least 1")
    if args.generate and (args.hosts or args.rows or args.seconds):
        parser.error("--hosts, --rows and --seconds need a case")
    if args.history and not args.hosts:
        parser.error("--history needs --hosts")
    if args.only == mixed.NO_REPACKS and not args.generate:
        parser.error(f"--only {mixed.NO_REPACKS} needs --generate")
    return args


def read_case(path: str, rows: int | None = None, seconds: bool = False) -> list[Request]:
    """The requests in file order, in whole minutes from the first start."""
    leases = read_requests(path)
    requests = leases.requests[:rows]
    if not requests:
        raise InputError("there is no request to book", path)
    for request in requests:
        if math.isinf(request.end) or request.resources.keys() - set(STANDARD_CLASSES):
            raise InputError(
                f"request {request.id!r} needs an end, and only vCPUs, memory and disk", path
            )
    unit = 60 if seconds or leases.dated else 1
    first = math.floor(min(request.start for request in requests) / unit)
    return [
        dataclasses.replace(
            request,
            start=math.floor(request.start / unit) - first,
            end=math.ceil(request.end / unit) - first,
        )
        for request in requests
    ]


def _book(lab: Lab, requests: Sequence[Request]) -> tuple[dict[str, Request], float]:
    """The accepted requests by reservation id, and the mean seconds of all attempts."""
    origin = in_minutes(_DAY)
    accepted = {}
    began = time.monotonic()
    for request in requests:
        size = (request.resources.get(name, 0) for name in STANDARD_CLASSES)
        try:
            lease = lab.tenant.create_lease(
                instances(*size, amount=request.amount, affinity=_AFFINITY[request.policy]),
                start=origin + timedelta(minutes=request.start),
                end=origin + timedelta(minutes=request.end),
                name=request.id[:80],
            )
        except ApiError as error:
            if "Not enough hosts available" not in str(error):
                raise
        else:
            accepted[lease["reservations"][0]["id"]] = request
    return accepted, (time.monotonic() - began) / len(requests)


def _audit(lab: Lab, accepted: dict[str, Request], hosts: Sequence[LabHost]) -> tuple[int, int]:
    """How many hosts Blazar's allocations use, and how many of those they overload."""
    allocations = lab.allocations()
    loads: dict[str, Load] = {}
    for reservation_id, request in accepted.items():
        slots = allocations[reservation_id]
        if slots.total() != request.amount:
            raise LabError(f"{request.id!r} holds {slots.total()} slots of {request.amount}")
        for name, count in slots.items():
            loads.setdefault(name, Load()).add(request.start, request.end, request.resources, count)
    capacity = {host.name: host.resources for host in hosts}
    return len(loads), sum(not fits(load.peak(), capacity[name]) for name, load in loads.items())


def wait_for_adoption(lab: Lab) -> Plan:
    """The plan, once the planner is done with Blazar's allocations and offers no other."""
    names = {host.node: name for name, host in lab.hosts.all().items()}

    def final(publication: Publication) -> bool:
        facts = PlanNotes.of(publication)
        seen = {
            key: Counter(names[node] for node in nodes)
            for key, nodes in publication.allocations.items()
        }
        return facts.settled and not facts.offer and seen == lab.allocations()

    return lab.wait_for_plan(final).result.plan


def replay(
    lab: Lab, requests: Sequence[Request], hosts: Sequence[LabHost], plugins: str
) -> dict[str, float]:
    print(f"Preparing {len(hosts)} hosts for the {plugins} plugins", file=sys.stderr)
    lab.reset(hosts=hosts, plugins=plugins, planners=int(plugins == "cdbp"))
    print(f"Booking {len(requests)} leases", file=sys.stderr)
    accepted, seconds = _book(lab, requests)
    if plugins == "cdbp" and accepted:
        wait_for_adoption(lab)
    used, overloaded = _audit(lab, accepted, hosts)
    return {
        "hosts": used,
        "refused": len(requests) - len(accepted),
        "seconds_per_lease": round(seconds, 3),
        "overloaded_hosts": overloaded,
    }


def _half(args: argparse.Namespace) -> Callable[..., Json]:
    """Reads the input at once, so that a fault in it costs no lab."""
    if args.generate:
        leases = workload.generate(args.generate, args.seed)
        return partial(mixed.replay, leases=leases, boot=not args.no_boots)
    if args.history:
        bookings, hosts = history.read(args.history, args.hosts, args.rows)
        return partial(history.replay, bookings=bookings, hosts=hosts)
    requests = read_case(args.case, args.rows, args.seconds)
    hosts = hosts_of(read_inventory(args.hosts or "paper"))
    return partial(replay, requests=requests, hosts=hosts)


def main(argv: Sequence[str]) -> int:
    """Exits with 1 if our plugins overload a host, lose a VM, or accept one that does not boot."""
    args = _parse(argv)
    half = _half(args)
    stays_up = namespace.supervisor(lifecycle.state_folder())
    halves = [args.only] if args.only else _RUNS if args.generate else ["stock", "cdbp"]
    with lifecycle.running() as lab:
        try:
            figures = {plugins: half(lab, plugins=plugins) for plugins in halves}
        finally:
            if stays_up:
                lab.clear()
    print(json.dumps(figures))
    ours = [each for plugins, each in figures.items() if plugins != "stock"]
    faults = "overloaded_hosts", "failed_boots", "vms_lost", "broken_promises"
    return int(any(each.get(fault) for each in ours for fault in faults))

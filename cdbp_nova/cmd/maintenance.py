"""`cdbp maintenance`: the earliest window in which a host can be emptied, or a drain at once."""

import argparse
import contextlib
import json
import math
import sys
from collections.abc import Iterator, Mapping

import dateutil.parser
from oslo_config import cfg

from cdbp_nova import conf as configuration
from cdbp_nova.cmd.arguments import duration
from cdbp_nova.cmd.drain import Drain
from cdbp_nova.model import InputError, Request
from cdbp_nova.model.clock import clock
from cdbp_nova.model.text import first_few, listed, printable
from cdbp_nova.planner.cloud_state import CloudState
from cdbp_nova.planner.maintenance import Window, earliest_window
from cdbp_nova.planner.reading import Sources
from cdbp_nova.report.text import with_counts
from cdbp_nova.rules.blazar import PHYSICAL_HOST, spelled, unix_time
from cdbp_nova.sources.cloud import blazar
from cdbp_nova.sources.cloud.blazar_hosts import name_in
from cdbp_nova.sources.cloud.client import BLAZAR, Cloud
from cdbp_nova.sources.cloud.holdings import HeldLease, RecordingSource, read_holdings
from cdbp_nova.sources.files import write_requests
from cdbp_nova.store import HostIndex, Node, Store

_LONGEST_NAME = 80
_MOST_OBSTACLES = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("host", metavar="HOST", help="the hypervisor's or the service's name")
    one = parser.add_mutually_exclusive_group(required=True).add_argument
    one("--duration", type=duration, help="the window's length, such as 90m or 4h")
    one("--now", action="store_true", help="show what a drain would move, and whom it would hurt")
    one("--drain", action="store_true", help="disable the host, and move its slots; VMs stay")
    one("--back", action="store_true", help="put a drained host back into service")
    parser.add_argument(
        "--start", type=_date, metavar="DATE", help="not before then; UTC unless it has a zone"
    )
    parser.add_argument(
        "--book",
        action="store_true",
        help="make it a whole-host lease in Blazar; with a lease file, print the row to add",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        default=30,
        metavar="SECONDS",
        help="for finding moves (default 30); 0 looks only for a window that is empty already",
    )


def run(args: argparse.Namespace) -> int:
    conf = configuration.load(args.config_file)
    if args.duration is not None:
        _find_window(conf, args)
    elif args.book or args.start is not None:
        raise InputError("--book and --start go with --duration; --drain carries out a drain")
    elif args.now:
        Drain(conf, args.host).preview()
    elif args.drain:
        Drain(conf, args.host).carry_out()
    else:
        Drain(conf, args.host).put_back()
    return 0


def _find_window(conf: cfg.ConfigOpts, args: argparse.Namespace) -> None:
    with contextlib.closing(Store.from_conf(conf)) as store:
        _, earlier = store.plans.latest() or (None, None)
        ledger, now = store.claims.read(), clock()
    source = RecordingSource(conf) if conf.planner.lease_source == "blazar" else None
    reading = Sources(conf, source).read(earlier, now)
    state = CloudState(conf.planner, reading, ledger, ledger.revision, now, earlier)
    cloud, records = (Cloud(conf), source.last) if source else (None, None)
    host, hypervisor = _host(state, args.host, records)
    # Blazar's dates are whole minutes, and it refuses one that has passed.
    first = math.ceil(max(args.start or 0, now + args.time_limit) / 60) * 60
    stuck = cloud is not None and not blazar.repacks_whole_hosts(cloud)
    seconds = 0 if stuck else max(0, args.time_limit)
    window = earliest_window(state, host, first, math.ceil(args.duration / 60) * 60, seconds)
    lines = [f"{host} can be empty from {spelled(window.start)} to {spelled(window.end)} UTC."]
    held = read_holdings(cloud, reading.inventory, records).leases if cloud else ()
    leases = {key: lease for lease in held for key in lease.amounts}
    waits = dict.fromkeys(_waits(state, host, window, leases))
    lines += first_few(waits, _MOST_OBSTACLES, "make it wait.")
    lines += [
        f"Reservation {key} would move from {with_counts(old)} to {with_counts(new)}."
        for key, (old, new) in window.moves.items()
    ] or ["Nothing has to move."]
    if window.start > first and stuck:
        lines.append("No moves were tried, since Blazar does not run cdbp.physical.host.plugin.")
    elif not window.every_start_tried:
        lines.append("A longer --time-limit may find an earlier window.")
    # With a lease file, the row alone goes to the standard output.
    stream = sys.stderr if args.book and cloud is None else sys.stdout
    print(*map(printable, lines), sep="\n", file=stream)
    if args.book and cloud:
        print(f"Booked as lease {_book(cloud, hypervisor, window)}. Delete it to end it early.")
    elif args.book:
        print("Add this row to the lease file, with any columns that it lacks:", file=stream)
        _print_row(state, host, window)


def _host(state: CloudState, name: str, records: blazar.Records | None) -> tuple[str, str]:
    """Its name in the pool, and in Blazar."""
    pool = state.reading.hardware.pool
    found = HostIndex(pool).find(Node(name, name))
    trees = state.reading.inventory.trees
    names = [found.name] if found else [key for key in trees if trees[key].service == name]
    if len(names) != 1:
        raise InputError(f"{name!r} serves {listed(names)}" if names else f"no host is {name!r}")
    if records is None:
        return names[0], names[0]
    for record in records[0]:
        if name_in(pool, record) == names[0]:
            return names[0], record["hypervisor_hostname"]
    raise InputError(f"{name!r} is not one of Blazar's hosts, so no lease is ever put on it")


def _book(cloud: Cloud, hypervisor: str, window: Window) -> str:
    reservation = {
        "resource_type": PHYSICAL_HOST,
        "min": 1,
        "max": 1,
        "hypervisor_properties": json.dumps(["==", "$hypervisor_hostname", hypervisor]),
        "resource_properties": "",
    }
    lease = {
        "name": f"maintenance {spelled(window.start)} {hypervisor}"[:_LONGEST_NAME],
        "start_date": spelled(window.start),
        "end_date": spelled(window.end),
        "reservations": [reservation],
        "events": [],
    }
    return str(cloud.post(BLAZAR, "/leases", lease, "lease")["id"])


def _print_row(state: CloudState, host: str, window: Window) -> None:
    name = f"maintenance-{host}-{spelled(window.start).replace(' ', 'T')}"
    dated = state.reading.leases.dated or not state.reading.leases.requests
    origin = 0 if dated else state.options.time_origin or 0
    row = Request(
        name, {}, window.start - origin, window.end - origin, pins=(host,), whole_host=True
    )
    write_requests([row], sys.stdout, dated=dated)


def _waits(
    state: CloudState, host: str, window: Window, leases: Mapping[str, HeldLease]
) -> Iterator[str]:
    for request in window.waits_for:
        if lease := leases.get(request.id):
            who = f"lease {lease.name!r} ({lease.id}) of project {lease.project}"
            who += ", which has no VM" * lease.unused
        elif request.id in state.occupancy.stand_ins:
            who = f"instance {state.occupancy.instances[request.id]}"
        else:
            who = f"reservation {request.id}"
        if host in request.pins:
            why = "it has started" if request.start <= state.now else "it cannot move"
        elif request.id in window.sought:
            why = "no other room was found for it"
        else:
            why = "no move was tried"
        until = "" if math.isinf(request.end) else f", until {spelled(request.end)}"
        yield f"It waits for {who}{until}: {why}."


def _date(text: str) -> float:
    try:
        return unix_time(dateutil.parser.isoparse(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no date like 2027-03-01 09:00") from None

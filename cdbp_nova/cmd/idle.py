"""`cdbp idle`: the periods in which each host holds and is promised nothing."""

import argparse
import json
import math
import sys

from cdbp_nova import conf
from cdbp_nova.cmd import arguments, published
from cdbp_nova.cmd.output import warn
from cdbp_nova.model import Host
from cdbp_nova.model.clock import clock
from cdbp_nova.model.host_calendar import Span
from cdbp_nova.model.summary import TimeScale
from cdbp_nova.planner.calendar import host_calendar
from cdbp_nova.planner.term import shortfalls
from cdbp_nova.report.result import FORMATS
from cdbp_nova.report.text import csv_text, format_time, iso_date, table
from cdbp_nova.report.times import duration

_KEYS = ("host", "start", "end", "seconds", "idle_now", "enabled")

_EPILOG = """\
The CSV has a row for each period. The JSON has them under periods, beside
generation, checked_at and stale.
  host        the host's name
  start, end  ISO 8601 in UTC; the end is empty or null if no use is planned
  seconds     the length, or likewise empty
  idle_now    whether the period has begun
  enabled     false for a host that takes no VMs, as when it is down or disabled

The exit status is 1 if no planner has checked the plan within [metrics]
max_plan_age. A script should then switch nothing off.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, argparse.RawDescriptionHelpFormatter
    parser.add_argument(
        "--at-least",
        type=arguments.duration,
        default=0,
        metavar="DURATION",
        help="leave out shorter periods, as in 90m or 4h",
    )
    parser.add_argument("--format", choices=FORMATS, default="table")


def run(args: argparse.Namespace) -> int:
    """The status is 1 if the plan is too old to switch a host off by it."""
    with published.open_store(args.config_file) as store:
        generation, publication = published.latest(store)
        claims = store.claims.read().claims
    now = clock()
    calendar = host_calendar(publication, claims, now)
    periods = [
        (host, span)
        for host in calendar.hosts
        for span in calendar.idle(host)
        if span.end - span.start >= args.at_least
    ]
    age = now - generation.checked_at
    stale = age > conf.load(args.config_file).metrics.max_plan_age
    warnings = [f"the plan was last checked {age:,.0f} s ago; run `cdbp check`"] * stale
    warn(warnings + shortfalls(publication))
    records = [_record(host, span, now) for host, span in periods]
    if args.format == "json":
        document = {
            "generation": generation.number,
            "checked_at": iso_date(generation.checked_at),
            "stale": stale,
            "periods": [dict(zip(_KEYS, record, strict=True)) for record in records],
        }
        print(json.dumps(document))
    elif args.format == "csv":
        cells = ((*record[:4], *(json.dumps(flag) for flag in record[4:])) for record in records)
        sys.stdout.write(csv_text(_KEYS, cells))
    elif periods:
        print(table(("host", "idle from", "until", "for"), (_row(*each, now) for each in periods)))
    else:
        print("No host will be idle" + " for so long" * bool(args.at_least) + ".")
    return int(stale)


def _record(host: Host, span: Span, now: float) -> tuple[object, ...]:
    seconds = None if math.isinf(span.end) else int(span.end - span.start)
    return host.name, *map(iso_date, span), seconds, span.start == now, host.enabled


def _row(host: Host, span: Span, now: float) -> tuple[str, ...]:
    name = host.name + " (disabled)" * (not host.enabled)
    start = "now" if span.start == now else format_time(span.start, True)
    if math.isinf(span.end):
        return name, start, "no planned use", ""
    length = duration(int(span.end - span.start), TimeScale.DATES)
    return name, start, format_time(span.end, True), length

"""`cdbp show`: the published plan."""

import argparse
import dataclasses
import itertools
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from cdbp_nova.cmd import published
from cdbp_nova.cmd.output import warn
from cdbp_nova.model import FOREVER
from cdbp_nova.model.clock import clock
from cdbp_nova.model.text import printable
from cdbp_nova.planner import in_force
from cdbp_nova.planner.calendar import host_calendar
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.planner.term import concerns
from cdbp_nova.report.result import FORMATS, render
from cdbp_nova.report.text import counted, described, format_time, iso_date, table
from cdbp_nova.store import Generation, Publication

_MOST_ROWS = 20

_EPILOG = """\
The JSON is that of cdbp plan, with these further keys. Dates are ISO 8601 in UTC.
  generation, planner  the plan's number, and who published it
  published_at         when it was published
  checked_at           when it last matched its sources
  error                why the planner cannot replan, or null
  settled              whether the search for a better plan is over
  time_origin          the first reading of a lease file whose numbers count from it
  idle_hosts           each name and until, which is null if no use is planned
  hosts_to_save        how many fewer hosts a plan needs than Blazar's allocations
  overbooked           each host, time, resource_class, needed, capacity and requests
  overstays            UUIDs of the VMs that have outlived their time
  refused_changes      reservations that keep their earlier terms
  warnings             what the sources and the planner have remarked on
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, argparse.RawDescriptionHelpFormatter
    parser.add_argument("--format", choices=FORMATS, default="table")


def run(args: argparse.Namespace) -> int:
    with published.open_store(args.config_file) as store:
        generation, publication = published.latest(store)
        claims = store.claims.read().claims
        error = store.plans.status().status.get("error")
    idle = host_calendar(publication, claims, clock()).idle_now()
    warn(concerns(publication) + [f"the planner fails: {error}"] * bool(error))
    extra = _document(generation, publication, idle) | {"error": error}
    sys.stdout.write(render(in_force.result(publication), args.format, dated=True, extra=extra))
    if args.format == "table":
        parts = (*_blazar(publication), *_idle(idle), _provenance(generation, publication))
        print(*parts, sep="\n")
    return 0


def _document(
    generation: Generation, publication: Publication, idle: Mapping[str, float]
) -> dict[str, Any]:
    notes = PlanNotes.of(publication)
    return {
        "generation": generation.number,
        "published_at": iso_date(generation.published_at),
        "checked_at": iso_date(generation.checked_at),
        "planner": generation.planner,
        "settled": notes.settled,
        "time_origin": None if notes.origin is None else iso_date(notes.origin),
        "idle_hosts": [{"name": name, "until": iso_date(until)} for name, until in idle.items()],
        "hosts_to_save": in_force.hosts_to_save(publication),
        "overbooked": [
            dataclasses.asdict(each) | {"time": iso_date(each.time)}
            for each in in_force.overbookings(publication)
        ],
        "overstays": notes.overstays,
        "refused_changes": notes.refused_changes,
        "warnings": notes.warnings,
    }


def _blazar(publication: Publication) -> Iterator[str]:
    if not publication.allocations:
        return
    saved = in_force.hosts_to_save(publication)
    yield f"\nThese are Blazar's allocations. A plan would save {counted(saved, 'host')}."
    if overbooked := in_force.overbookings(publication):
        yield f"Blazar has overbooked {counted(len(overbooked), 'host')}:"
        rows = (
            (
                each.host,
                format_time(each.time, True),
                described(each.resource_class, each.needed),
                described(each.resource_class, each.capacity),
                ", ".join(each.requests),
            )
            for each in overbooked
        )
        yield table(("host", "from", "needs", "has", "reservations"), rows)


def _idle(idle: Mapping[str, float]) -> Iterator[str]:
    yield f"\nIdle now: {counted(len(idle), 'host')}."
    if idle:
        rows = (
            (name, "no planned use" if until == FOREVER else format_time(until, True))
            for name, until in idle.items()
        )
        yield table(("host", "idle until"), itertools.islice(rows, _MOST_ROWS))
    if len(idle) > _MOST_ROWS:
        yield "--format json lists them all."


def _provenance(generation: Generation, publication: Publication) -> str:
    published_at, checked_at = (
        format_time(int(time), True) for time in (generation.published_at, generation.checked_at)
    )
    searching = " The planner is looking for a better one." * (
        not PlanNotes.of(publication).settled
    )
    return (
        f"\nGeneration {generation.number}, published {published_at} by "
        f"{printable(generation.planner)} and last checked {checked_at}.{searching}"
    )

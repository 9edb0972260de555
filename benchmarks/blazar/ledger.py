"""The CPU seconds of a month's usage beside those of a booking, with a million rows of hours."""

import argparse
import functools
import random
import uuid
from typing import Any

from oslo_utils import timeutils

from benchmarks.blazar.cost import cpu_seconds
from benchmarks.blazar.filling import DAY, fill
from cdbp_nova.blazar import ledger, repository
from cdbp_nova.blazar.repository import bookings, tables
from cdbp_nova.blazar.repository.bookings import BookingRecord
from cdbp_nova.blazar.repository.spells import Spell
from tests.unit.blazar import background, site

_ROWS, _DAYS, _PROJECTS, _SIZES = 1_000_000, 800, 200, 20


def _fill_ledger(draw: random.Random) -> None:
    """Over the whole retention. A fifth are refusals, and three of four bookings are used."""
    now, made, hours = timeutils.utcnow_ts(), [], []
    sizes = [
        {"resources": {"VCPU": n, "MEMORY_MB": 4096 * n, "DISK_GB": 40, "VGPU": 1}}
        for n in range(1, _SIZES + 1)
    ]
    while len(hours) < _ROWS:
        key, project = str(uuid.UUID(int=draw.getrandbits(128))), f"{draw.randrange(_PROJECTS):032}"
        start = now - draw.randrange(_DAYS * ledger.DAY)
        end, size = min(now, start + draw.randrange(1, 7 * 24) * 3600), draw.randrange(_SIZES)
        kinds = draw.choice([["refused"], ["booked"], *[["booked", "used"]] * 3])
        record = BookingRecord(key, key, 0, project, kinds[0], size, 1, start, start, end, {})
        made.append(record._replace(closed_at=end)._asdict())
        spells = (Spell(key, kind, project, size, 1, start, end) for kind in kinds)
        hours += [each._asdict() | {"span": each.span} for each in spells]
    repository.insert_new(tables.SIZES, [{"id": n, "terms": each} for n, each in enumerate(sizes)])
    repository.insert_new(tables.BOOKINGS, made)
    repository.insert_new(tables.SPELLS, hours)


def measure(blazar: Any, args: argparse.Namespace) -> dict[str, float]:
    draw = random.Random(args.seed)
    fill(blazar, args.hosts or 1000, args.leases or 10_000, 0, draw)
    background.make_tables()
    while bookings.unrecorded(0):
        ledger.catch_up()
    _fill_ledger(draw)
    seconds = functools.partial(cpu_seconds, blazar, args)

    def usage(ago: int, project_id: str | None = None) -> float:
        query = {"start": site.date(-(ago + 30) * DAY), "end": site.date(-ago * DAY)}
        return seconds(lambda: blazar.call("get_usage", query=query, project_id=project_id))

    def booking() -> float:
        return seconds(lambda: blazar.book(site.vms(8, amount=4), start=10 * DAY, end=11 * DAY))

    figures = {
        "booking": booking(),
        "the last month, all projects": usage(0),
        "a month a year ago, all projects": usage(365),
        "the last month, one project": usage(0, f"{0:032}"),
        "catching up": seconds(ledger.catch_up),
    }
    blazar.cloud.keystone.set_limit("hours:VCPU", 10**6)
    return figures | {"booking under a limit": booking()}

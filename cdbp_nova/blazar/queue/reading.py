"""From the tables to the queue that decides."""

import collections
from collections.abc import Iterable, Iterator, Sequence

from blazar import status
from blazar.config import CONF
from oslo_utils import timeutils

from cdbp_nova.blazar import timelines
from cdbp_nova.blazar.limits import Limits
from cdbp_nova.blazar.repository.entries import EntryRecord, State
from cdbp_nova.reservations.entry import Entry
from cdbp_nova.reservations.queue import Queue
from cdbp_nova.reservations.reservation import Reservation
from cdbp_nova.reservations.timeline import Timeline


def as_asked(record: EntryRecord) -> Entry:
    """One that has no lease yet goes by its own id, and any other by its lease's."""
    period = record.earliest, record.earliest + record.request["length"]
    asked = (
        timelines.requested(f"{record.id}:{number}", row, *period)._replace(movable=True)
        for number, row in enumerate(record.request["rows"])
    )
    window = record.earliest, record.latest, record.notice
    return Entry(record.id, _limited(record), tuple(asked), *window)


def _limited(record: EntryRecord) -> str:
    """Maintenance is no project's."""
    return "" if record.request.get("maintenance") else record.project_id


def is_flexible(record: EntryRecord) -> bool:
    """Whether its lease may be given another start."""
    rests = timeutils.utcnow_ts() < record.busy_until
    return record.state == State.PROMISED and record.earliest < record.latest and not rests


def queue_of(
    timeline: Timeline,
    records: Iterable[EntryRecord],
    waiting: Sequence[Entry],
    limits: Limits,
    but: str | None = None,
) -> Queue:
    """The timeline must be whole. The lease ``but`` stays as it is."""
    timeline = timeline.expecting(each for entry in waiting for each in entry.reservations)
    flexible = {each.lease_id: each for each in records if is_flexible(each)}
    unstarted = (each for each in _unstarted(timeline, flexible) if each.id != but)
    queue = Queue(timeline, [*unstarted, *waiting])
    queue.allowances = limits.allowances(
        {each.project_id for each in queue.entries.values()} - {""}
    )
    return queue


def _unstarted(timeline: Timeline, flexible: dict[str | None, EntryRecord]) -> Iterator[Entry]:
    leases, now = collections.defaultdict[str, list[Reservation]](list), timeutils.utcnow_ts()
    for each in timeline.reservations.values():
        pending = each.lease_status == status.lease.PENDING and now <= each.start
        if pending and each.lease_id:
            movable = each.movable and timeline.knows_cells(each, each.hosts)
            leases[each.lease_id].append(each._replace(movable=movable))
    for key, own in leases.items():
        start, record = own[0].start, flexible.get(key)
        # Its tenant may have set the dates while the stock plugins ran.
        if record and (record.start, record.request["length"]) == (start, own[0].end - start):
            window = record.earliest, record.latest, record.notice
            yield Entry(key, _limited(record), tuple(own), *window, promised=True)
        elif CONF.cdbp_blazar.repack_time_limit and all(each.movable for each in own):
            yield Entry(key, "", tuple(own), start, start, promised=True)

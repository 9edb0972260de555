"""Giving promised leases other dates and hosts, all in one transaction."""

import collections
import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from blazar import status
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import ledger
from cdbp_nova.blazar.errors import OvertakenError
from cdbp_nova.blazar.notices import Event
from cdbp_nova.blazar.queue import reading, showing
from cdbp_nova.blazar.repository import allocations, entries, leases
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.reservations.entry import Entry
from cdbp_nova.reservations.limits import Hold, holds_of
from cdbp_nova.reservations.queue import Change
from cdbp_nova.reservations.reservation import Moves, Reservation
from cdbp_nova.reservations.rooms import MINUTE
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import blazar_date, spelled

LOG = log.getLogger(__name__)

SECONDS_OF_REST = 300
"""For which an entry is left alone after the enforcement filters have refused something."""


@dataclass(frozen=True)
class Way:
    """Changes to leases, each of which goes by its id."""

    runtime: Runtime
    changes: Sequence[Change]

    @property
    def _shifts(self) -> list[Change]:
        return [each for each in self.changes if each.before.start != each.after.start]

    @property
    def _hosts(self) -> Moves:
        return {r.id: r.hosts for each in self.changes for r in each.after.reservations}

    def made_in(self, timeline: Timeline) -> Timeline:
        """The timeline afterwards. Raises ``OvertakenError`` if the changes no longer hold."""
        now, moved = timeutils.utcnow_ts(), []
        for before, after in self.changes:
            first, last = before.window(now)
            if before.start != after.start and not first <= after.start <= last:
                raise OvertakenError(f"it is too late to move lease {before.id}")
            for old, new in zip(before.reservations, after.reservations, strict=True):
                held = timeline.reservations.get(old.id)
                if not (held and _is_as_read(held, old) and _may_go(timeline, held, new.hosts)):
                    raise OvertakenError(f"lease {before.id} has started, changed or gone")
                moved.append(held.on(new.hosts)._replace(start=new.start, end=new.end))
        if fault := timeline.including(moved).fault_in(self._hosts):
            raise OvertakenError(fault)
        return timeline.including(each._replace(movable=False) for each in moved)

    @contextlib.contextmanager
    def approved(self) -> Iterator[None]:
        """Ask the enforcement filters, let the block commit, and tell of the outcome."""
        with contextlib.ExitStack() as retractions:
            for change in self._shifts:
                retractions.callback(self._ask(change.after))
            yield
            retractions.pop_all()
        shifted = {each.before.id for each in self._shifts}
        others = (each.before for each in self.changes if each.before.id not in shifted)
        self.runtime.listeners.moved({r.id: r.hosts for e in others for r in e.reservations})
        for lease in filter(None, map(leases.get, sorted(shifted))):
            LOG.info("Lease %s has moved to %s", lease.id, spelled(lease.start))
            ledger.follow(lease.id)
            self.runtime.listeners.notify(lease, "update")

    def _ask(self, entry: Entry) -> Callable[[], None]:
        """Returns what tells the filters that nothing came of it."""
        listeners, lease = self.runtime.listeners, leases.get(entry.id)
        if lease is None:
            raise OvertakenError(f"lease {entry.id} has gone")
        old, rows = lease.document, lease.document["reservations"]
        new = {**old, "start_date": blazar_date(entry.start), "end_date": blazar_date(entry.end)}
        held, wanted = listeners.allocations(lease), listeners.allocations(lease, self._hosts)
        retract = functools.partial(
            listeners.enforce, "check_update", new, old, wanted, held, rows, rows
        )
        try:
            listeners.ask("check_update", old, new, held, wanted, rows, rows)
        except Exception as error:
            LOG.info("Lease %s stays, since enforcement refuses its move: %s", lease.id, error)
            if record := entries.of_lease(lease.id):
                entries.change(record, busy_until=timeutils.utcnow_ts() + SECONDS_OF_REST)
            raise OvertakenError(f"lease {lease.id} may not move") from None
        return retract

    def write(self, timeline: Timeline) -> None:
        """In the caller's transaction. The timeline is the one from before."""
        allocations.move(timeline, self._hosts)
        moved = collections.defaultdict[str, dict[str, list[Hold]]](dict)
        for before, after in self._shifts:
            record = entries.of_lease(before.id)
            if not record or (record.earliest, record.latest) != (before.earliest, before.latest):
                raise OvertakenError(f"the tenant has set the dates of lease {before.id}")
            moved[after.project_id][before.id] = holds_of(after.reservations)
            record = entries.change(record, start=int(after.start))
            showing.tell(Event.MOVED, record, former_start_date=spelled(before.start))
        for project_id, own in moved.items():
            if project_id and self.runtime.limits.allowance(project_id).together(own):
                raise OvertakenError(f"project {project_id} would be over a limit")
        for before, after in self._shifts:
            leases.shift(before.id, after.start)


def _is_as_read(held: Reservation, read: Reservation) -> bool:
    terms = ((r.start, r.end, sorted(r.hosts), r.needs) for r in (held, read))
    return held.lease_status == status.lease.PENDING and next(terms) == next(terms)


def _may_go(timeline: Timeline, held: Reservation, hosts: tuple[str, ...]) -> bool:
    return sorted(hosts) == sorted(held.hosts) or timeline.knows_cells(held, hosts)


def find(
    runtime: Runtime, lease_id: str | None, wanted: Callable[[Timeline], Sequence[Reservation]]
) -> tuple[Way, Moves] | None:
    """For a request that has no room as things are: the way, and its own hosts.

    ``wanted`` tells what it would take in a timeline that has no flexible lease.
    """
    records = list(filter(reading.is_flexible, entries.unsettled()))
    if not (flexible := {each.lease_id for each in records} - {lease_id}):
        return None
    timeline, now = runtime.timelines.read(own_lease_id=lease_id), timeutils.utcnow_ts()
    asked = wanted(timeline.only(lambda each: each.lease_id not in flexible))
    start = max([now // MINUTE * MINUTE, *(each.start for each in asked)])
    if not asked or asked[0].end <= start:
        return None
    entry = Entry("", "", tuple(each._replace(start=start) for each in asked), start, start)
    others = timeline.without({each.id for each in asked})
    step = reading.queue_of(others, records, [entry], runtime.limits, but=lease_id).book(entry, now)
    if len(step) < 2:
        return None
    return Way(runtime, step[1:]), {each.id: each.hosts for each in step[0].after.reservations}

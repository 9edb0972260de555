"""Making an entry's lease, which Blazar's own ``create_lease`` does as for any other."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import ledger, limits, repository
from cdbp_nova.blazar.decision import Decision
from cdbp_nova.blazar.errors import OvertakenError
from cdbp_nova.blazar.notices import Event
from cdbp_nova.blazar.operations.creation import Creation
from cdbp_nova.blazar.queue import reading, showing
from cdbp_nova.blazar.queue.ways import Way
from cdbp_nova.blazar.repository import entries
from cdbp_nova.blazar.repository.entries import EntryRecord, State
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.reservations.limits import Allowance, holds_of
from cdbp_nova.reservations.queue import Step
from cdbp_nova.reservations.reservation import Moves
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import spelled

LOG = log.getLogger(__name__)


class Promise(Creation):
    """A creation whose draft the queue has made. It needs a current context."""

    def __init__(self, runtime: Runtime, record: EntryRecord, step: Step) -> None:
        super().__init__(runtime)
        self.is_maintenance = bool(record.request.get("maintenance"))
        self.record, self._entry, self._others = record, step[0].after, step[1:]

    def keep(self) -> EntryRecord:
        """Raises ``OvertakenError`` if the room has gone. The entry's state stays as it is."""
        request, end = self.record.request, self._entry.end
        values: dict[str, Any] = copy.deepcopy(dict(request["lease"]))
        values |= {"start_date": spelled(self._entry.start), "end_date": spelled(end)}
        if request["before_end"] is not None:
            values["before_end_date"] = spelled(end - request["before_end"])
        self.carry_out(self.runtime.create_stock_lease, values)
        return self.record

    def enter(self, lease_id: str) -> None:
        """The ledger hears of it once it is confirmed."""

    def _draft(self, decision: Decision) -> None:
        if decision.moves is not None:
            raise OvertakenError("the room has been taken")
        decision.way = Way(self.runtime, self._others) if self._others else None
        hosts = (each.hosts for each in self._entry.reservations)
        decision.moves = dict(zip(decision.own, hosts, strict=True))

    def _write(self, lease_id: str, has_rows: bool, timeline: Timeline, hosts: Moves) -> None:
        self.record = entries.change(self.record, lease_id=lease_id, start=int(self._entry.start))
        super()._write(lease_id, has_rows, timeline, hosts)


def confirm(records: Sequence[EntryRecord]) -> list[EntryRecord]:
    """Their leases are made. A series becomes promised all at once, and is told of in one mail."""
    with repository.transaction():
        promised = [entries.change(each, **_as_promised(each)) for each in records]
        for each in promised:
            showing.tell(Event.PROMISED, each, by_mail=each is promised[0])
    first = promised[0]
    for each in promised:
        ledger.follow(each.lease_id or "", maintenance=each.request.get("maintenance"))
    granted = (reading.as_asked(each).at(each.start or 0).reservations for each in records)
    ledger.grant(first.project_id, first.name, [each for own in granted for each in own])
    for each in promised:
        LOG.info(
            "Entry %s is promised lease %s at %s", each.id, each.lease_id, spelled(each.start or 0)
        )
    return promised


def _as_promised(record: EntryRecord) -> Mapping[str, Any]:
    """We know the room of hosts alone, so a lease that has anything else is never moved."""
    only_hosts = len(record.request["rows"]) == len(record.request["lease"]["reservations"])
    window = {} if only_hosts else {"earliest": record.start, "latest": record.start}
    return {"state": State.PROMISED, "busy_until": 0, "outcome": {}, **window}


def limit_in_the_way(record: EntryRecord, allowance: Allowance) -> str | None:
    """The words for one that forbids each start that is left in its window."""
    entry = reading.as_asked(record)
    first, last = entry.window(timeutils.utcnow_ts(), first_answer=True)
    asked = holds_of(entry.at(first).reservations)
    breach = allowance.breach(asked, entry.id)
    if breach is None or any(True for _ in allowance.starts(asked, first, last, entry.id)):
        return None
    return limits.words(allowance.holding({entry.id: ()}), breach, asked)


def note_limit(record: EntryRecord, allowance: Allowance) -> None:
    """A waiting entry says so for as long as a limit is in its way."""
    words = limit_in_the_way(record, allowance) if allowance.limits else None
    if bool(words) != (record.outcome.get("cause") == ledger.LIMIT):
        entries.change(record, outcome={"reason": words, "cause": ledger.LIMIT} if words else {})


def refuse(records: Sequence[EntryRecord], cause: str) -> None:
    """Enter them in the ledger: one entry, or the dates of a series."""
    first, asked = records[0], [reading.as_asked(each).reservations for each in records]
    if not first.request.get("maintenance"):
        window = first.latest - first.earliest
        ledger.refuse(
            first.project_id, first.name, asked, cause, made=first.created_at, window=window
        )


def lapse(record: EntryRecord, reason: str) -> None:
    with repository.transaction():
        lapsed = entries.change(record, state=State.LAPSED, outcome={"reason": reason})
        showing.tell(Event.LAPSED, lapsed)
    LOG.info("Entry %s has lapsed: %r", record.id, reason)

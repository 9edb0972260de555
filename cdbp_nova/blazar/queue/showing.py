"""An entry as the API and the notices show it. It names no host, and no server's body."""

from collections.abc import Sequence
from typing import Any

from blazar import status
from oslo_utils import timeutils

from cdbp_nova.blazar import notices
from cdbp_nova.blazar.repository import leases
from cdbp_nova.blazar.repository.entries import EntryRecord, State
from cdbp_nova.reservations.rooms import MINUTE
from cdbp_nova.rules.blazar import spelled

NO_ROOM = "No room came free within its window."
_BEGUN = status.lease.ACTIVE, status.lease.TERMINATING, status.lease.TERMINATED


def shown(records: Sequence[EntryRecord]) -> list[dict[str, Any]]:
    """Blazar's tables are the truth, and may be ahead of ours."""
    held, now = leases.summaries([r.lease_id for r in records if r.lease_id]), timeutils.utcnow_ts()
    documents = []
    for record in records:
        document, lease = _document(record), held.get(record.lease_id or "")
        if record.state in (State.BOOKING, State.WITHDRAWN) or (document["lease_id"] and not lease):
            continue
        if record.state == State.WAITING and not lease and record.latest + MINUTE <= now:
            document |= {"status": State.LAPSED.value, "reason": document["reason"] or NO_ROOM}
        if document["lease_id"] and lease:
            document |= {"start_date": spelled(lease.start), "end_date": spelled(lease.end)}
            if record.state == State.PROMISED and lease.status in _BEGUN:
                document["status"] = State.STARTED.value
        documents.append(document)
    return documents


def tell(event: notices.Event, record: EntryRecord, *, by_mail: bool = True, **more: Any) -> None:
    facts = _document(record)
    facts["entry_id"] = facts.pop("id")
    notices.post(event, record.id, facts | more, by_mail=by_mail)


def _document(record: EntryRecord) -> dict[str, Any]:
    start = None if record.state == State.WAITING else record.start
    servers = record.outcome.get("servers", ())
    return {
        "id": record.id,
        "name": record.name,
        "project_id": record.project_id,
        "user_id": record.user_id,
        "series_id": record.series_id,
        "status": str(State.STARTED if record.state == State.BOOTING else record.state),
        "reason": record.outcome.get("reason"),
        "earliest_start": spelled(record.earliest),
        "latest_start": spelled(record.latest),
        "duration": record.request["length"] // MINUTE,
        "notice": record.notice // MINUTE,
        "lease_id": None if start is None else record.lease_id,
        "start_date": None if start is None else spelled(start),
        "end_date": None if start is None else spelled(start + record.request["length"]),
        "servers": [{n: each.get(n) for n in ("id", "status", "fault")} for each in servers],
        "created_at": spelled(record.created_at),
    }

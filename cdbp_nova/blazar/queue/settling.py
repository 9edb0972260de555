"""Bringing each entry's state up to date with its lease and the clock, also after a crash."""

import collections
import contextlib
import functools
from collections.abc import Sequence

from blazar import exceptions, status
from oslo_utils import timeutils

from cdbp_nova.blazar import ledger, notices, repository
from cdbp_nova.blazar.errors import OvertakenError, logging_failure
from cdbp_nova.blazar.operations import deletion
from cdbp_nova.blazar.queue import booting, promising, showing
from cdbp_nova.blazar.repository import entries, leases
from cdbp_nova.blazar.repository.entries import EntryRecord, State
from cdbp_nova.blazar.repository.leases import LeaseSummary
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.reservations.rooms import MINUTE


def settle(runtime: Runtime) -> None:
    """Apart from the rounds, so that a round which is slow holds up no boot."""
    records = entries.unsettled()
    held = leases.summaries([each.lease_id for each in records if each.lease_id])
    made = {key for key, each in held.items() if each.status != status.lease.CREATING}
    abandoned = collections.defaultdict[str, list[EntryRecord]](list)
    for record in records:
        if record.state in (State.BOOKING, State.WITHDRAWN):
            if record.busy_until <= timeutils.utcnow_ts():
                abandoned[record.series_id or record.id].append(record)
            continue
        with logging_failure(f"look after entry {record.id}"), contextlib.suppress(OvertakenError):
            _settle(runtime, record, held.get(record.lease_id or ""))
    for key, own in abandoned.items():
        if all(each.state == State.BOOKING and each.lease_id in made for each in own):
            with contextlib.suppress(OvertakenError):
                promising.confirm(own)
        else:
            runtime.workers.submit(
                f"withdraw entry {key}", functools.partial(withdraw, runtime, own)
            )
    notices.deliver(runtime)


def _settle(runtime: Runtime, record: EntryRecord, lease: LeaseSummary | None) -> None:
    now = timeutils.utcnow_ts()
    if record.state == State.WAITING:
        if lease and lease.status != status.lease.CREATING:
            promising.confirm([record])
        elif record.lease_id and not lease:
            entries.change(record, lease_id=None, start=None)
        elif not lease and record.latest + MINUTE <= now:
            promising.lapse(record, record.outcome.get("reason") or showing.NO_ROOM)
            # Any other reason, such as enforcement, is no lack of room.
            if cause := record.outcome.get("cause") if record.outcome else ledger.ROOM:
                promising.refuse([record], cause)
        return
    if lease is None:
        entries.delete(record)
        return
    if record.state == State.PROMISED and lease.start <= now and (whole := leases.get(lease.id)):
        if whole.started:
            record = booting.begin(record, whole)
        elif lease.end <= now:
            promising.lapse(record, "Its lease could not start before its end.")
    if record.state == State.BOOTING and record.busy_until <= now:
        work = functools.partial(booting.advance, runtime, record.id)
        runtime.workers.submit(f"boot the servers of entry {record.id}", work)


def withdraw(runtime: Runtime, records: Sequence[EntryRecord]) -> None:
    """Undo a request that has failed. A lease that has started may have VMs, so it stays."""
    with repository.transaction():
        unanswered = (each for each in records if each.state in (State.BOOKING, State.WITHDRAWN))
        records = [entries.change(each, state=State.WITHDRAWN) for each in unanswered]
    for record in records:
        lease = leases.get(record.lease_id or "")
        with contextlib.suppress(OvertakenError, exceptions.NotFound):
            if lease and not lease.started:
                deletion.delete_lease(runtime, lease.id)
            else:
                entries.delete(record)

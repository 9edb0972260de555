"""One round of the queue: freed room goes to degraded leases, and then to entries."""

import contextlib
import functools
import time
from collections.abc import Sequence

from blazar import context, exceptions
from blazar.enforcement.exceptions import ExternalServiceFilterException
from blazar.manager.exceptions import NotEnoughFloatingIPAvailable
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import notices
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.decision import Decision
from cdbp_nova.blazar.errors import OvertakenError, ServiceBusy, logging_failure
from cdbp_nova.blazar.operations import request
from cdbp_nova.blazar.queue import promising, reading
from cdbp_nova.blazar.queue.ways import SECONDS_OF_REST, Way
from cdbp_nova.blazar.reconciler import healing
from cdbp_nova.blazar.repository import entries, uses
from cdbp_nova.blazar.repository.entries import EntryRecord, State
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.workers import wait_until
from cdbp_nova.common import threads
from cdbp_nova.reservations.fair_share import lately_had
from cdbp_nova.reservations.queue import Step
from cdbp_nova.reservations.rooms import MINUTE

LOG = log.getLogger(__name__)

_PATIENCE = 3
"""Seconds for which a tenant who has freed room waits, so that no newcomer is faster."""


def run(runtime: Runtime) -> None:
    with runtime.queue_turn:
        tried: set[str] = set()
        records = entries.unsettled()
        runtime.limits.read_for([*_waiting(records), *filter(reading.is_flexible, records)])
        if _waiting(records) or any(map(_could_move_up, records)):
            healing.serve_degraded(runtime)
            runtime.timelines.refresh()
            while _serve(runtime, tried):
                notices.deliver(runtime)
    notices.deliver(runtime)


def after_release(runtime: Runtime) -> None:
    """A lease has ended, shrunk or moved. Never raises."""
    task = "serve the queue"
    with logging_failure(task):
        if entries.unsettled():
            runtime.workers.submit(task, functools.partial(run, runtime))
            wait_until(lambda: task not in runtime.workers.under_way, _PATIENCE)


def _waiting(records: Sequence[EntryRecord]) -> list[EntryRecord]:
    now = timeutils.utcnow_ts()
    return [
        r for r in records if r.state == State.WAITING and not r.lease_id and r.busy_until <= now
    ]


def _could_move_up(record: EntryRecord) -> bool:
    soonest = max(record.earliest, timeutils.utcnow_ts() + record.notice)
    return reading.is_flexible(record) and soonest < (record.start or 0)


def _serve(runtime: Runtime, tried: set[str]) -> bool:
    """True after an attempt at a new lease, when the tables must be read again."""
    records, now = entries.unsettled(), timeutils.utcnow_ts()
    waiting = {each.id: each for each in _waiting(records) if each.id not in tried}
    asked = []
    for record in waiting.values():
        with logging_failure(f"read entry {record.id}"):
            asked.append(reading.as_asked(record))
    queue = reading.queue_of(runtime.timelines.read(), records, asked, runtime.limits)
    held = uses.holdings()
    queue.prospects = runtime.prospects = {
        k: v for k, v in runtime.prospects.items() if k in waiting
    }
    for step in queue.serve(now, lambda project: lately_had(held.get(project, ()), now)):
        key = step[0].before.id
        if key in waiting:
            tried.add(key)
            queue.prospects.pop(key, None)
            with logging_failure(f"promise entry {key}"), contextlib.suppress(OvertakenError):
                # Blazar gives an enforcement service no time limit. Nothing comes of a late answer.
                work = functools.partial(_promise, runtime, waiting[key], step)
                seconds = request.deadline() - time.monotonic()
                threads.result_within(
                    seconds, threads.start(work, "cdbp-promise"), "it takes too long"
                )
            return True
        try:
            Decision(runtime, lambda timeline, **_: {}, way=Way(runtime, step)).commit()
        except OvertakenError as error:
            LOG.debug("Lease %s does not move up: %s", key, error)
            queue.undo(step)
            queue.fix(key)
    for entry in (each for each in asked if runtime.limits.are_known(each.project_id)):
        with contextlib.suppress(OvertakenError):
            promising.note_limit(waiting[entry.id], queue.allowance(entry))
    return False


def _promise(runtime: Runtime, record: EntryRecord, step: Step) -> None:
    session = runtime.cloud.session
    try:
        session.trustor(record.request["lease"]["trust_id"])
    except ServiceError as error:
        if not error.is_refusal:
            raise
        promising.lapse(record, error.words)
        return
    session.region()
    owner = {"project_id": record.project_id, "user_id": record.user_id}
    try:
        with context.BlazarContext(session.catalog(), **owner):
            promising.confirm([promising.Promise(runtime, record, step).keep()])
    except OvertakenError:
        raise
    except Exception as error:
        # Blazar refuses a start whose minute has passed meanwhile.
        if step[0].after.start + MINUTE > timeutils.utcnow_ts():
            _note_failure(record.id, error)
        raise


def _note_failure(entry_id: str, error: Exception) -> None:
    """Enforcement, a quota or a lack of addresses may relent. A flavor that has gone will not."""
    record, now = entries.get(entry_id), timeutils.utcnow_ts()
    if record is None or record.state != State.WAITING:
        return
    reason = f"It had room, and was refused: {error!s:.300}"
    may_relent = (
        exceptions.NotAuthorized,
        ExternalServiceFilterException,
        NotEnoughFloatingIPAvailable,
    )
    if isinstance(error, may_relent):
        entries.change(record, busy_until=now + SECONDS_OF_REST, outcome={"reason": reason})
    elif isinstance(error, exceptions.BlazarException) and error.code < 500:
        promising.lapse(record, reason)
    elif not isinstance(error, ServiceBusy):
        entries.change(record, busy_until=now + SECONDS_OF_REST)

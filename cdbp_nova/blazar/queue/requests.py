"""What the routes under ``/v1/queue`` ask of the manager. blazar-api has checked the policy."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from blazar import context, exceptions
from blazar.config import CONF
from blazar.manager.exceptions import NotEnoughFloatingIPAvailable
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import ledger, notices, parameters
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.errors import (
    LoggedNoRoom,
    LoggedOverLimit,
    NoRoom,
    NoTables,
    OverLimit,
    OvertakenError,
    ServiceBusy,
    logging_failure,
)
from cdbp_nova.blazar.operations import deletion, refusal, request
from cdbp_nova.blazar.queue import (
    promising,
    reading,
    rounds,
    server_bodies,
    settling,
    showing,
    terms,
)
from cdbp_nova.blazar.repository import entries, leases, tables
from cdbp_nova.blazar.repository.entries import EntryRecord, State
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.solving import LimitedSolver
from cdbp_nova.reservations.limits import Allowance, holds_of
from cdbp_nova.reservations.queue import Queue, Step
from cdbp_nova.reservations.rooms import MINUTE
from cdbp_nova.rules.blazar import spelled

LOG = log.getLogger(__name__)

_ATTEMPTS = 3
_SECONDS_TO_CLEAN_UP = 30
_SHARE_OF_REPACK_TIME = 0.25


def create(runtime: Runtime, values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the entry, or the first of a series."""
    _require_tables()
    deadline = request.deadline()
    try:
        records = terms.entries_of(runtime, values)
        first, server = records[0], values.get("server")
        if server is not None:
            server = server_bodies.checked(runtime.cloud, server, first.request)
    except ServiceError as error:
        LOG.warning("An entry could not be checked: %s", error)
        raise ServiceBusy(
            "A service that the entry needs does not answer. Try again later."
        ) from None
    runtime.timelines.refresh()
    runtime.limits.read(first.project_id, context.current(), values.get("trust_id"))
    # The first is made last, so that it cannot start before the series is whole.
    records.reverse()
    if first.series_id:
        queue, steps = _plan(runtime, records)
        left = [each for each, step in zip(records, steps, strict=True) if not step]
        _refuse_dates(runtime, left, queue.allowance(reading.as_asked(first)))
    until = timeutils.utcnow_ts() + CONF.rpc_response_timeout + _SECONDS_TO_CLEAN_UP
    records = [dataclasses.replace(each, busy_until=until) for each in records]
    entries.create(records, server)
    try:
        answered = _answer(runtime, records, deadline)
    except Exception as error:
        with logging_failure(f"withdraw entry {first.id}"):
            settling.withdraw(runtime, list(filter(None, (entries.get(r.id) for r in records))))
        if isinstance(error, OvertakenError):
            raise ServiceBusy() from None
        raise
    with logging_failure("send notices"):
        notices.deliver(runtime)
    return next(iter(showing.shown([answered])), {})


def _answer(runtime: Runtime, records: Sequence[EntryRecord], deadline: float) -> EntryRecord:
    made = []
    for record in records:
        made.append(_promise(runtime, record, deadline))
        if made[-1].lease_id:
            continue
        if record.series_id:
            _refuse_dates(runtime, [record], _allowance(runtime, record))
        return _let_wait(runtime, made[-1])
    return promising.confirm(made[::-1])[0]


def _plan(runtime: Runtime, records: Sequence[EntryRecord]) -> tuple[Queue, list[Step]]:
    asked = list(map(reading.as_asked, records))
    kinds = {each.resource_type for each in asked[0].reservations}
    seconds = CONF.cdbp_blazar.repack_time_limit * _SHARE_OF_REPACK_TIME
    with runtime.turns.taken(records[0].project_id, in_vain=len(records) > 1):
        queue = reading.queue_of(
            runtime.timelines.read(), entries.unsettled(), asked, runtime.limits
        )
        solver = LimitedSolver.within(seconds) if kinds <= set(runtime.packed_types) else None
        return queue, [queue.book(each, timeutils.utcnow_ts(), solver) for each in asked]


def _promise(runtime: Runtime, record: EntryRecord, deadline: float) -> EntryRecord:
    """It has a lease afterwards, if there is room."""
    for _ in range(_ATTEMPTS):
        # A request is judged by the minute in which it came, and Blazar takes no start in the past.
        minute = int(timeutils.utcnow_ts()) // MINUTE * MINUTE
        if record.latest < minute:
            record = entries.change(record, latest=minute)
        _, (step,) = _plan(runtime, [record])
        if not step and timeutils.utcnow_ts() < record.latest + MINUTE:
            return record
        if not step:
            continue
        promise = promising.Promise(runtime, record, step)
        promise.deadline = deadline
        try:
            return promise.keep()
        except OvertakenError:
            continue
        except NotEnoughFloatingIPAvailable:
            break
        except exceptions.InvalidInput:
            if timeutils.utcnow_ts() < step[0].after.start + MINUTE:
                raise
    return record


def _allowance(runtime: Runtime, record: EntryRecord) -> Allowance:
    is_free = record.request["maintenance"]
    return Allowance() if is_free else runtime.limits.allowance(record.project_id)


def _refuse_dates(runtime: Runtime, records: Sequence[EntryRecord], allowance: Allowance) -> None:
    records = sorted(records, key=lambda each: each.earliest)
    nothing = "A series is booked whole or not at all, so nothing is booked."
    for each in records:
        if words := promising.limit_in_the_way(each, allowance):
            raise _over_limit(runtime, records, f"{words} {nothing}")
    if dates := ", ".join(spelled(each.earliest) for each in records):
        raise _no_room(records, f"Not enough hosts available at {dates} (UTC). {nothing}")


def _no_room(records: Sequence[EntryRecord], words: str) -> Exception:
    refusal.log_refusal(records[0].project_id, reading.as_asked(records[0]).reservations)
    promising.refuse(records, ledger.ROOM)
    return LoggedNoRoom(NoRoom(words))


def _over_limit(runtime: Runtime, records: Sequence[EntryRecord], words: str) -> Exception:
    runtime.limits.require_known(records[0].project_id)
    refusal.log_limit(records[0].project_id, words)
    promising.refuse(records, ledger.LIMIT)
    return LoggedOverLimit(OverLimit(words))


def _let_wait(runtime: Runtime, record: EntryRecord) -> EntryRecord:
    asked, allowance = reading.as_asked(record).reservations, _allowance(runtime, record)
    words = promising.limit_in_the_way(record, allowance)
    if words and allowance.alone(holds_of(asked)):
        raise _over_limit(runtime, [record], words)
    if not any(map(parameters.private_properties, record.request["rows"])) and (
        cause := refusal.why_never(runtime.timelines.read(asked[0].start, asked[0].end), asked)
    ):
        raise _no_room([record], f"Not enough hosts available. No wait will do: {cause}.")
    outcome = {"reason": words, "cause": ledger.LIMIT} if words else {}
    most = CONF.cdbp_blazar.max_waiting_entries
    with runtime.lock.held():
        if entries.count_waiting(record.project_id) < most:
            return entries.change(record, state=State.WAITING, busy_until=0, outcome=outcome)
    promising.refuse([record], outcome.get("cause", ledger.ROOM))
    raise exceptions.InvalidInput(
        f"{words or 'There is no room in its window.'} A project may have at most {most} entries "
        "waiting. Delete one, or try again later."
    )


def list_all(runtime: Runtime, project_id: str | None) -> list[dict[str, Any]]:
    _require_tables()
    return showing.shown(entries.of_project(project_id))


def get(runtime: Runtime, entry_id: str) -> dict[str, Any] | None:
    _require_tables()
    record = entries.get(entry_id) if entry_id.isascii() else None
    return next(iter(showing.shown([record])), None) if record else None


def delete(runtime: Runtime, entry_id: str) -> None:
    """Its lease goes too. It may be getting one at this moment."""
    _require_tables()
    for _ in range(_ATTEMPTS):
        if (record := entries.get(entry_id)) is None:
            return
        with contextlib.suppress(OvertakenError, exceptions.NotFound):
            if record.lease_id and leases.get(record.lease_id):
                deletion.delete_lease(runtime, record.lease_id)
                rounds.after_release(runtime)
            else:
                entries.delete(record)
            return
    raise ServiceBusy()


def _require_tables() -> None:
    if not tables.exist():
        raise NoTables("queue")

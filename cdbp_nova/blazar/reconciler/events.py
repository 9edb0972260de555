"""Running the events that are due, and finishing what a failure or a dead manager has left."""

import contextlib
import functools
from collections.abc import Iterable

from blazar import context, exceptions, status
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import claims, ledger
from cdbp_nova.blazar.errors import OvertakenError, logging_failure
from cdbp_nova.blazar.queue import rounds
from cdbp_nova.blazar.reconciler import ending, healing, starting
from cdbp_nova.blazar.repository import leases
from cdbp_nova.blazar.repository.records import BEFORE_END, END, LeaseRecord
from cdbp_nova.blazar.runtime import Runtime

LOG = log.getLogger(__name__)


def run_due(runtime: Runtime) -> None:
    _submit(runtime, leases.due(timeutils.utcnow_ts()), retrying=False)


def retry_unfinished(runtime: Runtime) -> None:
    _submit(runtime, leases.unfinished(), retrying=True)


def _submit(runtime: Runtime, lease_ids: Iterable[str], *, retrying: bool) -> None:
    for key in lease_ids:
        work = functools.partial(_advance, runtime, key, retrying=retrying)
        runtime.workers.submit(f"start or end lease {key}", work)


def _advance(runtime: Runtime, lease_id: str, *, retrying: bool) -> None:
    """Each step looks again under its claim, for another manager may have been faster."""
    with contextlib.suppress(OvertakenError, exceptions.NotFound):
        if (lease := leases.get(lease_id)) and claims.has_lapsed(lease):
            lease = _take_over(runtime, lease_id)
        if lease and starting.is_due(lease) and lease.status in status.lease.STABLE:
            starting.start(runtime, lease)
            lease = leases.get(lease_id)
        if lease is None or lease.status not in status.lease.STABLE:
            return
        if lease.event_is(END, status.event.ERROR):
            if not retrying:
                return
            ending.retry(runtime, lease)
        else:
            if _before_end_is_due(lease):
                _before_end(runtime, lease_id)
            if not _end_is_due(lease):
                return
            with runtime.claims.held(lease_id, status.lease.TERMINATING, _end_is_due) as lease:
                ending.end(runtime, lease)
        ledger.follow(lease_id)
        if ended := leases.get(lease_id):
            runtime.listeners.notify(ended, f"event.{END}")
        healing.serve_degraded(runtime)
        rounds.after_release(runtime)


def _end_is_due(lease: LeaseRecord) -> bool:
    return lease.is_due(END, timeutils.utcnow_ts())


def _before_end_is_due(lease: LeaseRecord) -> bool:
    untried = lease.started and lease.event_is(BEFORE_END, status.event.UNDONE)
    return untried and lease.is_due(BEFORE_END, timeutils.utcnow_ts())


def _before_end(runtime: Runtime, lease_id: str) -> None:
    """Blazar's own step, such as a snapshot, which is tried once and cannot stop the end."""
    with leases.locked(lease_id) as lease:
        if not (lease and lease.status in status.lease.STABLE and _before_end_is_due(lease)):
            return
        leases.set_event(lease_id, BEFORE_END, status.event.ERROR)
    with (
        logging_failure(f"run the step before the end of lease {lease_id}"),
        context.BlazarContext(),
    ):
        runtime.cloud.session.region()
        runtime.manager.before_end_lease(lease_id=lease_id, event_id=lease.events[BEFORE_END].id)
    runtime.listeners.notify(lease, f"event.{BEFORE_END}")


def _take_over(runtime: Runtime, lease_id: str) -> LeaseRecord | None:
    """Every change to the tables is one transaction, so they are wholly old or wholly new."""
    with leases.locked(lease_id) as lease:
        if not (lease and claims.has_lapsed(lease)):
            return lease
        LOG.warning("Lease %s was left %s by a manager that has stopped", lease_id, lease.status)
        over = lease.status in (
            status.lease.CREATING,
            status.lease.TERMINATING,
            status.lease.DELETING,
        )
        over |= _end_is_due(lease)
        if lease.status == status.lease.CREATING:
            # Nobody has been told that it exists. The sweep for orphans clears Nova.
            leases.destroy(lease_id)
        else:
            if over and not lease.event_is(END, status.event.DONE):
                leases.set_event(lease_id, END, status.event.ERROR, tried_at=lease.updated_at)
            leases.settle(lease_id)
    if over and not lease.event_is(END, status.event.DONE, status.event.ERROR):
        runtime.listeners.ended(lease)
    elif not over:
        healing.submit_mending(runtime, lease_id, has_drifted=True)
    return leases.get(lease_id)

"""Moving slots off hosts that cannot serve them, and marking the leases that lack something."""

import contextlib
import functools
from collections.abc import Collection, Iterable, Iterator

from blazar import status
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import timelines
from cdbp_nova.blazar.decision import Decision
from cdbp_nova.blazar.errors import OvertakenError, logging_failure
from cdbp_nova.blazar.reconciler import provision
from cdbp_nova.blazar.repository import allocations, leases
from cdbp_nova.blazar.repository.records import LeaseRecord, ReservationRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.reservations.healing import heal
from cdbp_nova.reservations.repack import Solver
from cdbp_nova.reservations.reservation import Moves
from cdbp_nova.reservations.timeline import Timeline

LOG = log.getLogger(__name__)


def serve_degraded(runtime: Runtime, solver: Solver | None = None) -> None:
    """After a host has failed or come back, and whenever room has come free. Never raises."""
    with logging_failure("mend the degraded leases"):
        if lease_ids := leases.ailing(timeutils.utcnow_ts()):
            runtime.timelines.refresh()
            heal_leases(runtime, lease_ids, runtime.timelines.read(), solver)


def heal_leases(
    runtime: Runtime, lease_ids: Iterable[str], timeline: Timeline, solver: Solver | None
) -> None:
    """In this order. Nova is told in the background, so that it cannot hold up the next lease."""
    for lease in _curable(lease_ids):
        with logging_failure(f"heal lease {lease.id}"):
            timeline = rehouse(runtime, lease, timeline, solver)
        submit_mending(runtime, lease.id, has_drifted=True)


def foresee(lease_ids: Iterable[str], timeline: Timeline, solver: Solver | None) -> Moves:
    """What ``heal_leases`` would move. Nothing is written."""
    moved: Moves = {}
    for lease in _curable(lease_ids):
        with logging_failure(f"foresee the healing of lease {lease.id}"):
            for record in (each for each in lease.unended if each.on_hosts):
                hosts = moved.get(record.id, record.host_ids)
                draft = _decide(lease, record, hosts, (), timeline, solver=solver, proposal=None)
                if draft and sorted(draft[record.id]) != sorted(hosts):
                    moves = timeline.differences(draft)
                    moved |= moves | {record.id: draft[record.id]}
                    timeline = timeline.after(moves)
    return moved


def _curable(lease_ids: Iterable[str]) -> Iterator[LeaseRecord]:
    """Each is read only when its turn comes, since an earlier one may displace it."""
    for lease in filter(None, map(leases.get, lease_ids)):
        if lease.status in status.lease.STABLE and lease.is_owed_room:
            yield lease


def submit_mending(runtime: Runtime, lease_id: str, *, has_drifted: bool) -> None:
    work = functools.partial(mend, runtime, lease_id, has_drifted=has_drifted)
    runtime.workers.submit(f"mend lease {lease_id}", work)


def rehouse(
    runtime: Runtime,
    lease: LeaseRecord,
    timeline: Timeline | None = None,
    solver: Solver | None = None,
    unusable: Collection[str] = (),
) -> Timeline:
    """Give its slots the best hosts that there are, in the tables. Returns the new timeline."""
    # A lease that is starting has no time to wait for one that is late.
    starting = lease.status == status.lease.STARTING
    claimed, patience = (lease.id, 0) if starting else (None, timelines.SECONDS_TO_END)
    timeline = timeline or runtime.timelines.read(lease.start, lease.end, claimed, patience)
    for record in (each for each in lease.unended if each.on_hosts):
        rule = functools.partial(_decide, lease, record, record.host_ids, unusable)
        draft = rule(timeline, solver=solver, proposal=None)
        if draft is None or sorted(draft[record.id]) == sorted(record.host_ids):
            continue
        decision = Decision(
            runtime, rule, [record.id], (lease.start, lease.end), claimed, patience, draft
        )
        with contextlib.suppress(OvertakenError):
            decision.commit(functools.partial(_write, lease, record))
            LOG.warning("Reservation %s has moved to other hosts", record.id)
            runtime.listeners.moved(decision.displaced | {record.id: record.host_ids})
            moves = timeline.differences(decision.moves or {})
            timeline = timeline.after(moves)
    return timeline


def _decide(
    lease: LeaseRecord,
    record: ReservationRecord,
    hosts: tuple[str, ...],
    unusable: Collection[str],
    timeline: Timeline,
    /,
    *,
    solver: Solver | None,
    proposal: Moves | None,
) -> Moves | None:
    owed = timelines.requested(record.id, record.columns, lease.start, lease.end)
    held = timeline.reservations.get(record.id)
    if held and held.overdue:
        return None
    owed = owed._replace(hosts=hosts, movable=bool(held and held.movable))
    return heal(timeline, owed, solver, proposal, unusable)


def _write(lease: LeaseRecord, record: ReservationRecord, timeline: Timeline, hosts: Moves) -> None:
    with leases.locked(lease.id) as now:
        same = now and (now.status, now.start, now.end) == (lease.status, lease.start, lease.end)
        current = [each for each in now.reservations if each.id == record.id] if now else []
        if not (now and same and current[0].terms == record.terms):
            raise OvertakenError(f"lease {lease.id} has changed")
        if sorted(hosts[record.id]) == sorted(record.host_ids):
            raise OvertakenError("the room has been taken")
        allocations.write(hosts)
        # Until Nova has been told, it lacks them.
        if record.status == status.reservation.ACTIVE:
            leases.mark(now, {record.id, *now.marked}, changed=[record.id])


def mend(runtime: Runtime, lease_id: str, *, has_drifted: bool) -> None:
    """Bring Nova to what the tables say of a lease that is neither starting nor ending.

    If that fails, the lease is marked, provided that it ``has_drifted``.
    """
    for last_try in (False, True):
        lease, now = leases.get(lease_id), timeutils.utcnow_ts()
        if not (
            lease and lease.status in status.lease.STABLE and lease.is_owed_room and now < lease.end
        ):
            return
        lacking = {each.id for each in lease.unended if each.lacks_slots}
        if not lease.started and lease.start <= now:  # Its start sees to the rest.
            leases.mark(lease, lacking | lease.marked)
            return
        check = functools.partial(_require_unchanged, lease)
        cloud = runtime.cloud.guarded(check)
        try:
            refused = provision.provide(
                runtime, cloud, lease, running=lease.started, with_addresses=has_drifted
            )
            check()
        except OvertakenError:
            continue
        except Exception:
            untold = {each.id for each in lease.unended} if has_drifted and lease.started else set()
            leases.mark(lease, lacking | untold)
            raise
        leases.mark(lease, lacking | refused.keys())
        unusable = working_hosts_among(lease, refused)
        if last_try or not unusable:
            return
        runtime.timelines.refresh()
        rehouse(runtime, lease, unusable=unusable)


def working_hosts_among(lease: LeaseRecord, refused: dict[str, set[str]]) -> set[str]:
    return {
        h.id
        for r in lease.unended
        for h in r.slots
        if h.reservable and h.id in refused.get(r.id, ())
    }


def _require_unchanged(lease: LeaseRecord) -> None:
    """Nobody has claimed this lease, so its end or an update may begin at any moment."""
    now = leases.get(lease.id)
    if now is None or now.terms != lease.terms:
        raise OvertakenError(f"lease {lease.id} has changed")

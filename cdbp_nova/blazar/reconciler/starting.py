"""The start of a lease. Until it succeeds the lease stays ``PENDING``, and it is tried again."""

from blazar import status
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import repository
from cdbp_nova.blazar.reconciler import healing, other_plugins, provision
from cdbp_nova.blazar.repository import allocations, leases
from cdbp_nova.blazar.repository.records import START, LeaseRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.workers import wait_until
from cdbp_nova.reservations.usage import Usage

LOG = log.getLogger(__name__)

SECONDS_FOR_PREDECESSORS = 30
"""How long a start waits for the ends on its hosts, before it looks for other hosts."""


def is_due(lease: LeaseRecord) -> bool:
    now = timeutils.utcnow_ts()
    return lease.is_due(START, now) and now < lease.end and lease.is_owed_room


def start(runtime: Runtime, lease: LeaseRecord) -> None:
    wait_until(lambda: _predecessors(lease) <= allocations.failed_ends(), SECONDS_FOR_PREDECESSORS)
    with runtime.claims.held(lease.id, status.lease.STARTING, is_due):
        try:
            started = _provide(runtime, lease.id)
        except Exception:
            leases.mark(lease := _read(lease.id), {each.id for each in lease.unended})
            raise
    if started and (now := leases.get(lease.id)):
        runtime.listeners.notify(now, f"event.{START}")


def _predecessors(lease: LeaseRecord) -> set[str]:
    hosts = {host for each in lease.reservations for host in each.host_ids}
    return allocations.overdue_on(hosts, timeutils.utcnow_ts())


def _read(lease_id: str) -> LeaseRecord:
    lease = leases.get(lease_id)
    assert lease, "a lease that is claimed cannot be deleted"
    return lease


def _provide(runtime: Runtime, lease_id: str) -> bool:
    lease = _read(lease_id)
    if _predecessors(lease):
        runtime.timelines.refresh()
        healing.rehouse(runtime, lease)
        if _is_crowded_out(runtime, lease := _read(lease_id)):
            return _wait(lease)
    refused = provision.provide(runtime, runtime.cloud, lease, running=True)
    if unusable := healing.working_hosts_among(lease, refused):
        runtime.timelines.refresh()
        healing.rehouse(runtime, lease, unusable=unusable)
        refused = provision.provide(runtime, runtime.cloud, lease := _read(lease_id), running=True)
        working = {h.id for each in lease.unended for h in each.slots if h.reservable}
        if all(working.intersection(r.host_ids) <= refused.get(r.id, set()) for r in lease.unended):
            return _wait(lease)
    other_plugins.start(runtime, lease)
    with repository.transaction():
        leases.mark(lease, {each.id for each in lease.unended if each.lacks_slots} | refused.keys())
        leases.set_reservations(
            [each.id for each in lease.unended], status=status.reservation.ACTIVE
        )
        leases.set_event(lease_id, START, status.event.DONE)
    return True


def _is_crowded_out(runtime: Runtime, lease: LeaseRecord) -> bool:
    """Whether the leases that are late leave no room for any of its VMs."""
    timeline = runtime.timelines.read(lease.start, lease.end, lease.id, seconds_to_end=0)
    late = Usage(timeline.only(lambda each: each.overdue))
    own = [r for r in timeline.reservations.values() if r.lease_id == lease.id and not r.stand_in]
    return not any(late.room(each, timeline.pool[host]) for each in own for host in each.hosts)


def _wait(lease: LeaseRecord) -> bool:
    if not lease.marked:
        LOG.warning(
            "Lease %s waits, since its hosts are not free and no others have room", lease.id
        )
    leases.mark(lease, {each.id for each in lease.unended})
    return False

"""Watching what running leases use, and taking back those that have had no VM for too long.

It deletes no VM. The room is closed first and the services are asked again, so a boot that races
either wins or is refused. If a service does not answer, nothing is taken.
"""

import collections
import contextlib
import functools
import math
from typing import Any

from blazar import exceptions, status
from blazar.config import CONF
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import ledger, notices, repository, schema
from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.errors import OvertakenError, logging_failure
from cdbp_nova.blazar.notices import Event
from cdbp_nova.blazar.reconciler import events, healing, servers
from cdbp_nova.blazar.repository import leases, outbox, tables, uses
from cdbp_nova.blazar.repository.records import START, LeaseRecord
from cdbp_nova.blazar.repository.uses import UseRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.common.throttle import Throttle
from cdbp_nova.reservations.fair_share import LATELY, share_of
from cdbp_nova.reservations.reclaiming import Idleness
from cdbp_nova.reservations.repack import PooledHosts
from cdbp_nova.reservations.reservation import Reservation
from cdbp_nova.reservations.rooms import MINUTE
from cdbp_nova.rules.blazar import FLOATING_IP, blazar_date, spelled
from cdbp_nova.sources.protocols import names_maintenance

LOG = log.getLogger(__name__)

_CLOSED = "reclaiming"
"""As an aggregate's owner, it keeps BlazarFilter from offering the hosts to the lease's project."""
_throttle = Throttle(LOG, math.inf)


def watch(runtime: Runtime) -> None:
    """It also keeps the record by which the queue tells what each project has lately had."""
    if not tables.exist():
        if CONF.cdbp_blazar.reclaim_after:
            _throttle.warn("tables", "Nothing is reclaimed until you run: %s", schema.HOW_TO_MAKE)
        return
    now = timeutils.utcnow_ts()
    running, timeline = leases.running(now), runtime.timelines.read(now, now + 1)
    if runtime.timelines.reader.has_read:
        with logging_failure("enter the leases' use in the ledger"):
            ledger.note_use(timeline, int(now))
    held = collections.defaultdict[str | None, list[Reservation]](list)
    for each in timeline.reservations.values():
        held[None if each.stand_in else each.lease_id].append(each)
    pooled, known = PooledHosts(timeline), uses.of_leases(running)
    shares = {key: share_of(pooled, held[key]) for key in running}
    new = filter(None, map(leases.get, running.keys() - known.keys()))
    uses.create([_first_use(lease, shares[lease.id], now) for lease in new if lease.started])
    for key in (key for key, use in known.items() if shares[key] > use.share + 1e-9):
        uses.write([key], share=shares[key])
    uses.write(running, seen_at=now)
    with_vms = {key for key in running if any(timeline.vms.get(r.id) for r in held[key])}
    # A lease that lacks slots may be unused for that very reason.
    uses.note_use(with_vms.union(leases.ailing(now)), now)
    uses.forget(now - LATELY, keeping=leases.unfinished())
    # The second half of the time begins only once the warning has gone.
    uses.postpone_warnings(outbox.waiting(Event.WARNING), now)
    for use in uses.of_leases(running.keys() - with_vms).values():
        if _is_due(use, now):
            work = functools.partial(_consider, runtime, use.lease_id)
            runtime.workers.submit(f"look at the unused lease {use.lease_id}", work)


def _first_use(lease: LeaseRecord, share: float, now: float) -> UseRecord:
    began = int(max(lease.start, lease.events[START].updated_at))
    return UseRecord(lease.id, lease.project_id, share, int(lease.start), now, began)


def _is_due(use: UseRecord, now: float) -> bool:
    options = CONF.cdbp_blazar
    if not options.reclaim_after or use.project_id in options.reclaim_exempt_projects:
        return False
    after = options.reclaim_after * MINUTE
    if options.reclaim_report_only:
        return use.reported_at is None and use.idle_since + after <= now
    return Idleness(use.idle_since, use.warned_at).next_step_at(after) <= now


def _is_spared(lease: LeaseRecord) -> bool:
    """A maintenance window, or a lease with something of whose use we cannot tell."""
    on_hosts = [each for each in lease.unended if each.on_hosts]
    if any(not each.on_hosts and each.resource_type != FLOATING_IP for each in lease.unended):
        return True
    whole = any(each.whole_hosts for each in on_hosts)
    return not on_hosts or (whole and names_maintenance(lease.document["name"]))


def _consider(runtime: Runtime, lease_id: str) -> None:
    lease, use = leases.get(lease_id), uses.of_leases([lease_id]).get(lease_id)
    now, options = timeutils.utcnow_ts(), CONF.cdbp_blazar
    if not (lease and use and lease.status == status.lease.ACTIVE and _is_due(use, now)):
        return
    if _is_spared(lease) or _notes_a_use(runtime.cloud, lease, use):
        return
    if options.reclaim_report_only:
        _tell(Event.UNUSED, lease, use, reported_at=now)
    elif use.warned_at is None:
        _tell(Event.WARNING, lease, use, warned_at=now)
    else:
        _take_back(runtime, lease, use)
    notices.deliver(runtime)


def _tell(event: Event, lease: LeaseRecord, use: UseRecord, **mark: float) -> None:
    """Raises ``OvertakenError`` if the lease has been used, or another manager has told."""
    after, now = CONF.cdbp_blazar.reclaim_after * MINUTE, timeutils.utcnow_ts()
    due = Idleness(use.idle_since, now).next_step_at(after) if event is Event.WARNING else now
    facts: dict[str, Any] = {n: lease.document[n] for n in ("name", "project_id", "user_id")}
    facts |= {"lease_id": lease.id, "idle_since": spelled(use.idle_since)}
    facts |= {"start_date": spelled(lease.start), "reclaim_date": spelled(due)}
    facts["end_date"] = spelled(mark.get("reclaimed_at", lease.end))
    with repository.transaction():
        if not uses.mark(use, **mark):
            raise OvertakenError(f"lease {lease.id} has been used, or seen to")
        notices.post(event, lease.id, facts, by_mail=event is not Event.UNUSED)
    LOG.warning(
        "Lease %s of project %s has had no VM since %s: %s",
        *(lease.id, lease.project_id, facts["idle_since"], _DONE[event]),
    )


_DONE = {
    Event.UNUSED: "it is unused, and would be reclaimed without reclaim_report_only",
    Event.WARNING: "its tenant is warned",
    Event.RECLAIMED: "it is reclaimed",
}


def _notes_a_use(cloud: Cloud, lease: LeaseRecord, use: UseRecord) -> bool:
    """Nova also knows of VMs that are shelved or being built, or have come and gone unseen."""
    now = timeutils.utcnow_ts()
    if servers.cells_are_down(cloud):
        raise ServiceError("a cell is down, so it cannot be told which leases are unused")
    found = servers.having_used(cloud, lease, use.idle_since)
    last = max((each.updated if each.is_deleted else now for each in found), default=0)
    held = (each for r in lease.unended for each in r.addresses)
    addresses = (cloud.neutron.floating_ip(each.network_id, each.address) for each in held)
    if any(servers.on_slots(cloud, r) for r in lease.unended) or any(
        each and each.get("port_id") for each in addresses
    ):
        last = now
    uses.note_use([lease.id], last)
    return last > use.idle_since


def _take_back(runtime: Runtime, lease: LeaseRecord, use: UseRecord) -> None:
    """If the manager dies under this claim, the lease gets back what has been closed."""
    cloud, end = runtime.cloud, timeutils.utcnow_ts() // MINUTE * MINUTE

    def is_unchanged(now: LeaseRecord | None) -> bool:
        return now is not None and (now.terms[1:], now.end) == (lease.terms[1:], lease.end)

    if not lease.start < end < lease.end or servers.unscheduled(cloud, lease):
        return
    try:
        with (
            contextlib.suppress(OvertakenError, exceptions.NotFound),
            runtime.claims.held(lease.id, status.lease.UPDATING, is_unchanged),
        ):
            _close(cloud, lease)
            if servers.unscheduled(cloud, lease) or _notes_a_use(cloud, lease, use):
                return
            with leases.locked(lease.id) as now:
                if not (now and now.status == status.lease.UPDATING and is_unchanged(now)):
                    return
                leases.set_dates(lease.id, lease.start, end)
                _tell(Event.RECLAIMED, lease, use, reclaimed_at=end)
            old, held = lease.document, runtime.listeners.allocations(lease)
            rows, new = old["reservations"], {**old, "end_date": blazar_date(end)}
            runtime.listeners.enforce("check_update", old, new, held, held, rows, rows)
    finally:
        with logging_failure(f"open lease {lease.id} again"):
            healing.mend(runtime, lease.id, has_drifted=True)
    events.run_due(runtime)


def _close(cloud: Cloud, lease: LeaseRecord) -> None:
    pools = Pools(cloud.nova.aggregates())
    for each in (each for each in lease.unended if each.on_hosts):
        if not each.whole_hosts:
            cloud.nova.set_access(each.id, lease.project_id, allowed=False)
            for node in sorted({host.node for host in each.slots}):
                cloud.placement.withdraw(node, each.id)
        elif aggregate := pools.by_name.get(each.id):
            cloud.nova.set_metadata(aggregate, {CONF.nova.blazar_owner: _CLOSED})

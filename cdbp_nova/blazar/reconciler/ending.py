"""The end of a lease. If it fails, the lease shows ``ERROR`` until a later try succeeds."""

from blazar import status
from blazar.manager.exceptions import ServerDeletionTimeout
from oslo_utils import timeutils

from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.cloud.nova import UNKNOWN
from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.reconciler import addresses, belongings, other_plugins, servers, slots
from cdbp_nova.blazar.reconciler.provision import nodes_with_slots
from cdbp_nova.blazar.repository import allocations, entries, hosts, leases, uses
from cdbp_nova.blazar.repository.records import (
    BEFORE_END,
    END,
    START,
    LeaseRecord,
    ReservationRecord,
)
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.workers import wait_until
from cdbp_nova.rules.blazar import FLOATING_IP

SECONDS_TO_RETRY = 5
"""What a later try waits for servers to go, and any try for their allocations."""
_SECONDS_UNTIL_GIVEN_UP = 86400
"""An end that nobody has tried for so long was given up by the stock plugins. Its tenant may have
come to rely on the servers, so it deletes none, and is finished once they are gone."""


def end(runtime: Runtime, lease: LeaseRecord) -> None:
    """The first try, or a deletion. The caller has claimed the lease."""
    if lease.event_is(END, status.event.UNDONE):
        runtime.listeners.ended(lease)
    try:
        _tear_down(runtime, lease, servers.SECONDS_TO_DELETE, only_look=False)
    except Exception:
        leases.set_event(lease.id, END, status.event.ERROR)
        raise


def retry(runtime: Runtime, lease: LeaseRecord) -> None:
    """It needs no claim, since nothing can bring such a lease back."""
    given_up = lease.events[END].updated_at + _SECONDS_UNTIL_GIVEN_UP < timeutils.utcnow_ts()
    with leases.locked(lease.id) as now:
        if not (now and now.event_is(END, status.event.ERROR)):
            return
        if not given_up:
            leases.set_event(lease.id, END, status.event.ERROR)
    _tear_down(runtime, lease, SECONDS_TO_RETRY, only_look=given_up)


def _tear_down(runtime: Runtime, lease: LeaseRecord, seconds: float, *, only_look: bool) -> None:
    """Each reservation goes as far as it can, whatever becomes of the others."""
    cloud, failures = runtime.cloud, []
    occupied: set[str] = set()
    blind, pools = False, Pools()
    if on_hosts := [each for each in lease.unended if each.on_hosts]:
        for each in (each for each in on_hosts if not each.whole_hosts):
            cloud.nova.set_access(each.id, lease.project_id, allowed=False)
        # One that was reclaimed had no VM. If one has slipped in, the end waits for it to go.
        if not uses.was_reclaimed(lease.id, lease.end):
            occupied = servers.delete_own(cloud, lease, seconds, only_look=only_look)
        begun = lease.started or lease.start <= timeutils.utcnow_ts()
        blind = (
            begun
            and servers.cells_are_down(cloud)
            and servers.has_unseen_servers(cloud, lease.project_id)
        )
        pools = Pools(cloud.nova.aggregates())
    for each in lease.unended:
        try:
            if each.id in occupied:
                raise ServerDeletionTimeout()
            _end_reservation(runtime, lease, each, pools, blind=blind)
        except Exception as error:
            failures.append(error)
    if failures:
        raise failures[0]
    with leases.locked(lease.id) as now:
        for kind in (START, BEFORE_END, END):
            leases.set_event(lease.id, kind, status.event.DONE)
        if now and now.status in status.lease.STABLE:  # Otherwise its claim sees to that.
            leases.settle(lease.id)


def _end_reservation(
    runtime: Runtime,
    lease: LeaseRecord,
    reservation: ReservationRecord,
    pools: Pools,
    *,
    blind: bool,
) -> None:
    cloud = runtime.cloud
    if reservation.whole_hosts:
        _vacate_whole_hosts(cloud, lease, reservation, pools)
    elif reservation.on_hosts:
        _vacate_slots(runtime, lease, reservation, pools)
        if blind:  # Such a server may be shelved, and then has no allocation.
            raise ServiceError("the project has servers in a cell that is down")
    elif reservation.resource_type == FLOATING_IP:
        addresses.withdraw(cloud, lease, reservation)
    else:
        other_plugins.end(runtime, lease, reservation)
    if reservation.on_hosts:
        booted = reservation.whole_hosts and entries.boots_in(lease.id)
        belongings.remove(cloud, reservation.id, pools, reservation, spreads_servers=booted)
    leases.set_reservations([reservation.id], status=status.reservation.DELETED)


def _vacate_whole_hosts(
    cloud: Cloud, lease: LeaseRecord, reservation: ReservationRecord, pools: Pools
) -> None:
    """Another project's server keeps its host in the aggregate, and so out of any sale."""
    services = set(pools.hosts_of(reservation.id))
    if lease.started:
        services.update(host.service for host in reservation.slots)
    busy = {
        s for s in sorted(services) if not slots.leave_whole_host(cloud, reservation.id, s, pools)
    }
    allocations.release(
        reservation.id, [host.id for host in reservation.slots if host.service in busy]
    )
    if busy:
        raise ServerDeletionTimeout(
            "A host of the lease has a server that its end may not delete, such as another "
            "project's. The lease ends once that has gone."
        )


def _vacate_slots(
    runtime: Runtime, lease: LeaseRecord, reservation: ReservationRecord, pools: Pools
) -> None:
    """Placement knows of a VM also where Nova's list leaves it out."""
    cloud, key = runtime.cloud, reservation.id
    services = pools.hosts_of(key)
    records = (*(reservation.slots if lease.started else ()), *hosts.enrolled(services))
    for node in sorted({*(host.node for host in records), *nodes_with_slots(runtime, key)}):

        def settled(node: str = node) -> bool:
            """An allocation outlives its server by a moment, or for good if Nova has lost it."""
            found = [cloud.nova.server(uuid) for uuid in cloud.placement.withdraw(node, key)]
            for server in filter(None, found):
                if server.status == UNKNOWN:
                    raise ServiceError(f"the cell of server {server.id} is down")
                if server.status != "SOFT_DELETED" and servers.is_of(
                    server, lease, reservation, pools
                ):
                    raise ServerDeletionTimeout()
            return None not in found

        wait_until(settled, SECONDS_TO_RETRY)
    for service in services:
        cloud.nova.remove_host(pools.by_name[key], service)
    allocations.release(key)

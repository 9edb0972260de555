"""Giving a reservation the hosts that the tables name, and taking any other away."""

import collections
from collections.abc import Collection, Iterable

from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.blazar.reconciler import servers
from cdbp_nova.blazar.repository import hosts
from cdbp_nova.blazar.repository.records import HostRecord, ReservationRecord


def provide(cloud: Cloud, reservation: ReservationRecord, pools: Pools) -> set[str]:
    """Returns the ids of the hosts that it cannot have: not yet left, or unknown to Nova."""
    key, whole = reservation.id, reservation.whole_hosts
    aggregate, refused = pools.by_name[key], set()
    for host, count in collections.Counter(reservation.slots).items():
        joined = host.service in aggregate["hosts"] or (
            not pools.is_taken(host.service, key, whole_host=whole)
            # A failed host would only hold the others up. It joins when it is back.
            and host.reservable
            and (not whole or servers.evict_preemptibles(cloud, host.service))
            and cloud.nova.add_host(aggregate, host.service)
        )
        # A whole host leaves the free pool second, so that it is never open to unreserved VMs.
        if joined and whole and pools.free:
            cloud.nova.remove_host(pools.free, host.service)
        if not (joined and (whole or cloud.placement.offer(host.node, key, count))):
            refused.add(host.id)
    return refused


def withdraw(
    cloud: Cloud,
    reservation_id: str,
    pools: Pools,
    keeping: Iterable[HostRecord],
    nodes: Collection[str],
) -> None:
    """From the hosts that it is not ``keeping``. One with VMs stays in the aggregate for those.

    ``nodes`` are further hypervisors on which it may have an inventory.
    """
    kept = set(keeping)
    services = set(pools.hosts_of(reservation_id)) - {host.service for host in kept}
    if reservation_id in pools.of_whole_hosts:
        for service in services:
            leave_whole_host(cloud, reservation_id, service, pools)
        return
    others = hosts.enrolled(services) if services else []
    surplus = {*nodes, *(host.node for host in others)} - {host.node for host in kept}
    busy = {node for node in surplus if cloud.placement.withdraw(node, reservation_id)}
    for service in services - {host.service for host in others if host.node in busy}:
        cloud.nova.remove_host(pools.by_name[reservation_id], service)


def leave_whole_host(cloud: Cloud, reservation_id: str, service: str, pools: Pools) -> bool:
    """Back to the free pool, unless it has a server: Nova would refuse, and it is not free."""
    aggregate = pools.by_name.get(reservation_id)
    if aggregate and service in aggregate["hosts"] and cloud.nova.servers(host=service):
        return False
    taken = pools.is_taken(service, reservation_id, whole_host=False)
    if pools.free and not taken and hosts.enrolled([service]):
        cloud.nova.add_host(pools.free, service)
    return not aggregate or cloud.nova.remove_host(aggregate, service)

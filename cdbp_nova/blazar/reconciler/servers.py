"""The only code that deletes servers, for two reasons alone.

A lease's end deletes the servers that its own project runs in it. A whole-host lease's start evicts
preemptible ones. A server that cannot be seen is not deleted, and is not taken to be gone.
"""

import collections

from oslo_log import log

from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.cloud.nova import UNKNOWN, Server
from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.errors import logging_failure
from cdbp_nova.blazar.reconciler.belongings import NAME_PREFIX
from cdbp_nova.blazar.repository import hosts
from cdbp_nova.blazar.repository.records import HostRecord, LeaseRecord, ReservationRecord
from cdbp_nova.blazar.workers import wait_until

LOG = log.getLogger(__name__)

SECONDS_TO_DELETE = 600
"""As long as Blazar waits."""
SECONDS_TO_EVICT = 60


def is_of(server: Server, lease: LeaseRecord, reservation: ReservationRecord, pools: Pools) -> bool:
    """A reserved flavor tells whose a server is. Any other is the whole-host reservation's."""
    if server.project_id != lease.project_id:
        return False
    if server.flavor_name.startswith(NAME_PREFIX):
        return server.flavor_name == NAME_PREFIX + reservation.id
    return reservation.whole_hosts and server.host in pools.hosts_of(reservation.id)


def on_slots(cloud: Cloud, reservation: ReservationRecord) -> collections.Counter[HostRecord]:
    """By host, the VMs that Placement has in its slots. On a whole host, anybody's count."""
    key = None if reservation.whole_hosts else reservation.id
    counts = {
        host: len(cloud.placement.consumers(host.node, key)) for host in set(reservation.slots)
    }
    return +collections.Counter(counts)


def having_used(cloud: Cloud, lease: LeaseRecord, since: float) -> list[Server]:
    """The servers that are in the lease, in any state, and those that have left it since then."""
    nova, project_id, found = cloud.nova, lease.project_id, []
    if names := {NAME_PREFIX + r.id for r in lease.unended if r.on_hosts and not r.whole_hosts}:
        listed = (
            *nova.servers(project_id=project_id),
            *nova.servers_changed(since, project_id=project_id),
        )
        found += [each for each in listed if each.flavor_name in names]
    for service in sorted({h.service for r in lease.unended if r.whole_hosts for h in r.slots}):
        found += [*nova.servers(host=service), *nova.servers_changed(since, host=service)]
    return found


def unscheduled(cloud: Cloud, lease: LeaseRecord) -> bool:
    """Whether a server is being built that may yet go to one of the lease's whole hosts."""
    whole = [each.id for each in lease.unended if each.whole_hosts]
    building = [s for s in cloud.nova.servers(status="BUILD") if not s.host] if whole else []
    pools = Pools(cloud.nova.aggregates() if building else ())
    guests = {key for each in whole for key in pools.by_name.get(each, {}).get("metadata", ())}
    return any(each.project_id in {lease.project_id, *guests} for each in building)


def delete_own(cloud: Cloud, lease: LeaseRecord, seconds: float, *, only_look: bool) -> set[str]:
    """Returns the ids of the reservations that still have servers after waiting that long."""
    asked: set[str] = set()
    left: set[str] = set()

    def all_gone() -> bool:
        # Nova finds nothing for a flavor that has been deleted, so this asks by project.
        servers = cloud.nova.servers(project_id=lease.project_id)
        # The aggregates are read second. A host that is still in one was in it a moment ago too.
        whole = servers and any(each.whole_hosts for each in lease.unended)
        pools = Pools(cloud.nova.aggregates() if whole else ())
        own = {s.id: r.id for r in lease.unended for s in servers if is_of(s, lease, r, pools)}
        # A deletion that has failed in Nova is asked for again.
        asked.intersection_update(server.id for server in servers if server.being_deleted)
        for server_id in () if only_look else own.keys() - asked:
            LOG.info("Deleting server %s, since lease %s ends", server_id, lease.id)
            with logging_failure(f"delete server {server_id}"):
                cloud.nova.delete_server(server_id)
                asked.add(server_id)
        left.clear()
        left.update(own.values())
        return not own

    if not all_gone() and not only_look:
        wait_until(all_gone, seconds)
    return left


def evict_preemptibles(cloud: Cloud, service: str) -> bool:
    """Whether the host is empty afterwards. If any other server is there, nobody is evicted."""
    servers = cloud.nova.servers(host=service)
    if not all(server.preemptible for server in servers):
        return False
    for server in servers:
        LOG.info("Evicting preemptible server %s from %s", server.id, service)
        cloud.nova.delete_server(server.id)
    return not servers or wait_until(lambda: not cloud.nova.servers(host=service), SECONDS_TO_EVICT)


def cells_are_down(cloud: Cloud) -> bool:
    """Raises ``ServiceError`` if this Nova has none of Blazar's hosts, and so is another."""
    services, ours = cloud.nova.services(), {host.service for host in hosts.enrolled()}
    if ours and ours.isdisjoint(services):
        raise ServiceError("this Nova has none of Blazar's hosts. Check os_region_name")
    return UNKNOWN in services.values()


def has_unseen_servers(cloud: Cloud, project_id: str) -> bool:
    """Whether the project has servers in a cell that is down."""
    return any(s.status == UNKNOWN and s.project_id == project_id for s in cloud.nova.servers())

"""Giving a lease all that it is owed at this point of its life."""

from collections.abc import Collection

from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.blazar.errors import logging_failure
from cdbp_nova.blazar.reconciler import addresses, belongings, slots
from cdbp_nova.blazar.repository.records import LeaseRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.rules.blazar import FLOATING_IP


def provide(
    runtime: Runtime,
    cloud: Cloud,
    lease: LeaseRecord,
    *,
    running: bool,
    with_addresses: bool = True,
) -> dict[str, set[str]]:
    """Returns, by reservation, the hosts or floating IPs that it cannot have at present."""
    pools, refused = Pools(cloud.nova.aggregates()), {}
    for each in lease.unended:
        if each.resource_type == FLOATING_IP and running and with_addresses:
            refused[each.id] = addresses.provide(cloud, lease, each)
        if not each.on_hosts:
            continue
        belongings.prepare(cloud, lease, each, pools)
        # A former host may be beyond reach, and the tenant needs the new ones all the more.
        with logging_failure(f"take the former hosts from reservation {each.id}"):
            slots.withdraw(
                cloud,
                each.id,
                pools,
                each.slots if running else (),
                nodes_with_slots(runtime, each.id),
            )
        if running:
            refused[each.id] = slots.provide(cloud, each, pools)
        if not each.whole_hosts:
            cloud.nova.set_access(each.id, lease.project_id, allowed=running)
    return {key: things for key, things in refused.items() if things}


def nodes_with_slots(runtime: Runtime, reservation_id: str) -> Collection[str]:
    """As of the last reading of Placement."""
    trees = runtime.timelines.reader.last.trees.values()
    return [tree.name for tree in trees if reservation_id in tree.slots]

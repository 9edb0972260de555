"""An administrator's changes to one of Blazar's hosts."""

from collections.abc import Callable, Mapping
from typing import Any

from blazar.exceptions import InvalidInput
from blazar.manager import exceptions
from oslo_utils import timeutils

from cdbp_nova.blazar import repository
from cdbp_nova.blazar.cloud.nova import UNKNOWN
from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.blazar.repository import allocations, hosts, leases
from cdbp_nova.blazar.repository.records import HOST_PROPERTIES, ReservationRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE
from cdbp_nova.rules.properties import HOST_COLUMNS, conditions


def create_host(runtime: Runtime, stock: Callable[..., Any], host_values: Mapping[str, Any]) -> Any:
    _check_names(host_values.keys() - {"id", "trust_id"})
    runtime.cloud.session.region()
    return stock(host_values)


def update_host(runtime: Runtime, stock: Callable[..., Any], host_id: str, values: Any) -> Any:
    """Refuse with 409 if a lease on the host was admitted for a capability that would change."""
    old = hosts.properties().get(host_id, {})
    # One that hides a column already may still be removed.
    _check_names({name for name, value in (values or {}).items() if value is not None})
    changed = {
        name for name in old.keys() & (values or {}).keys() if str(values[name]) != old[name]
    }
    with runtime.lock.held():
        if needed := sorted(changed & _capabilities_in_use(host_id) - HOST_COLUMNS):
            raise exceptions.CantAddExtraCapability(host=host_id, keys=needed)
        return stock(host_id, values)


def _check_names(names: set[str]) -> None:
    if taken := sorted(name for name in names if name.lower() in HOST_COLUMNS):
        raise InvalidInput(
            f"A capability cannot have the name of a host's own field: {', '.join(taken)}."
        )


def _reservations_on(host_id: str) -> list[ReservationRecord]:
    held = filter(None, map(leases.get, allocations.leases_on(host_id)))
    now = timeutils.utcnow_ts()
    return [
        r for each in held if now < each.end for r in each.reservations if host_id in r.host_ids
    ]


def _capabilities_in_use(host_id: str) -> set[str]:
    # A flavor's reservation keeps the flavor where the others keep their properties.
    rows = (r.columns for r in _reservations_on(host_id) if r.resource_type != FLAVOR_INSTANCE)
    return {
        c.key for row in rows for name in HOST_PROPERTIES for c in conditions(row.get(name) or "")
    }


def delete_host(runtime: Runtime, host_id: str) -> None:
    """Slots that wait for a failed host do not keep it in Blazar. They are sought elsewhere."""
    cloud = runtime.cloud
    host = next((each for each in hosts.enrolled() if each.id == host_id), None)
    if host is None:
        raise exceptions.HostNotFound(host=host_id)
    state = cloud.nova.services().get(host.service)
    in_nova = state is not None

    def release_waiting_slots() -> None:
        held = filter(None, map(leases.get, allocations.leases_on(host_id)))
        for lease in held:
            if in_nova and (host.reservable or not lease.is_owed_room):
                raise exceptions.CantDeleteHost(host=host_id, msg="The host is reserved.")
            losing = [each for each in lease.reservations if host_id in each.host_ids]
            allocations.write({r.id: [h for h in r.host_ids if h != host_id] for r in losing})
            leases.mark(lease, {r.id for r in lease.reservations if r in losing or r.lacks_slots})

    if host.reservable and in_nova and allocations.leases_on(host_id):
        raise exceptions.CantDeleteHost(host=host_id, msg="The host is reserved.")
    if state == UNKNOWN:
        raise exceptions.CantDeleteHost(host=host_id, msg="Its cell does not answer.")
    if in_nova and (servers := cloud.nova.servers(node=host.node)):
        raise exceptions.HostHavingServers(host=host.node, servers=[each.id for each in servers])
    pools = Pools(cloud.nova.aggregates())
    cloud.placement.delete_slots_provider(host.node)
    with runtime.lock.held(), repository.transaction():
        release_waiting_slots()
        hosts.destroy(host_id)
    # The free pool keeps unreserved VMs off the host, so it leaves that last.
    if not hosts.enrolled([host.service]):
        for aggregate in filter(None, (*pools.of_reservations.values(), pools.free)):
            cloud.nova.remove_host(aggregate, host.service)

"""Bringing Nova, Placement and Neutron in line with Blazar's tables. Each step may be repeated."""

import collections
import contextlib
import functools
from collections.abc import Collection, Mapping
from typing import Any

from blazar import status
from blazar.db import api as db_api
from blazar.plugins.instances import instance_plugin
from blazar.utils.openstack import neutron, nova
from novaclient import exceptions as nova_exceptions

from cdbp_nova.model import UnavailableError
from cdbp_nova.rules.blazar import PHYSICAL_HOST, VIRTUAL_INSTANCE
from cdbp_nova.rules.demand import RESERVATION_CLASS_PREFIX
from cdbp_nova.sources.cloud.providers import BLAZAR_PREFIX


@functools.cache
def _stock() -> Any:
    return without_healing(instance_plugin.VirtualInstancePlugin())


def without_healing(plugin: Any) -> Any:
    """A stock plugin joins the monitor when it is built, and would heal by its own count."""
    plugin.monitor.healing_handlers.remove(plugin.heal_reservations)
    return plugin


def remove(reservation_id: str, *, has_group: bool) -> None:
    """Remove the flavor, aggregate, server group and resource class of an unstarted reservation."""
    group_id = None
    if has_group:
        # Blazar notes the group's id last, so only its name is certain.
        name = f"{instance_plugin.RESERVATION_PREFIX}:{reservation_id}"
        groups = _stock().nova.server_groups.list(all_projects=True)
        group_id = next((group.id for group in groups if group.name == name), None)
    _stock().cleanup_resources({"reservation_id": reservation_id, "server_group_id": group_id})
    _stock().placement_client.delete_reservation_class(reservation_id)


def remove_addresses(network_id: str, address_ids: Collection[str]) -> None:
    for address_id in address_ids:
        address = db_api.floatingip_get(address_id)["floating_ip_address"]
        neutron.FloatingIPPool(network_id).delete_reserved_floatingip(address)


def align(reservation_id: str) -> None:
    """Give an active reservation its allocated hosts and no others, or a pending one its flavor."""
    row = db_api.reservation_get(reservation_id)
    if row["status"] == status.reservation.ACTIVE:
        allocations = db_api.host_allocation_get_all_by_values(reservation_id=reservation_id)
        slots = collections.Counter(allocation["compute_host_id"] for allocation in allocations)
        if row["resource_type"] == PHYSICAL_HOST:
            _align_whole_hosts(reservation_id, slots)
        else:
            align_slots(reservation_id, slots)
    elif row["status"] == status.reservation.PENDING and row["resource_type"] == VIRTUAL_INSTANCE:
        _align_flavor(row)


def _align_flavor(row: Mapping[str, Any]) -> None:
    size, flavors = (row["vcpus"], row["memory_mb"], row["disk_gb"]), _stock().nova.flavors
    with contextlib.suppress(nova_exceptions.NotFound):
        flavor = flavors.get(row["id"])
        if (flavor.vcpus, flavor.ram, flavor.disk) == size and flavor.get_keys():
            return
        flavors.delete(row["id"])
    _stock()._create_flavor(row["id"], *size, row["server_group_id"])


def _align_whole_hosts(reservation_id: str, host_ids: Collection[str]) -> None:
    pool = nova.ReservationPool()
    aggregate = pool.get(reservation_id)
    services = {db_api.host_get(host_id)["service_name"] for host_id in host_ids}
    if surplus := set(aggregate.hosts) - services:
        pool.remove_computehost(aggregate.id, sorted(surplus))
    if missing := services - set(aggregate.hosts):
        pool.add_computehost(aggregate.id, sorted(missing))


def align_slots(reservation_id: str, slots: Mapping[str, int]) -> None:
    """``slots`` are by host id. A host stays in the aggregate for as long as it has an inventory.

    Placement cannot remove an inventory that VMs use, so there it shrinks to those VMs.
    """
    aggregates = _stock().nova.aggregates
    aggregate = next((each for each in aggregates.list() if each.name == reservation_id), None)
    if aggregate is None:
        return
    hosts = {host_id: db_api.host_get(host_id) for host_id in slots}
    for service in set(aggregate.hosts) - {host["service_name"] for host in hosts.values()}:
        nodes = db_api.host_get_all_by_queries([f"service_name == {service}"])
        if not sum(_shrink(node["hypervisor_hostname"], reservation_id) for node in nodes):
            aggregates.remove_host(aggregate.id, service)
    for service in {host["service_name"] for host in hosts.values()} - set(aggregate.hosts):
        aggregates.add_host(aggregate.id, service)
    for host_id, count in slots.items():
        _stock().placement_client.update_reservation_inventory(
            hosts[host_id]["hypervisor_hostname"], reservation_id, count
        )


def _shrink(hostname: str, reservation_id: str) -> int:
    """Take away the slots that have no VM, and return how many are left."""
    placement = _stock().placement_client
    provider = placement.get_resource_provider(BLAZAR_PREFIX + hostname)
    if provider is None:
        return 0
    path = f"/resource_providers/{provider['uuid']}"
    name = RESERVATION_CLASS_PREFIX + reservation_id.upper().replace("-", "_")
    usages = _checked(placement.get(f"{path}/usages")).json()["usages"]
    if usages.get(name):
        placement.update_reservation_inventory(hostname, reservation_id, usages[name])
    elif name in usages:
        _checked(placement.delete(f"{path}/inventories/{name}"))
    return usages.get(name, 0)


def _checked(reply: Any) -> Any:
    if not reply.ok:
        raise UnavailableError(f"Placement answered {reply.status_code}")
    return reply


def has_servers(reservation: Mapping[str, Any]) -> bool:
    """Whether Blazar would delete any server on ending the reservation."""
    if reservation["resource_type"] == PHYSICAL_HOST:
        hosts = nova.ReservationPool().get_computehosts(reservation["id"])
        searches = [{"host": host} for host in hosts]
    else:
        searches = [{"flavor": reservation["id"]}]
    servers = _stock().nova.servers
    return any(servers.list(False, search | {"all_tenants": 1}) for search in searches)


def aggregate_hosts() -> dict[str, set[str]]:
    """By name, which for a reservation's aggregate is its id, the compute services in each."""
    return {each.name: set(each.hosts) for each in _stock().nova.aggregates.list()}

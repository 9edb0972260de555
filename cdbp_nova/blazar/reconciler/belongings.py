"""What a reservation owns from its creation on: aggregate, resource class, server group, flavor."""

import json
from collections.abc import Callable
from typing import Any

from blazar.config import CONF
from oslo_log import log

from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.cloud.nova import Json
from cdbp_nova.blazar.cloud.pools import Pools, zone_of
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.repository import reservations
from cdbp_nova.blazar.repository.records import LeaseRecord, ReservationRecord
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, slot_class
from cdbp_nova.rules.extra_specs import RESERVATION_SPEC

LOG = log.getLogger(__name__)

NAME_PREFIX = "reservation:"
"""Before the reservation's id, in the names of its flavor and its server group."""
_EPHEMERAL = "OS-FLV-EXT-DATA:ephemeral"
_POLICIES = {True: "affinity", False: "anti-affinity", None: None}


def prepare(
    cloud: Cloud,
    lease: LeaseRecord,
    reservation: ReservationRecord,
    pools: Pools,
    tenant: Callable[[], Any] | None = None,
) -> None:
    """``tenant`` is the context of a request that makes the lease. Later the trust stands in."""
    if not reservation.on_hosts:
        return
    key, metadata = reservation.id, {CONF.nova.blazar_owner: lease.project_id}
    if reservation.whole_hosts:
        metadata["availability_zone"] = zone_of(key)
    else:
        # The class comes first and goes last, so that it tells of any orphan.
        cloud.placement.create_class(key)
        group_id = _server_group(cloud, lease, reservation, tenant)
        _flavor(cloud, reservation, group_id)
        metadata |= {"reservation": key, "filter_tenant_id": lease.project_id}
        metadata |= {"affinity_id": group_id} if group_id else {}
    if key not in pools.by_name:
        pools.by_name[key] = cloud.nova.create_aggregate(key, metadata.get("availability_zone"))
    aggregate = pools.by_name[key]
    if aggregate["hosts"] and "availability_zone" in aggregate["metadata"]:
        metadata.pop("availability_zone", None)  # Its prefix may have been another at the start.
    if not metadata.items() <= aggregate["metadata"].items():
        cloud.nova.set_metadata(aggregate, metadata)
    if aggregate["id"] != reservation.aggregate_id:
        reservations.set_ids(key, reservation.resource_type, aggregate_id=aggregate["id"])


def _server_group(
    cloud: Cloud,
    lease: LeaseRecord,
    reservation: ReservationRecord,
    tenant: Callable[[], Any] | None,
) -> str | None:
    policy, old_id = (
        _POLICIES[reservation.columns["affinity"]],
        reservation.columns["server_group_id"],
    )
    group = cloud.nova.server_group(old_id) if old_id else None
    if group and group["policy"] == policy:
        return old_id
    if group:
        cloud.nova.delete_server_group(old_id)
    new_id = None
    if policy:
        try:
            caller = tenant() if tenant else cloud.session.trustor(lease.document["trust_id"])
            new_id = cloud.nova.create_server_group(NAME_PREFIX + reservation.id, policy, caller)
        except ServiceError as error:
            # The hosts keep to the policy by themselves, so the lease is usable without the group.
            if tenant or error.status not in (401, 403, 404):
                raise
            LOG.warning("Reservation %s is without its server group: %s", reservation.id, error)
    if new_id != old_id:
        reservations.set_ids(reservation.id, reservation.resource_type, server_group_id=new_id)
    return new_id


def _flavor(cloud: Cloud, reservation: ReservationRecord, group_id: str | None) -> None:
    key, row = reservation.id, reservation.columns
    size: Json = {"vcpus": row["vcpus"], "ram": row["memory_mb"], "disk": row["disk_gb"]}
    specs = {RESERVATION_SPEC: key, f"resources:{slot_class(key)}": "1"}
    specs |= {"affinity_id": group_id} if group_id else {}
    source = (
        json.loads(row["resource_properties"])
        if reservation.resource_type == FLAVOR_INSTANCE
        else {}
    )
    specs = source.get("extra_specs", {}) | specs
    flavor = cloud.nova.flavor(key)
    if flavor and not size.items() <= flavor.items():
        cloud.nova.delete_flavor(key)
        flavor = None
    if flavor is None:
        more = {"id": key, "name": NAME_PREFIX + key, _EPHEMERAL: source.get(_EPHEMERAL, 0)}
        cloud.nova.create_flavor(size | more)
    if flavor is None or not specs.items() <= flavor["extra_specs"].items():
        cloud.nova.set_extra_specs(key, specs)


def remove(
    cloud: Cloud,
    reservation_id: str,
    pools: Pools,
    known: ReservationRecord | None = None,
    *,
    spreads_servers: bool = False,
) -> None:
    """Its aggregate must be empty. Without a ``known`` row, all that could exist is sought.

    Whole hosts have a server group only if the queue ``spreads_servers`` over them.
    """
    if aggregate := pools.by_name.get(reservation_id):
        cloud.nova.delete_aggregate(aggregate)
    if known and known.columns.get("server_group_id"):
        cloud.nova.delete_server_group(known.columns["server_group_id"])
    elif known is None or known.columns.get("affinity") is not None or spreads_servers:
        for group_id in server_groups_of(cloud, reservation_id):
            cloud.nova.delete_server_group(group_id)
    if known and known.whole_hosts:
        return
    cloud.nova.delete_flavor(reservation_id)
    cloud.placement.delete_class(reservation_id)


def server_groups_of(cloud: Cloud, reservation_id: str) -> list[str]:
    """A group's id is noted after it is made, if at all, so only its name is certain."""
    return [
        g["id"] for g in cloud.nova.server_groups() if g["name"] == NAME_PREFIX + reservation_id
    ]

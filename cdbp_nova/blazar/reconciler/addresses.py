"""The floating IPs of a reservation. Blazar's own steps cannot be repeated, or take another's."""

from collections.abc import Mapping
from typing import Any

from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.reconciler.belongings import NAME_PREFIX
from cdbp_nova.blazar.repository.records import LeaseRecord, ReservationRecord


def provide(cloud: Cloud, lease: LeaseRecord, reservation: ReservationRecord) -> set[str]:
    """Returns the ids of those that somebody else still has."""
    refused = set()
    for each in reservation.addresses:
        found = cloud.neutron.floating_ip(
            each.network_id, each.address
        ) or cloud.neutron.create_floating_ip(
            floating_network_id=each.network_id,
            subnet_id=each.subnet_id,
            floating_ip_address=each.address,
            project_id=lease.project_id,
        )
        if not _is_of(found, lease, reservation):
            refused.add(each.id)
        elif NAME_PREFIX + reservation.id not in (tags := found.get("tags", [])):
            cloud.neutron.tag(found["id"], [*{*tags, "blazar", NAME_PREFIX + reservation.id}])
    return refused


def withdraw(cloud: Cloud, lease: LeaseRecord, reservation: ReservationRecord) -> None:
    for each in reservation.addresses:
        found = cloud.neutron.floating_ip(each.network_id, each.address)
        if found and _is_of(found, lease, reservation):
            cloud.neutron.delete_floating_ip(found["id"])


def _is_of(found: Mapping[str, Any], lease: LeaseRecord, reservation: ReservationRecord) -> bool:
    owners = {tag for tag in found.get("tags", ()) if tag.startswith(NAME_PREFIX)}
    return found["project_id"] == lease.project_id and owners <= {NAME_PREFIX + reservation.id}

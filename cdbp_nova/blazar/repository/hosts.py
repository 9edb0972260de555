"""Blazar's hosts, with their properties."""

import collections
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa
from blazar.db import api as db_api
from blazar.db.sqlalchemy.models import (
    ComputeHost,
    ComputeHostExtraCapability,
    ComputeHostResourceInventory,
    ResourceProperty,
)

from cdbp_nova.blazar.repository import rows
from cdbp_nova.blazar.repository.records import HostRecord
from cdbp_nova.rules.blazar import PHYSICAL_HOST, SIZE_COLUMNS
from cdbp_nova.rules.trees import Supply

HOST_RECORD = sa.select(
    ComputeHost.id,
    ComputeHost.service_name,
    ComputeHost.hypervisor_hostname,
    ComputeHost.reservable,
)
_ALL = HOST_RECORD.order_by(ComputeHost.id)


def enrolled(services: Collection[str] | None = None) -> list[HostRecord]:
    """All of them, or those of some compute services."""
    query = _ALL if services is None else _ALL.where(ComputeHost.service_name.in_(services))
    return list(map(HostRecord._make, rows(query)))


def hardware() -> dict[str, dict[str, int]]:
    """By host id, the totals that it had when it was enrolled."""
    query = sa.select(ComputeHost.id, *(getattr(ComputeHost, name) for name in SIZE_COLUMNS))
    return {key: dict(zip(SIZE_COLUMNS.values(), size, strict=True)) for key, *size in rows(query)}


def supplies(host_ids: Collection[str]) -> dict[str, dict[str, Supply]]:
    """Blazar's copy of the inventories. An older Blazar has made none."""
    found = collections.defaultdict[str, dict[str, Supply]](dict)
    for row in rows(sa.select(ComputeHostResourceInventory.__table__)) if host_ids else ():
        found[row.computehost_id][row.resource_class] = Supply.of(row._mapping)
    return found


def properties() -> dict[str, dict[str, Any]]:
    """By host id, its extra capabilities and its own columns, which no capability can hide."""
    capability, found = (
        ComputeHostExtraCapability,
        collections.defaultdict[str, dict[str, Any]](dict),
    )
    query = sa.select(capability.computehost_id, ResourceProperty.property_name)
    query = query.add_columns(capability.capability_value).join_from(capability, ResourceProperty)
    for key, name, value in rows(query):
        found[key][name] = value
    return {r.id: found[r.id] | dict(r._mapping) for r in rows(sa.select(ComputeHost.__table__))}


def capability_names() -> dict[str, bool]:
    """Those that some host has, each with whether Blazar marks it as public."""
    query = sa.select(ResourceProperty.property_name, ResourceProperty.private).distinct()
    query = query.join_from(ResourceProperty, ComputeHostExtraCapability)
    found = rows(query.where(ResourceProperty.resource_type == PHYSICAL_HOST))
    return {name: not private for name, private in found}


def destroy(host_id: str) -> None:
    db_api.host_destroy(host_id)


def set_reservable(host_id: str, *, reservable: bool) -> None:
    db_api.host_update(host_id, {"reservable": reservable})

"""Blazar's hosts, with their properties."""

import collections
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa
from blazar.db import api as db_api
from blazar.db.sqlalchemy.facade_wrapper import session_for_read
from blazar.db.sqlalchemy.models import (
    ComputeHost,
    ComputeHostExtraCapability,
    ComputeHostResourceInventory,
    ResourceProperty,
)

from cdbp_nova.blazar.repository.records import HostRecord
from cdbp_nova.rules.blazar import PHYSICAL_HOST, SIZE_COLUMNS
from cdbp_nova.rules.trees import Supply

HOST_RECORD = sa.select(
    ComputeHost.id,
    ComputeHost.service_name,
    ComputeHost.hypervisor_hostname,
    ComputeHost.reservable,
)


def _rows(query: Any) -> list[Any]:
    with session_for_read() as session:
        return session.connection().execute(query).all()


def enrolled(services: Collection[str] | None = None) -> list[HostRecord]:
    """All of them, or those of some compute services."""
    some = sa.true() if services is None else ComputeHost.service_name.in_(services)
    return [HostRecord(*row) for row in _rows(HOST_RECORD.where(some).order_by(ComputeHost.id))]


def hardware() -> dict[str, dict[str, int]]:
    """By host id, the totals that it had when it was enrolled."""
    query = sa.select(ComputeHost.id, *(getattr(ComputeHost, name) for name in SIZE_COLUMNS))
    return {key: dict(zip(SIZE_COLUMNS.values(), size, strict=True)) for key, *size in _rows(query)}


def supplies(host_ids: Collection[str]) -> dict[str, dict[str, Supply]]:
    """Blazar's copy of the inventories. An older Blazar has made none."""
    found = collections.defaultdict[str, dict[str, Supply]](dict)
    for row in _rows(sa.select(ComputeHostResourceInventory.__table__)) if host_ids else ():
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
    for key, name, value in _rows(query):
        found[key][name] = value
    return {r.id: found[r.id] | dict(r._mapping) for r in _rows(sa.select(ComputeHost.__table__))}


def capability_names() -> dict[str, bool]:
    """Those that some host has, each with whether Blazar marks it as public."""
    query = sa.select(ResourceProperty.property_name, ResourceProperty.private).distinct()
    query = query.join_from(ResourceProperty, ComputeHostExtraCapability)
    rows = _rows(query.where(ResourceProperty.resource_type == PHYSICAL_HOST))
    return {name: not private for name, private in rows}


def destroy(host_id: str) -> None:
    db_api.host_destroy(host_id)


def set_reservable(host_id: str, *, reservable: bool) -> None:
    db_api.host_update(host_id, {"reservable": reservable})

"""Keeping Blazar's copy of each host's inventory true. Blazar reads it once, on adding the host."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from blazar.db.sqlalchemy import facade_wrapper, models
from blazar.utils.openstack import placement
from oslo_log import log

LOG = log.getLogger(__name__)

_FIELDS = ("total", "reserved", "min_unit", "max_unit", "step_size", "allocation_ratio")
_TIMEOUT = 60

_Inventory = models.ComputeHostResourceInventory


class InventoryRefresher:
    def __init__(self) -> None:
        self._generations: dict[str, tuple[str, int]] = {}
        """By host id, its provider's UUID and generation when it was last read."""

    def poll(self) -> None:
        """Never raises. A host that Placement does not know keeps its copy."""
        try:
            self._refresh()
        except Exception as error:
            LOG.warning("Cannot read the hosts' inventories from Placement: %s", error)

    def _refresh(self) -> None:
        # Blazar's public methods log in for each request, and wait for ever.
        client = placement.BlazarPlacementClient()._create_client()
        client.session.timeout = _TIMEOUT
        listed = client.get("/resource_providers").json()["resource_providers"]
        providers = {each["name"]: (each["uuid"], each["generation"]) for each in listed}
        host = models.ComputeHost
        with facade_wrapper.session_for_read() as session:
            hosts = session.execute(sa.select(host.id, host.hypervisor_hostname)).all()
        for host_id, name in hosts:
            if name in providers and providers[name] != self._generations.get(host_id):
                reply = client.get(f"/resource_providers/{providers[name][0]}/inventories")
                if inventories := reply.json()["inventories"]:
                    _write(host_id, inventories)
                self._generations[host_id] = providers[name]


def _write(host_id: str, inventories: Mapping[str, Mapping[str, Any]]) -> None:
    with facade_wrapper.session_for_write() as session:
        query = sa.select(_Inventory).where(_Inventory.computehost_id == host_id)
        rows = {}
        for row in session.scalars(query.with_for_update()).all():
            if row.resource_class in rows or row.resource_class not in inventories:
                session.delete(row)
            else:
                rows[row.resource_class] = row
        for name, inventory in inventories.items():
            row = rows.get(name) or _Inventory(computehost_id=host_id, resource_class=name)
            row.update({field: inventory[field] for field in _FIELDS})
            session.add(row)

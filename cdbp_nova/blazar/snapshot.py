"""One reservation's rows at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from blazar.db import api as db_api

from cdbp_nova.blazar import tables
from cdbp_nova.model.blazar import PHYSICAL_HOST, VIRTUAL_INSTANCE

INSTANCE_COLUMNS = ("vcpus", "memory_mb", "disk_gb", "amount", "affinity", "resource_properties")
_HOST_COLUMNS = ("count_range", "hypervisor_properties", "resource_properties")


@dataclass(frozen=True)
class Snapshot:
    id: str
    resource_type: str
    row: Mapping[str, Any]
    """The reservation, with the columns of its type's own table."""
    hosts: tuple[str, ...]

    @classmethod
    def take(cls, reservation_id: str) -> Self:
        row = db_api.reservation_get(reservation_id)
        if row["resource_type"] == PHYSICAL_HOST and row["resource_id"]:
            row = db_api.host_reservation_get(row["resource_id"]) | row
        allocations = db_api.host_allocation_get_all_by_values(reservation_id=reservation_id)
        hosts = tuple(sorted(allocation["compute_host_id"] for allocation in allocations))
        return cls(reservation_id, row["resource_type"], row, hosts)

    def restore(self) -> None:
        """Write back all that an update can change."""
        tables.write_hosts({self.id: self.hosts})
        resource_id = self.row["resource_id"]
        if self.resource_type == PHYSICAL_HOST:
            db_api.host_reservation_update(resource_id, self._columns(_HOST_COLUMNS))
        elif self.resource_type == VIRTUAL_INSTANCE:
            db_api.instance_reservation_update(resource_id, self._columns(INSTANCE_COLUMNS))

    def _columns(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: self.row[name] for name in names}

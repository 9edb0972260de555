"""An administrator's changes to one of Blazar's hosts, under the lock and all or nothing."""

from collections.abc import Callable, Mapping
from typing import Any

from blazar.db import api as db_api
from blazar.db.sqlalchemy import facade_wrapper
from blazar.manager import exceptions
from blazar.utils import plugins as plugin_utils
from oslo_utils import timeutils

from cdbp_nova.blazar.lock import LOCK
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE


def update_host(stock: Callable[..., Any], host_id: str, values: Mapping[str, Any]) -> Any:
    """Refuse with 409 if a lease on the host was admitted for a capability that would change."""
    with LOCK.held():
        capabilities = db_api.host_extra_capability_get_all_per_host(host_id)
        changed = {
            name
            for row, name in capabilities
            if name in (values or {}) and str(values[name]) != row.capability_value
        }
        if needed := sorted(changed & _capabilities_in_use(host_id)):
            raise exceptions.CantAddExtraCapability(host=host_id, keys=needed)
        return stock(host_id, values)


def _capabilities_in_use(host_id: str) -> set[str]:
    names: set[str] = set()
    for reservation_id in _reservations_on(host_id):
        row = db_api.reservation_get(reservation_id)
        # A flavor's reservation keeps the flavor where the others keep their properties.
        if row is None or row["resource_type"] == FLAVOR_INSTANCE:
            continue
        if timeutils.utcnow() < db_api.lease_get(row["lease_id"])["end_date"]:
            for column in ("resource_properties", "hypervisor_properties"):
                queries = plugin_utils.convert_requirements(row.get(column) or "")
                names.update(query.split(" ")[0] for query in queries)
    return names


def delete_host(stock: Callable[..., Any], host_id: str) -> None:
    """Slots that wait for a failed host do not keep it in Blazar. They are sought elsewhere."""
    with LOCK.held(), facade_wrapper.session_for_write():
        host = db_api.host_get(host_id)
        if host and not host["reservable"]:
            for row in db_api.host_allocation_get_all_by_values(compute_host_id=host_id):
                if db_api.reservation_get(row["reservation_id"])["missing_resources"]:
                    db_api.host_allocation_destroy(row["id"])
        stock(host_id)


def _reservations_on(host_id: str) -> set[str]:
    rows = db_api.host_allocation_get_all_by_values(compute_host_id=host_id)
    return {row["reservation_id"] for row in rows}

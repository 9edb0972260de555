"""Fault: an update of floating IPs commits by itself and calls Neutron, so it cannot be undone.

It also looks for free ones while the lease has its old dates. If the two periods lie apart, what
the lease holds already looks free, and is given to it twice. Releases: 15 to 18.
"""

from collections.abc import Callable, Mapping
from typing import Any

from blazar import status
from blazar.manager.exceptions import CantUpdateFloatingIPReservation

from cdbp_nova.blazar.compat.wrapping import wrap
from cdbp_nova.blazar.operations import request
from cdbp_nova.blazar.operations.update import Update
from cdbp_nova.blazar.repository import leases, reservations
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.rules.blazar import FLOATING_IP, unix_time

_PLUGIN = "blazar.plugins.floatingips.floatingip_plugin:FloatingIpPlugin"
INTERNALS = {
    f"{_PLUGIN}.update_reservation": "reservation_id values",
    f"{_PLUGIN}._update_allocations": "dates_before dates_after reservation_id "
    "reservation_status fip_reservation values",
}


def apply(manager: Any, runtime: Runtime) -> None:
    if plugin := runtime.plugins.get(FLOATING_IP):
        wrap(plugin, "update_reservation", _with_the_whole_lease)
        wrap(plugin, "_update_allocations", _in_the_tables_alone)


def _with_the_whole_lease(stock: Callable[..., None], reservation_id: str, values: Any) -> None:
    if isinstance(update := request.current(), Update):
        update.commit()
    else:
        stock(reservation_id, values)


def _in_the_tables_alone(
    stock: Callable[..., None],
    old: Mapping[str, Any],
    new: Mapping[str, Any],
    key: str,
    state: str,
    *rest: Any,
) -> None:
    """The reconciler makes the addresses afterwards."""
    before = reservations.addresses_of_lease(key)
    stock(old, new, key, status.reservation.PENDING, *rest)
    after = reservations.addresses_of_lease(key)
    if state == status.reservation.ACTIVE and before.keys() - after.keys():
        raise CantUpdateFloatingIPReservation(
            msg="Cannot remove allocations from an active reservation"
        )
    kept = {address for row, address in after.items() if row in before}
    if twice := [row for row, address in after.items() if row not in before and address in kept]:
        lease_id = leases.of_reservation(key) or ""
        for row in twice:
            reservations.release_address(row)
        leases.set_dates(lease_id, unix_time(new["start_date"]), unix_time(new["end_date"]))
        stock(new, new, key, status.reservation.PENDING, *rest)
        leases.set_dates(lease_id, unix_time(old["start_date"]), unix_time(old["end_date"]))

"""Keeping Nova and Placement in step with a reservation, by the stock plugin's own methods."""

import functools
from typing import Any

from blazar import status
from blazar.plugins.instances import instance_plugin

from cdbp_nova.blazar.operation import logging_failure
from cdbp_nova.blazar.snapshot import Snapshot
from cdbp_nova.model.blazar import PHYSICAL_HOST, VIRTUAL_INSTANCE, listed_size


@functools.cache
def _stock() -> Any:
    return without_healing(instance_plugin.VirtualInstancePlugin())


def without_healing(plugin: Any) -> Any:
    """A stock plugin joins the monitor when it is built, and would heal by its own count."""
    plugin.monitor.healing_handlers.remove(plugin.heal_reservations)
    return plugin


def remove(reservation_id: str, server_group_id: str | None) -> None:
    """Remove the flavor, aggregate, server group and resource class of an unstarted reservation."""
    _stock().cleanup_resources(
        {"reservation_id": reservation_id, "server_group_id": server_group_id}
    )
    _stock().placement_client.delete_reservation_class(reservation_id)


def catch_up(known: Snapshot) -> None:
    """Tell Nova and Placement, which have ``known``, what Blazar's tables now say."""
    now = Snapshot.take(known.id)
    if now.row["status"] == status.reservation.ACTIVE:
        for host in set(known.hosts) - set(now.hosts):
            # The host may be down, or gone from Nova.
            with logging_failure(f"take host {host} out of reservation {now.id}"):
                _stock()._pre_reallocate(now.row, host)
        if now.hosts != known.hosts and now.resource_type != PHYSICAL_HOST:
            _stock().update_resources(now.id)
    elif now.resource_type == VIRTUAL_INSTANCE and listed_size(now.row) != listed_size(known.row):
        _stock().update_resources(now.id)

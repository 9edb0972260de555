"""A wish is a booking that asks for room: a new reservation, or one as it is to become."""

from collections.abc import Mapping
from typing import Any

from blazar.config import CONF

from cdbp_nova.blazar.book import Booking
from cdbp_nova.blazar.parameters import HOST_PROPERTIES
from cdbp_nova.conf import nova as nova_conf
from cdbp_nova.rules.blazar import PHYSICAL_HOST, reservation_needs, unix_time


def wish(reservation_id: str, resource_type: str, values: Mapping[str, Any]) -> Booking:
    """``values`` are a reservation's columns and its lease's dates. The wish has no hosts yet."""
    period = unix_time(values["start_date"]), unix_time(values["end_date"])
    if resource_type == PHYSICAL_HOST:
        properties = tuple(values[name] or "" for name in HOST_PROPERTIES)
        return Booking(
            reservation_id,
            resource_type,
            None,
            *period,
            amount=values["min"],
            most=values["max"],
            host_properties=properties,
        )
    needs = reservation_needs(resource_type, values, nova_conf.settings(CONF))
    movable = not needs.demand.unjudged
    return Booking(reservation_id, resource_type, needs, *period, values["amount"], movable=movable)

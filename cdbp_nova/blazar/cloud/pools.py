"""Nova's aggregates, as Blazar uses them: the free pool, and one for each reservation."""

from collections.abc import Iterable
from functools import cached_property

from blazar.config import CONF
from oslo_utils import uuidutils

from cdbp_nova.blazar.cloud.nova import Json
from cdbp_nova.rules.blazar import PHYSICAL_HOST
from cdbp_nova.rules.trees import ZONE_KEY


def zone_of(reservation_id: str) -> str:
    return CONF[PHYSICAL_HOST].blazar_az_prefix + reservation_id


class Pools:
    """One listing of the aggregates. A reservation's bears its id as its name."""

    def __init__(self, aggregates: Iterable[Json] = ()) -> None:
        self.by_name = {each["name"]: each for each in aggregates}
        self.free = self.by_name.get(CONF.nova.aggregate_freepool_name)

    @cached_property
    def of_reservations(self) -> dict[str, Json]:
        """Blazar marks each with its owner, and names it in its zone or its metadata."""
        owner = CONF.nova.blazar_owner
        return self.of_whole_hosts | {
            name: each
            for name, each in self.by_name.items()
            if owner in each["metadata"] and each["metadata"].get("reservation") == name
        }

    @cached_property
    def of_whole_hosts(self) -> dict[str, Json]:
        """The zone's prefix may have been another when one was made."""
        return {
            name: each
            for name, each in self.by_name.items()
            if (zone := each["metadata"].get(ZONE_KEY))
            and zone.endswith(name)
            and uuidutils.is_uuid_like(name)
            and (CONF.nova.blazar_owner in each["metadata"] or zone == zone_of(name))
        }

    def hosts_of(self, reservation_id: str) -> list[str]:
        return list(self.by_name.get(reservation_id, {}).get("hosts", ()))

    def is_taken(self, service: str, reservation_id: str, *, whole_host: bool) -> bool:
        """Whether the host has yet to leave the aggregate of another reservation."""
        rivals = self.of_reservations if whole_host else self.of_whole_hosts
        return any(service in each["hosts"] for n, each in rivals.items() if n != reservation_id)

"""What a reservation has left behind. No server is deleted, and what has one stays."""

import time

from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.blazar.errors import logging_failure
from cdbp_nova.blazar.reconciler import belongings, provision, servers, slots
from cdbp_nova.blazar.repository import leases
from cdbp_nova.blazar.runtime import Runtime

SECONDS_TO_SETTLE = 30
"""Whoever has just removed a reservation's rows may still be cleaning up."""


class Orphans:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._seen_since: dict[str, float] = {}

    def remove(self, last_seen: Pools) -> None:
        cloud, now = self._runtime.cloud, time.monotonic()
        # The rows are written before anything is made, so they are read second.
        found = cloud.placement.reservations() | last_seen.of_reservations.keys()
        found -= leases.unended_reservations()
        self._seen_since = {key: self._seen_since.get(key, now) for key in found}
        ripe = sorted(key for key in found if self._seen_since[key] + SECONDS_TO_SETTLE <= now)
        if not ripe or servers.cells_are_down(cloud):
            return
        pools = Pools(cloud.nova.aggregates())
        for key in ripe:
            with logging_failure(f"remove what reservation {key} has left"):
                slots.withdraw(
                    cloud, key, pools, (), provision.nodes_with_slots(self._runtime, key)
                )
                if not pools.hosts_of(key):
                    belongings.remove(cloud, key, pools)

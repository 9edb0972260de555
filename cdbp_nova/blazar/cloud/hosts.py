"""What Placement and Nova say of the hosts. Blazar itself reads a host once, on adding it."""

import dataclasses
import itertools
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from blazar.config import CONF
from oslo_log import log

from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.cloud.nova import Server
from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.common import threads
from cdbp_nova.common.throttle import Throttle
from cdbp_nova.sources.cloud.providers import Providers, ProviderTree
from cdbp_nova.store.watch import TopologyWatch

LOG = log.getLogger(__name__)

_PATIENCE = 10
"""Seconds that a booking waits for the services. The reading then goes on without it."""


@dataclass(frozen=True)
class HostsView:
    """The hosts as Placement and Nova last told of them."""

    trees: Mapping[str, ProviderTree] = field(default_factory=dict)
    """By the hypervisor's name."""
    pools: Pools = field(default_factory=Pools)
    strangers: Mapping[str, Server] = field(default_factory=dict)
    """By UUID, the servers without a slot on the hosts of the free pool."""
    topologies: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By the hypervisor's name, as the scheduler has recorded them."""


class HostsReader:
    """Reads the hosts within a time limit, and keeps the last view."""

    def __init__(self, cloud: Cloud) -> None:
        self._cloud, self._providers = cloud, Providers(cloud.placement.get)
        self._turn, self._moments, self._begun = threading.Lock(), itertools.count(1), 0
        self._throttle = Throttle(LOG, 60)
        self.last = HostsView()
        self._aggregates: object = None
        self._topologies = TopologyWatch(CONF)

    @property
    def has_read(self) -> bool:
        return self._begun > 0

    def read(
        self, services: Mapping[str, str], may_have_shrunk: Callable[[ProviderTree], bool]
    ) -> bool:
        """Never raises. False if a service does not answer, and the last view stands.

        ``services`` has Blazar's hosts, by the hypervisor's name.
        """
        asked = next(self._moments)
        reading = threads.start(lambda: self._read(asked, services, may_have_shrunk), "cdbp-hosts")
        try:
            threads.result_within(_PATIENCE, reading, f"no answer within {_PATIENCE} s")
        except Exception as error:
            self._throttle.warn("hosts", "Cannot read the hosts from Placement or Nova: %s", error)
            return False
        return True

    def _read(
        self, asked: int, services: Mapping[str, str], stale: Callable[[ProviderTree], bool]
    ) -> None:
        if not self._turn.acquire(timeout=_PATIENCE):
            raise TimeoutError("an earlier reading is still under way")
        try:
            if self._begun > asked:  # One reading serves all who were waiting when it began.
                return
            begun = next(self._moments)
            trees = {tree.name: tree for tree in self._providers.read(stale)}
            self.last = dataclasses.replace(self.last, trees=trees)
            if (aggregates := self._cloud.nova.watch_aggregates()) is not self._aggregates:
                self.last = dataclasses.replace(self.last, pools=Pools(aggregates))
                self._aggregates = aggregates
            self.last = dataclasses.replace(self.last, strangers=self._strangers(services))
            self.last = dataclasses.replace(self.last, topologies=self._topologies.read())
            self._begun = begun
        finally:
            self._turn.release()

    def _strangers(self, services: Mapping[str, str]) -> dict[str, Server]:
        view, known = self.last, {}
        free = set(view.pools.free["hosts"] if view.pools.free else ())
        for tree in (each for each in view.trees.values() if services.get(each.name) in free):
            for uuid in tree.allocations.keys() - tree.reservations.keys():
                if uuid in view.strangers:
                    known[uuid] = view.strangers[uuid]
                elif (server := self._cloud.nova.server(uuid)) and server.flavor_name:
                    known[uuid] = server
        return known

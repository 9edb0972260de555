"""What Placement and Nova say of the hosts. Blazar itself reads a host once, on adding it."""

import functools
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from blazar.config import CONF
from blazar.utils.openstack import placement
from keystoneauth1 import adapter
from oslo_log import log

from cdbp_nova.common import threads
from cdbp_nova.common.throttle import Throttle
from cdbp_nova.rules.trees import Aggregate
from cdbp_nova.sources.cloud.providers import Providers, ProviderTree, aggregates_by_host

LOG = log.getLogger(__name__)

_PATIENCE = 10
"""Seconds that a booking waits for the services. The reading then goes on without it."""
_REQUEST_TIMEOUT = 60


@dataclass(frozen=True)
class HostsView:
    """The hosts as Placement and Nova last told of them."""

    trees: Mapping[str, ProviderTree] = field(default_factory=dict)
    """By the hypervisor's name."""
    aggregates: Mapping[str, Sequence[Aggregate]] = field(default_factory=dict)
    """By the compute service's name."""


class HostsReader:
    """Reads the hosts within a time limit, and keeps the last view."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._throttle = Throttle(LOG, 60)
        self.forget()

    def forget(self) -> None:
        self.last = HostsView()
        self._placement: Any = None
        self._providers = Providers(self._get)

    def read(self, may_have_shrunk: Callable[[ProviderTree], bool] = lambda _: False) -> HostsView:
        """Never raises. If a service does not answer, the last view stands."""
        reading = threads.start(functools.partial(self._read, may_have_shrunk), "cdbp-hosts")
        try:
            threads.result_within(_PATIENCE, reading, f"no answer within {_PATIENCE} s")
        except Exception as error:
            self._throttle.warn("hosts", "Cannot read the hosts from Placement or Nova: %s", error)
        return self.last

    def _read(self, may_have_shrunk: Callable[[ProviderTree], bool]) -> None:
        if not self._turn.acquire(timeout=_PATIENCE):
            raise TimeoutError("an earlier reading is still under way")
        try:
            # Blazar's public methods log in for each request, and wait for ever.
            self._placement = self._placement or placement.BlazarPlacementClient()._create_client()
            self._placement.session.timeout = _REQUEST_TIMEOUT
            trees = {tree.name: tree for tree in self._providers.read(may_have_shrunk)}
            self.last = HostsView(trees, self.last.aggregates)
            nova = adapter.Adapter(
                self._placement.session,
                service_type=CONF.nova.compute_service,
                interface=CONF.nova.endpoint_type,
                region_name=CONF.os_region_name,
            )
            aggregates = nova.get("/os-aggregates", log=False).json()["aggregates"]
            self.last = HostsView(trees, aggregates_by_host(aggregates))
        except Exception:
            self._placement = None  # The endpoints may have moved.
            raise
        finally:
            self._turn.release()

    def _get(self, path: str, key: str, shape: type = list, /, **query: object) -> Any:
        return self._placement.get(path, params=query, microversion="1.22", log=False).json()[key]


HOSTS_READER = HostsReader()

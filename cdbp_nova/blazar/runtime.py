"""What the operations and the reconciler of one manager share."""

import threading
from collections.abc import Mapping
from typing import Any

from blazar.config import CONF

from cdbp_nova.blazar.claims import Claims
from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.cloud.hosts import HostsReader
from cdbp_nova.blazar.cloud.session import Session
from cdbp_nova.blazar.limits import Limits
from cdbp_nova.blazar.listeners import Listeners
from cdbp_nova.blazar.lock import AllocationLock
from cdbp_nova.blazar.repository import hosts
from cdbp_nova.blazar.timelines import Timelines
from cdbp_nova.blazar.turns import Turns
from cdbp_nova.blazar.workers import Workers
from cdbp_nova.reservations.queue import Prospects


class Runtime:
    """Making one opens no connection and starts no thread, since the manager forks later."""

    def __init__(self, plugins: Mapping[str, Any], manager: Any = None) -> None:
        self.plugins, self.manager = plugins, manager
        self.packed_types = sorted(
            k for k, each in plugins.items() if getattr(each, "packs", False)
        )
        self.cloud = Cloud(Session(lambda: [host.node for host in hosts.enrolled()]))
        self.timelines = Timelines(HostsReader(self.cloud), self.packed_types)
        self.listeners = Listeners(manager, self.cloud)
        self.limits = Limits(self.cloud)
        self.lock = AllocationLock(CONF)
        self.claims, self.turns, self.workers = Claims(), Turns(), Workers()
        self.queue_turn = threading.Lock()
        """One round of the queue runs at a time. No tenant's request waits for this."""
        self.prospects: Prospects = {}

    def create_stock_lease(self, lease_values: dict[str, Any]) -> Any:
        """Blazar's own method, which is the frame of a creation."""
        return type(self.manager).create_lease(self.manager, lease_values)

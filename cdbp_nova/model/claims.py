"""The room that the scheduler has given to VMs, on Nova's nodes."""

from dataclasses import dataclass, field

from cdbp_nova.model.clock import clock
from cdbp_nova.model.pool import Host, Pool
from cdbp_nova.model.request import FOREVER, Request
from cdbp_nova.model.resources import Resources


@dataclass(frozen=True, slots=True)
class Node:
    """A compute node as Nova names it. ``HostIndex`` finds its name in a pool."""

    name: str
    """The hypervisor's host name."""
    service: str
    uuid: str | None = None


@dataclass(frozen=True, slots=True)
class Claim:
    """The room that a VM holds on a node. During a move a VM has a claim on each node."""

    instance_uuid: str
    node: Node
    resources: Resources
    project_id: str | None = None
    reservation_id: str | None = None
    end: float = FOREVER
    """When the VM is due to go, without cleaning time. If it is still there, it overstays."""
    planned: bool = False
    """It took a slot of the plan of its day. A reserved VM that did not has deviated."""
    confirmed: bool = False
    """Nova has had the VM at rest on this node. Until then it may be on its way there."""
    created_at: float = field(default_factory=clock, compare=False)
    revision: int = field(default=0, compare=False)
    """The ledger's revision when the claim last changed."""
    devices: Resources = field(default_factory=dict)
    """The request groups, by name, that decide which of a host's devices the VM may hold."""
    providers: frozenset[str] = frozenset()
    """Until it is confirmed, the UUIDs of the devices that the VM asks Placement for first."""
    resizing: bool = False
    """Until it is confirmed: the VM has a card, and is being resized on this very node."""

    @property
    def key(self) -> tuple[str, str]:
        return self.instance_uuid, self.node.name

    def belongs_to(self, reservation: Request) -> bool:
        """A claim may name a reservation that no plan knew, so its project is checked here."""
        owned = reservation.project_id in (None, self.project_id)
        return owned and self.reservation_id == reservation.id


class HostIndex:
    """Finds a node's host in a pool by UUID, by the hypervisor's name, or by the service's."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._by_uuid = {host.uuid: host for host in pool.hosts if host.uuid}
        self._by_lower_name = {host.name.lower(): host for host in pool.hosts}
        self._found: dict[tuple[str, str, str | None], Host | None] = {}

    def find(self, node: Node) -> Host | None:
        key = node.name, node.service, node.uuid  # Several times faster to hash than the node.
        if key not in self._found:
            self._found[key] = self._match(node)
        return self._found[key]

    def _match(self, node: Node) -> Host | None:
        if node.uuid in self._by_uuid:
            return self._by_uuid[node.uuid]
        for name in (node.name, node.service):
            if host := self._pool.find(name) or self._by_lower_name.get(name.lower()):
                return host
        return None

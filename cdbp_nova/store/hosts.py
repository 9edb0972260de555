"""Nova's nodes, matched to the hosts of a pool."""

from cdbp_nova.model import Host, Pool
from cdbp_nova.store.records import Node


class HostIndex:
    """Matches by UUID, then by the hypervisor's name, then by the service's."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._by_uuid = {host.uuid: host for host in pool.hosts if host.uuid}
        self._by_lower_name = {host.name.lower(): host for host in pool.hosts}
        self._found: dict[Node, Host | None] = {}

    def find(self, node: Node) -> Host | None:
        if node not in self._found:
            self._found[node] = self._match(node)
        return self._found[node]

    def _match(self, node: Node) -> Host | None:
        if node.uuid in self._by_uuid:
            return self._by_uuid[node.uuid]
        for name in (node.name, node.service):
            if host := self._pool.find(name) or self._by_lower_name.get(name.lower()):
                return host
        return None

"""A hosts file, completed and checked by the live cloud."""

import collections
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from oslo_config import cfg

from cdbp_nova.common.serial import SerialCalls
from cdbp_nova.model import CDBPError, Host, Pool
from cdbp_nova.model.claims import HostIndex, Node
from cdbp_nova.model.resources import HOST_CLASSES
from cdbp_nova.rules.trees import HostTree
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from cdbp_nova.sources.protocols import HostSource, Inventory

_PATIENCE = 5
"""Seconds that a cycle waits. The file needs no cloud, so a slow reading goes on without it."""


class LiveOverlay:
    """The file gives the hosts and their sizes, and the cloud their providers and aggregates."""

    def __init__(self, file: HostSource, conf: cfg.ConfigOpts) -> None:
        self._file = file
        self._cloud = PlacementHostSource(conf)
        self._live = Inventory(Pool())
        self.topologies: Mapping[str, Any] = {}
        self._calls = SerialCalls(_PATIENCE, "the cloud")

    def read(self) -> Inventory:
        inventory, warnings = self._file.read(), []
        try:
            self._calls.call(self._refresh, _PATIENCE)
        except CDBPError as error:
            warnings.append(f"the hosts file cannot be compared with the cloud: {error}")
        pool, index, live = inventory.pool, HostIndex(inventory.pool), self._live
        matches = [
            (host, tree)
            for name, tree in live.trees.items()
            if (host := index.find(Node(name, tree.service, live.pool[name].uuid)))
        ]
        warnings += _overstatements(matches)
        trees = inventory.trees
        if matches and not pool.stock:
            trees = {
                host.name: trees.get(host.name) or HostTree.plain(host.type) for host in pool.hosts
            }
            for host, tree in matches:
                cells = trees[host.name].topology or tree.topology
                stated = tree.stating(host.type.resources)
                trees[host.name] = dataclasses.replace(stated, topology=cells)
        return dataclasses.replace(
            inventory, trees=trees, warnings=(*warnings, *inventory.warnings)
        )

    def _refresh(self) -> None:
        self._cloud.topologies = self.topologies
        self._live = self._cloud.read()


def _overstatements(matches: list[tuple[Host, HostTree]]) -> Iterator[str]:
    hosts = collections.defaultdict(list)
    for host, tree in matches:
        granted = tree.host_type.resources
        for name, stated in host.type.resources.items():
            if stated > granted.get(name, 0 if name in HOST_CLASSES else stated):
                hosts[name].append(f"{host.name} ({stated} for {granted.get(name, 0)})")
    for name, overstated in hosts.items():
        yield (
            f"the hosts file gives more {name} than Placement grants, so the last VM planned there "
            f"will not boot: {', '.join(overstated)}"
        )

"""Recording the hosts' NUMA cells, which no API tells of, for the planner and for Blazar."""

import functools
import time
from collections.abc import Iterable
from typing import Any

from nova import context as nova_context
from nova import objects

from cdbp_nova.common.serial import SerialCalls
from cdbp_nova.scheduler.session import StoreClient

_REST_FACTOR = 20
"""Recording may take one part in this many of the time."""


class Recorder:
    """The workers of all schedulers take turns."""

    def __init__(self, client: StoreClient) -> None:
        self._store, self._throttle, self._conf = client.store, client.throttle, client.conf
        self._timeout = client.timeout
        self._calls: dict[str, SerialCalls] = {}
        self._seconds: dict[str, float] = {}

    def record(self, cells: Iterable[Any], interval: float) -> None:
        """A cell of Nova's that does not answer keeps its last record."""
        for cell in cells:
            name = f"cell {cell.name}"
            calls = self._calls.setdefault(cell.uuid, SerialCalls(self._timeout, name))
            try:
                calls.call(functools.partial(self._record, cell, interval), self._timeout)
            except Exception as error:
                self._throttle.warn(
                    "numa", "the NUMA cells in %s are not recorded: %s", name, error
                )

    def _record(self, cell: Any, interval: float) -> None:
        rest = interval and max(interval, _REST_FACTOR * self._seconds.get(cell.uuid, 0))
        if not self._store.topologies.begin(cell.uuid, time.time(), rest):
            return
        began = time.monotonic()
        # Without this filter, a host that reports no cells takes any VM.
        is_checked = "NUMATopologyFilter" in self._conf.filter_scheduler.enabled_filters
        with nova_context.target_cell(nova_context.get_admin_context(), cell) as in_cell:
            records = {
                node.hypervisor_hostname: _record_of(in_cell, node)
                for node in objects.ComputeNodeList.get_all(in_cell)
                if node.numa_topology or is_checked
            }
        self._store.topologies.write(cell.uuid, records)
        self._seconds[cell.uuid] = time.monotonic() - began


def _record_of(context: Any, node: Any) -> dict[str, Any]:
    """A node's own pools count only the cards that are free."""
    if not node.numa_topology:
        return as_record((), (), 1, 1)
    return as_record(
        objects.NUMATopology.obj_from_db_obj(node.numa_topology).cells,
        objects.PciDeviceList.get_by_compute_node(context, node.id),
        node.cpu_allocation_ratio,
        node.ram_allocation_ratio,
    )


def as_record(
    cells: Iterable[Any], cards: Iterable[Any], cpu_ratio: float, ram_ratio: float
) -> dict[str, Any]:
    return {
        "cells": [(cell.id, _cell(cell)) for cell in cells],
        "cards": [
            (_provider_address(card), card.vendor_id, card.product_id, card.numa_node)
            for card in sorted(cards, key=lambda card: card.address)
        ],
        "cpu_ratio": cpu_ratio,
        "ram_ratio": ram_ratio,
    }


def _provider_address(card: Any) -> str:
    """Placement counts virtual functions on the provider of their card."""
    return str(card.parent_addr or card.address)


def _cell(cell: Any) -> dict[str, Any]:
    cores = [len(threads & cell.pcpuset) for threads in cell.siblings]
    return {
        "pcpus": len(cell.pcpuset),
        "vcpus": len(cell.cpuset),
        "memory_mb": cell.memory,
        "pages": sorted((p.size_kb, (p.free + p.used) * p.size_kb) for p in cell.mempages),
        "socket": cell.socket if "socket" in cell else None,
        "threads": max([1, *cores]),
        "whole_cores": sum(threads > 1 for threads in cores),
    }

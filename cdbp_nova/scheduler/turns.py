"""Builds that must take turns on a host, because Placement gives out its cards.

Nova ties a VM to its cards before nova-compute has claimed the VMs that are on their way there. One
of those may then fill the NUMA cell on which the cards hang. And from Placement's claim of a resize
on the same host until nova-compute's, any other claim there fails with ``ReshapeFailed``.
"""

from collections.abc import Iterable
from typing import Any

from nova import context as nova_context
from nova import objects
from nova.pci.stats import PciDeviceStats
from nova.scheduler.filters.numa_topology_filter import NUMATopologyFilter

from cdbp_nova.model.claims import Claim
from cdbp_nova.model.resources import HOST_CLASSES
from cdbp_nova.scheduler.spec import VMSpec

LONGEST_WAIT = 30
"""Seconds, for a whole request."""


def resizes_beside_its_card(vm: VMSpec, state: Any) -> bool:
    if not (vm.moving and vm.instance_uuid in state.instances):
        return False
    return _has_devices(vm.leaving.resources if vm.leaving else vm.size)


def awaited(vm: VMSpec, state: Any, on_their_way: Iterable[Claim]) -> frozenset[str]:
    """Those that nova-compute must have claimed before this VM goes on."""
    resizing = resizes_beside_its_card(vm, state)
    picks_a_cell = vm.has_cells and len(state.numa_topology or ()) > 1
    return frozenset(
        claim.instance_uuid
        for claim in on_their_way
        if resizing
        or claim.resizing
        or (picks_a_cell and (_has_devices(vm.size) or _has_devices(claim.resources)))
    )


def fit_again(state: Any, spec: Any) -> None:
    """Keep those of the host's candidates that suit its cells as they are now."""
    context = nova_context.get_admin_context()
    cell = objects.CellMapping.get_by_uuid(context, state.cell_uuid)
    with nova_context.target_cell(context, cell) as in_cell:
        node = objects.ComputeNode.get_by_uuid(in_cell, state.uuid)
    state.numa_topology = objects.NUMATopology.obj_from_db_obj(node.numa_topology)
    state.pci_stats = PciDeviceStats(state.numa_topology, stats=node.pci_device_pools)
    before = state.allocation_candidates
    if not NUMATopologyFilter().host_passes(state, spec):
        state.allocation_candidates = before


def _has_devices(size: Iterable[str]) -> bool:
    return not HOST_CLASSES.issuperset(size)

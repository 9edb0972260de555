"""What Nova's own databases say of VMs, since Nova tells a filter nothing afterwards."""

import collections
import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nova import context as nova_context
from nova import exception, objects
from nova.compute import vm_states

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU
from cdbp_nova.scheduler.demand import Demand
from cdbp_nova.store import Claim, Node

_PAGE = 500


@dataclass(frozen=True, slots=True)
class Sighting:
    """The default is a VM that holds no room: deleted, shelved or failed."""

    node: Node | None = None
    busy: bool = False
    """Nova is working on it, so it may be on its way to another node."""
    building: bool = False
    in_cell: bool = True
    """False while it is being scheduled, and once its records have been purged."""
    demand: Demand | None = None
    """Given whenever its claims do not describe it."""
    created_at: float = 0


def look_up(
    claims: Mapping[str, Sequence[Claim]], timeout: float, allow_duration: bool
) -> dict[str, Sighting]:
    """By instance UUID. VMs in a cell that does not answer are left out."""
    context = nova_context.get_admin_context()
    sightings = dict.fromkeys(claims, Sighting(in_cell=False))
    cells, uuids_in = {}, collections.defaultdict(list)
    for mapping in objects.InstanceMappingList.get_by_instance_uuids(context, list(claims)):
        if cell := mapping.cell_mapping:
            cells[cell.uuid] = cell
            uuids_in[cell.uuid].append(mapping.instance_uuid)
            del sightings[mapping.instance_uuid]
        elif mapping.queued_for_delete:
            sightings[mapping.instance_uuid] = Sighting()

    def read(in_cell: Any) -> Any:
        # A soft-deleted VM can be restored, and keeps its room.
        wanted = {"uuid": uuids_in[in_cell.cell_uuid], "deleted": False, "soft_deleted": True}
        return objects.InstanceList.get_by_filters(in_cell, wanted, expected_attrs=[])

    answers = nova_context.scatter_gather_cells(context, cells.values(), timeout, read)
    for cell_uuid, instances in answers.items():
        if not nova_context.is_cell_failure_sentinel(instances):
            sightings.update(dict.fromkeys(uuids_in[cell_uuid], Sighting()))
            for instance in instances:
                sightings[instance.uuid] = _sighting(
                    instance, claims[instance.uuid], allow_duration
                )
    return sightings


def cells() -> list[Any]:
    every = objects.CellMappingList.get_all(nova_context.get_admin_context())
    return [cell for cell in every if not cell.is_cell0()]


def changed_in(cell: Any, since: float | None) -> Iterator[list[str]]:
    """Pages of the UUIDs of VMs that changed or went since then; with ``None``, of all VMs."""
    wanted: dict[str, Any] = {"deleted": False, "soft_deleted": True}
    if since is not None:
        wanted = {"changes-since": datetime.datetime.fromtimestamp(since, datetime.UTC)}
    marker = None
    while True:
        with nova_context.target_cell(nova_context.get_admin_context(), cell) as in_cell:
            page = objects.InstanceList.get_by_filters(
                in_cell, wanted, "id", "asc", limit=_PAGE, marker=marker, expected_attrs=[]
            )
        yield [instance.uuid for instance in page]
        if len(page) < _PAGE:
            return
        marker = page[-1].uuid


def _sighting(instance: Any, claims: Sequence[Claim], allow_duration: bool) -> Sighting:
    if instance.vm_state == vm_states.DELETED:
        return Sighting()
    building = instance.vm_state == vm_states.BUILDING
    busy = building or bool(instance.task_state) or instance.vm_state == vm_states.RESIZED
    if not (instance.host and instance.node):
        return Sighting(None, busy)
    here = [claim for claim in claims if claim.node.name == instance.node]
    demand = None
    if not (here and (busy or _has_size(instance, here[0]))):
        try:
            demand = _demand(instance, allow_duration)
        except exception.NotFound:
            # It is being deleted. Leave its claims to the next look.
            return Sighting(None, busy=True)
    node = here[0].node if here else Node(instance.node, instance.host)
    created_at = instance.created_at.timestamp()
    return Sighting(node, busy, building, demand=demand, created_at=created_at)


def _has_size(instance: Any, claim: Claim) -> bool:
    """A cheap test for a resize on the same node. A false alarm only costs two queries."""
    size = claim.resources
    return (
        size.get(VCPU, 0) + size.get("PCPU", 0) == instance.vcpus
        and size.get(MEMORY_MB) == instance.memory_mb
        and (claim.confirmed or size.get(DISK_GB, 0) == instance.root_gb + instance.ephemeral_gb)
    )


def _demand(instance: Any, allow_duration: bool) -> Demand:
    spec = objects.RequestSpec.get_by_instance_uuid(nova_context.get_admin_context(), instance.uuid)
    # After a failed resize the spec can hold the flavor that the VM never got.
    spec.flavor = instance.flavor
    return Demand.of(spec, on_blazar_hosts=True, allow_duration=allow_duration)

"""What Nova's own databases say of VMs, since Nova tells a filter nothing afterwards."""

import collections
import datetime
import functools
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nova import context as nova_context
from nova import exception, objects
from nova.compute import task_states, vm_states
from oslo_log import log as logging

from cdbp_nova.common.serial import SerialCalls
from cdbp_nova.model.resources import MEMORY_MB, PCPU, VCPU
from cdbp_nova.scheduler.spec import VMSpec
from cdbp_nova.store import Claim, Node

LOG = logging.getLogger(__name__)

_PAGE = 500
_PAUSE = 0.2


@dataclass(frozen=True, slots=True)
class InstanceState:
    """What Nova says of a VM. The default is one that holds no room: deleted, shelved or failed."""

    node: Node | None = None
    busy: bool = False
    """Nova is working on it, so it may be on its way to another node."""
    building: bool = False
    in_cell: bool = True
    """False while it is being scheduled, and once its records have been purged."""
    vm: VMSpec | None = None
    """Given whenever its claims do not describe it."""
    created_at: float = 0
    soft_deleted: bool = False


class Cells:
    """Reads Nova's cells. One that hangs holds a single thread of ours, and none of Nova's."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._calls: dict[str, SerialCalls] = {}

    def look_up(
        self, claims: Mapping[str, Sequence[Claim]], allow_duration: bool
    ) -> dict[str, InstanceState]:
        """By instance UUID. VMs in a cell that does not answer are left out."""
        return {
            uuid: found
            if isinstance(found, InstanceState)
            else _state_of(found, claims[uuid], allow_duration)
            for uuid, found in self._find(claims).items()
        }

    def wait_until_claimed(self, uuids: Collection[str], deadline: float) -> None:
        """Until nova-compute has claimed their builds or resizes, or that monotonic time."""
        while uuids and time.monotonic() < deadline:
            if uuids := [uuid for uuid, found in self._find(uuids).items() if _unclaimed(found)]:
                time.sleep(_PAUSE)

    def _find(self, uuids: Collection[str]) -> dict[str, Any]:
        """Each VM's instance, or its state if it has none."""
        context = nova_context.get_admin_context()
        found: dict[str, Any] = dict.fromkeys(uuids, InstanceState(in_cell=False))
        cells, uuids_in = {}, collections.defaultdict(list)
        for mapping in objects.InstanceMappingList.get_by_instance_uuids(context, list(uuids)):
            if cell := mapping.cell_mapping:
                cells[cell.uuid] = cell
                uuids_in[cell.uuid].append(mapping.instance_uuid)
                del found[mapping.instance_uuid]
            elif mapping.queued_for_delete:
                found[mapping.instance_uuid] = InstanceState()
        for uuid, cell in cells.items():
            # A soft-deleted VM can be restored, and keeps its room.
            wanted = {"uuid": uuids_in[uuid], "deleted": False, "soft_deleted": True}
            calls = self._calls.setdefault(uuid, SerialCalls(self._timeout, f"cell {cell.name}"))
            try:
                instances = calls.call(functools.partial(_instances, cell, wanted), self._timeout)
            except Exception as error:
                LOG.debug("cdbp: cell %s could not be read: %r", cell.name, error)
                continue
            found |= dict.fromkeys(uuids_in[uuid], InstanceState())
            found |= {instance.uuid: instance for instance in instances}
        return found


def _unclaimed(found: Any) -> bool:
    if isinstance(found, InstanceState):
        return not found.in_cell
    if found.vm_state == vm_states.BUILDING:
        return found.task_state in (None, task_states.SCHEDULING)
    return bool(found.task_state == task_states.RESIZE_PREP)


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
        page = _instances(cell, wanted, sort_key="id", sort_dir="asc", limit=_PAGE, marker=marker)
        yield [instance.uuid for instance in page]
        if len(page) < _PAGE:
            return
        marker = page[-1].uuid


def _instances(cell: Any, wanted: Mapping[str, Any], **paging: Any) -> Any:
    with nova_context.target_cell(nova_context.get_admin_context(), cell) as in_cell:
        return objects.InstanceList.get_by_filters(in_cell, wanted, expected_attrs=[], **paging)


def _state_of(instance: Any, claims: Sequence[Claim], allow_duration: bool) -> InstanceState:
    if instance.vm_state == vm_states.DELETED:
        return InstanceState()
    building = instance.vm_state == vm_states.BUILDING
    busy = building or bool(instance.task_state) or instance.vm_state == vm_states.RESIZED
    if not (instance.host and instance.node):
        return InstanceState(None, busy)
    here = [claim for claim in claims if claim.node.name == instance.node]
    vm = None
    if not (here and (busy or _has_size(instance, here[0]))):
        try:
            vm = _spec_of(instance, allow_duration)
        except exception.NotFound:
            # It is being deleted. Leave its claims to the next look.
            return InstanceState(None, busy=True)
    node = here[0].node if here else Node(instance.node, instance.host)
    created_at = instance.created_at.timestamp()
    soft_deleted = instance.vm_state == vm_states.SOFT_DELETED
    return InstanceState(node, busy, building, True, vm, created_at, soft_deleted)


def _has_size(instance: Any, claim: Claim) -> bool:
    """A cheap test for a resize on the same node. A false alarm only costs two queries."""
    size = claim.resources
    cpus = size.get(VCPU, 0) + size.get(PCPU, 0)
    return bool(cpus == instance.vcpus and size.get(MEMORY_MB) == instance.memory_mb)


def _spec_of(instance: Any, allow_duration: bool) -> VMSpec:
    spec = objects.RequestSpec.get_by_instance_uuid(nova_context.get_admin_context(), instance.uuid)
    # After a failed resize the spec can hold the flavor that the VM never got.
    spec.flavor = instance.flavor
    return VMSpec.of(spec, on_blazar_hosts=True, allow_duration=allow_duration)

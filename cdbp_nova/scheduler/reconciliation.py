"""Claims, corrected by what Nova says of their VMs."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.scheduler.entitlement import entitlement_of
from cdbp_nova.scheduler.instances import InstanceState
from cdbp_nova.scheduler.spec import Via, VMSpec
from cdbp_nova.store import Claim, EventKind, Node
from cdbp_nova.store.claims import Edit

_LONGEST_SCHEDULING = 1800
"""Nova's default ``long_rpc_timeout``, after which the conductor gives up on the scheduler."""


@dataclass(frozen=True)
class Correction:
    """The changes that make some VMs' claims agree with Nova."""

    edit: Edit = field(default_factory=Edit)


def reconcile(
    states: Mapping[str, InstanceState],
    before: Mapping[str, Sequence[Claim]],
    vacancies: Vacancies,
    now: float,
) -> Correction:
    """``before`` holds the claims from before Nova was asked. Newer ones are left alone."""
    edit = Edit()
    for uuid, state in states.items():
        claims = vacancies.of_instance(uuid)
        if {(c.key, c.revision) for c in claims} != {(c.key, c.revision) for c in before[uuid]}:
            continue
        if not state.in_cell:
            edit.released += [
                c for c in claims if c.confirmed or now - c.created_at > _LONGEST_SCHEDULING
            ]
            continue
        here = next((claim for claim in claims if claim.node == state.node), None)
        if not state.busy or (state.building and state.node):
            edit.released += [claim for claim in claims if claim is not here]
        if here and not state.busy:
            confirmed = dataclasses.replace(
                here, confirmed=True, providers=frozenset(), resizing=False
            )
            if vm := state.vm:
                confirmed = dataclasses.replace(confirmed, resources=vm.size, devices=vm.devices)
            edit.held += [] if confirmed == here else [confirmed]
        elif not here and state.node and state.vm:
            _adopt(state, state.vm, state.node, vacancies, now, edit)
    return Correction(edit)


def _adopt(
    state: InstanceState, vm: VMSpec, node: Node, vacancies: Vacancies, now: float, edit: Edit
) -> None:
    """Record a VM that Nova put where we did not: on an alternate, by force, or without us."""
    name, uuid = vacancies.name_of(node), vm.instance_uuid
    named = vacancies.promises.reservation(vm.reservation_id)
    if vm.via is Via.BLAZAR_HOSTS and not (named and named.whole_host and name in named.pins):
        vm = dataclasses.replace(vm, reservation_id=None, via=Via.HINT)
    # Its hints are judged as of its boot, unless a reservation has begun for it since.
    entitled = entitlement_of(vm, vacancies, now if vm.reservation_id else state.created_at)
    planned = bool(
        entitled.reservation and name in vacancies.free_slots(entitled.reservation, uuid)
    )
    edit.held.append(
        dataclasses.replace(entitled.claim(node, planned=planned), confirmed=not state.busy)
    )
    if entitled.reservation and not planned:
        reason = "Nova placed the VM itself: on an alternate or forced host, or without the filter"
        edit.events.append(entitled.event(EventKind.DEVIATION, reason, name))

"""Claims, corrected by what Nova says of their VMs."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cdbp_nova.scheduler.demand import Demand
from cdbp_nova.scheduler.instances import Sighting
from cdbp_nova.scheduler.terms import terms_for
from cdbp_nova.store import Claim, EventKind, Node
from cdbp_nova.store.claims import Edit
from cdbp_nova.store.rooms import Rooms

_LONGEST_SCHEDULING = 1800
"""Nova's default ``long_rpc_timeout``, after which the conductor gives up on the scheduler."""


@dataclass(frozen=True)
class Settlement:
    edit: Edit = field(default_factory=Edit)


def settle(
    sightings: Mapping[str, Sighting],
    before: Mapping[str, Sequence[Claim]],
    rooms: Rooms,
    now: float,
) -> Settlement:
    """``before`` holds the claims from before Nova was asked. Newer ones are left alone."""
    edit = Edit()
    for uuid, sighting in sightings.items():
        claims = rooms.of_instance(uuid)
        if {(c.key, c.revision) for c in claims} != {(c.key, c.revision) for c in before[uuid]}:
            continue
        if not sighting.in_cell:
            edit.released += [
                c for c in claims if c.confirmed or now - c.created_at > _LONGEST_SCHEDULING
            ]
            continue
        here = next((claim for claim in claims if claim.node == sighting.node), None)
        if not sighting.busy or (sighting.building and sighting.node):
            edit.released += [claim for claim in claims if claim is not here]
        if here and not sighting.busy:
            size = sighting.demand.size if sighting.demand else here.resources
            confirmed = dataclasses.replace(here, resources=size, confirmed=True)
            edit.held += [] if confirmed == here else [confirmed]
        elif not here and sighting.node and sighting.demand:
            _adopt(sighting, sighting.demand, sighting.node, rooms, now, edit)
    return Settlement(edit)


def _adopt(
    sighting: Sighting, demand: Demand, node: Node, rooms: Rooms, now: float, edit: Edit
) -> None:
    """Record a VM that Nova put where we did not: on an alternate, by force, or without us."""
    # Its hints are judged as of its boot, unless a reservation has begun for it since.
    terms = terms_for(demand, rooms, now if demand.reservation_id else sighting.created_at)
    name, uuid = rooms.name_of(node), demand.instance_uuid
    planned = bool(terms.reservation and name in rooms.free_slots(terms.reservation, uuid))
    edit.held.append(
        dataclasses.replace(terms.claim(node, planned=planned), confirmed=not sighting.busy)
    )
    if terms.reservation and not planned:
        reason = "Nova placed the VM itself: on an alternate or forced host, or without the filter"
        edit.events.append(terms.event(EventKind.DEVIATION, reason, name))

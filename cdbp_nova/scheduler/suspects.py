"""Which claims are worth a question to Nova before a VM is placed."""

import itertools
from collections.abc import Sequence
from typing import Any

from cdbp_nova.scheduler.demand import Demand
from cdbp_nova.scheduler.ranking import Ranking, Tier, node_of
from cdbp_nova.scheduler.terms import terms_for
from cdbp_nova.store import Claim
from cdbp_nova.store.rooms import Rooms

# Beyond these numbers the sweep must do the work, not a tenant's request.
_MOST_ON_THEIR_WAY = 100
_MOST_STRANGERS = 50


def suspects(
    demand: Demand, count: int, states: Sequence[Any], rooms: Rooms, now: float
) -> set[str]:
    """UUIDs of VMs, for a request of ``count``. Usually none if it has free slots."""
    found = {demand.instance_uuid} if demand.moving else set()
    reservation = rooms.promises.reservation(demand.reservation_id)
    if reservation and reservation.project_id in (None, demand.project_id):
        slots = set(rooms.promises.slots(reservation))
        planned = [state for state in states if rooms.name_of(node_of(state)) in slots]
        ranking = Ranking(terms_for(demand, rooms, now), rooms, now)
        options = ranking.options(planned)
        free = sum(ranking.free_slots[o.name] for o in options if o.tier is Tier.SLOT)
        siblings = {claim.instance_uuid for claim in rooms.of_reservation(reservation)}
        if free and (
            reservation.whole_host or min(free, reservation.amount - len(siblings)) >= count
        ):
            return found | _at_odds_with_nova(planned, rooms)
        # Before a refusal or a deviation, Nova's lists of VMs by host are not recent enough.
        found |= siblings
        for option in options:
            found |= {*rooms.instances_on(option.name)} - rooms.usage(option.name, now).seated
    return found | _at_odds_with_nova(states, rooms)


def _at_odds_with_nova(states: Sequence[Any], rooms: Rooms) -> set[str]:
    gone: list[Claim] = []
    on_their_way: list[Claim] = []
    strangers: list[str] = []
    for state in states:
        claimed = rooms.instances_on(rooms.name_of(node_of(state)))
        # A copy, since Nova changes it from other threads. It lists all nodes of the service.
        listed = set(state.instances)
        if listed == claimed.keys():
            continue
        for uuid in claimed.keys() - listed:
            (gone if claimed[uuid].confirmed else on_their_way).append(claimed[uuid])
        strangers += [
            uuid
            for uuid in listed - claimed.keys()
            if all(claim.node.service != state.host for claim in rooms.of_instance(uuid))
        ]
    on_their_way.sort(key=lambda claim: claim.created_at)
    claims = itertools.chain(gone, on_their_way[:_MOST_ON_THEIR_WAY])
    return {*(claim.instance_uuid for claim in claims), *strangers[:_MOST_STRANGERS]}

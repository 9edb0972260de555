"""Which claims are worth a question to Nova before a VM is placed."""

import itertools
from collections.abc import Sequence
from typing import Any

from cdbp_nova.rules.occupancy import may_use
from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.scheduler.entitlement import entitlement_of
from cdbp_nova.scheduler.ranking import Ranking, Tier, node_of
from cdbp_nova.scheduler.spec import VMSpec
from cdbp_nova.store import Claim

# Beyond these numbers the sweep must do the work, not a tenant's request.
_MOST_ON_THEIR_WAY = 100
_MOST_STRANGERS = 50


def possibly_stale(
    vm: VMSpec, count: int, states: Sequence[Any], vacancies: Vacancies, now: float
) -> set[str]:
    """UUIDs of VMs, for a request of ``count``. Usually none if it has free slots."""
    found = {vm.instance_uuid} if vm.moving else set()
    reservation = vacancies.promises.reservation(vm.reservation_id)
    if reservation and may_use(vacancies.promises, reservation, vm.project_id):
        slots = set(vacancies.promises.slots(reservation))
        planned = [state for state in states if vacancies.name_of(node_of(state)) in slots]
        ranking = Ranking(entitlement_of(vm, vacancies, now), vacancies, now)
        options = ranking.options(planned)
        free = sum(ranking.free_slots[o.name] for o in options if o.tier is Tier.SLOT)
        siblings = {claim.instance_uuid for claim in vacancies.of_reservation(reservation)}
        if free and (
            reservation.whole_host or min(free, reservation.amount - len(siblings)) >= count
        ):
            return found | _at_odds_with_nova(planned, vacancies)
        # Before a refusal or a deviation, Nova's lists of VMs by host are not recent enough.
        found |= siblings
        if len(planned) < len(slots):
            # A build may have fallen to an alternate host, and taken the slot's room there.
            building = sorted((c for c in vacancies if not c.confirmed), key=lambda c: c.created_at)
            found |= {claim.instance_uuid for claim in building[:_MOST_ON_THEIR_WAY]}
        for option in options:
            found |= {*vacancies.instances_on(option.name)} - vacancies.usage(
                option.name, now
            ).in_slots
    return found | _at_odds_with_nova(states, vacancies)


def _at_odds_with_nova(states: Sequence[Any], vacancies: Vacancies) -> set[str]:
    gone: list[Claim] = []
    on_their_way: list[Claim] = []
    strangers: list[str] = []
    for state in states:
        claimed = vacancies.instances_on(vacancies.name_of(node_of(state)))
        # A copy, since Nova changes it from other threads. It lists all nodes of the service.
        listed = set(state.instances)
        if listed == claimed.keys():
            continue
        for uuid in claimed.keys() - listed:
            (gone if claimed[uuid].confirmed else on_their_way).append(claimed[uuid])
        strangers += [
            uuid
            for uuid in listed - claimed.keys()
            if all(claim.node.service != state.host for claim in vacancies.of_instance(uuid))
        ]
    on_their_way.sort(key=lambda claim: claim.created_at)
    claims = itertools.chain(gone, on_their_way[:_MOST_ON_THEIR_WAY])
    return {*(claim.instance_uuid for claim in claims), *strangers[:_MOST_STRANGERS]}

"""Where one VM goes, or why it goes nowhere. No I/O, so it can run while the ledger is locked."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from cdbp_nova.scheduler.demand import Demand, Via
from cdbp_nova.scheduler.ranking import Option, Ranking, Tier, node_of, only_promised
from cdbp_nova.scheduler.terms import Terms, terms_for
from cdbp_nova.store import Claim, Event, EventKind
from cdbp_nova.store.claims import Edit
from cdbp_nova.store.rooms import Rooms


@dataclass(frozen=True, slots=True)
class Rules:
    enforce: bool
    plan_is_current: bool
    request_id: str | None = None
    store_is_down: bool = False
    unseen_claims: bool = False
    """The store is or was just down, so other workers may hold claims that are not in it."""


@dataclass(frozen=True)
class Decision:
    options: list[Option] = field(default_factory=list)
    """The hosts that the VM may use; none if it is refused."""
    chosen: Option | None = None
    event: Event | None = None
    edit: Edit = field(default_factory=Edit)
    free_slots: int = 0
    """On the hosts on offer, before this VM took one."""
    doubts: frozenset[str] = frozenset()
    """If there are any, nothing is decided until Nova has been asked about these VMs."""


def by_packing(option: Option) -> float:
    """As in Nova, a host whose last build failed comes after all others."""
    return option.packing - bool(option.state.failed_builds)


def decide(
    demand: Demand,
    states: Sequence[Any],
    rooms: Rooms,
    now: float,
    rules: Rules,
    merit: Callable[[Option], float] = by_packing,
) -> Decision:
    terms = terms_for(demand, rooms, now)
    # Blazar has promised these hosts, and Placement holds the VM to its lease.
    may_refuse = rules.enforce and demand.via is Via.HINT
    own = rooms.of_instance(demand.instance_uuid)

    def refusal(reason: str) -> Decision:
        event = terms.event(EventKind.REFUSAL, reason, None, rules.request_id)
        return Decision(event=event, edit=Edit([], [] if demand.moving else [*own], [event]))

    if may_refuse and terms.fault and rules.plan_is_current and not demand.moving:
        return refusal(terms.fault)
    ranking = Ranking(terms, rooms, now, alone=rules.store_is_down)
    options = ranking.options(states)
    if terms.reservation and not demand.moving and only_promised(options):
        options = ranking.last_resorts(states, unseen_claims=rules.unseen_claims)
    if may_refuse:
        options = [option for option in options if option.tier > Tier.PROMISED]
    if not options:
        why = f"{_why_no_slot(terms, ranking, rooms)}, and " if demand.reservation_id else ""
        return refusal(f"{why}no host on offer has room that is not promised to others")

    chosen = max(options, key=lambda option: (option.tier, merit(option), option.name))
    event = None
    if demand.reservation_id and not chosen.has_slot:
        reason = _why_no_slot(terms, ranking, rooms)
        event = terms.event(EventKind.DEVIATION, reason, chosen.name, rules.request_id)
    elif chosen.tier is Tier.PROMISED:
        reason = "the VM takes promised room, which only the mode enforce prevents"
        event = terms.event(EventKind.DEVIATION, reason, chosen.name, rules.request_id)
    edit = _take(terms.claim(node_of(chosen.state), planned=chosen.has_slot), own, demand.moving)
    edit.events += [event] if event else []
    free_slots = sum(ranking.free_slots.get(option.name, 0) for option in options)
    return Decision(options, chosen, event, edit, free_slots)


def _take(claim: Claim, own: Sequence[Claim], moving: bool) -> Edit:
    """A VM that moves keeps its old room until Nova has it at rest."""
    if not moving:
        return Edit([claim], [other for other in own if other.key != claim.key])
    old = next((other.resources for other in own if other.key == claim.key), {})
    larger = {n: max(old.get(n, 0), claim.resources.get(n, 0)) for n in {*old, *claim.resources}}
    return Edit([dataclasses.replace(claim, resources=larger)])


def _why_no_slot(terms: Terms, ranking: Ranking, rooms: Rooms) -> str:
    if terms.reservation is None:
        return terms.fault or ""
    if not rooms.promises.slots(terms.reservation):
        return "the plan has no room for the reservation"
    if terms.demand.moving:
        return "the VM is being moved to a host where its reservation has no free slot"
    if not ranking.free_slots:
        return "the reservation's planned slots are all taken"
    names = sorted(ranking.free_slots)
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return (
        f"its planned hosts ({', '.join(names[:5])}{more}) are full, disabled or down, "
        "or were left out by Placement or another filter"
    )

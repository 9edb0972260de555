"""Where one VM goes, or why it goes nowhere. No I/O, so it can run while the ledger is locked."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from cdbp_nova.model.text import listed
from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.scheduler import turns
from cdbp_nova.scheduler.candidates import least_contested
from cdbp_nova.scheduler.entitlement import Entitlement, entitlement_of
from cdbp_nova.scheduler.ranking import Option, Ranking, Tier, node_of, only_promised, with_old_size
from cdbp_nova.scheduler.spec import Via, VMSpec
from cdbp_nova.store import Claim, Event, EventKind
from cdbp_nova.store.claims import Edit

_FAILED_BUILD = 10_000


@dataclass(frozen=True, slots=True)
class Rules:
    """How far a decision may rely on the plan and the claims."""

    enforce: bool
    plan_is_current: bool
    request_id: str | None = None
    store_is_down: bool = False
    unseen_claims: bool = False
    """The store is or was just down, so other workers may hold claims that are not in it."""
    soft_deleted: frozenset[str] = frozenset()
    """Those among the VMs that Nova has been asked about."""
    spare_devices: bool = False


@dataclass(frozen=True)
class Decision:
    """The hosts that one VM may use, the one that it claims, and what the store must record."""

    options: list[Option] = field(default_factory=list)
    """The hosts that the VM may use; none if it is refused."""
    chosen: Option | None = None
    event: Event | None = None
    edit: Edit = field(default_factory=Edit)
    free_slots: int = 0
    """On the hosts on offer, before this VM took one."""
    doubts: frozenset[str] = frozenset()
    """If there are any, nothing is decided until Nova has been asked about these VMs."""
    providers: frozenset[str] = frozenset()
    """The devices of the chosen host that the VM tries first."""
    awaited: frozenset[str] = frozenset()
    """The VMs that nova-compute must have claimed before this one goes on."""


def by_packing(option: Option) -> float:
    """As in Nova, a host whose last build failed comes after all others."""
    return option.packing - option.harm - _FAILED_BUILD * bool(option.state.failed_builds)


def decide(
    vm: VMSpec,
    states: Sequence[Any],
    vacancies: Vacancies,
    now: float,
    rules: Rules,
    merit: Callable[[Option], float] = by_packing,
) -> Decision:
    entitled = entitlement_of(vm, vacancies, now, rules.soft_deleted)
    # Blazar has promised these hosts, and Placement holds the VM to its lease, unless healing has
    # added a slot beside a VM that runs on.
    may_refuse = rules.enforce and vm.via is Via.HINT
    is_one_too_many = rules.enforce and entitled.spare_is_for_a_move
    own = vacancies.of_instance(vm.instance_uuid)

    def refusal(reason: str) -> Decision:
        event = entitled.event(EventKind.REFUSAL, reason, None, rules.request_id)
        return Decision(event=event, edit=Edit([], [] if vm.moving else [*own], [event]))

    if (
        (may_refuse or is_one_too_many)
        and entitled.fault
        and rules.plan_is_current
        and not vm.moving
    ):
        return refusal(entitled.fault)
    ranking = Ranking(
        entitled, vacancies, now, alone=rules.store_is_down, sparing=rules.spare_devices
    )
    options = ranking.options(states)
    if entitled.reservation and not vm.moving and only_promised(options):
        options = ranking.last_resorts(states, unseen_claims=rules.unseen_claims)
    if may_refuse:
        options = [option for option in options if option.tier > Tier.PROMISED]
    if not options:
        why = f"{_why_no_slot(entitled, ranking, vacancies)}, and " if vm.reservation_id else ""
        return refusal(f"{why}no host on offer has room that is not promised to others")

    chosen = max(options, key=lambda option: (option.tier, merit(option), option.name))
    event = None
    if vm.reservation_id and not chosen.has_slot:
        reason = _why_no_slot(entitled, ranking, vacancies)
        event = entitled.event(EventKind.DEVIATION, reason, chosen.name, rules.request_id)
    elif chosen.tier is Tier.PROMISED:
        reason = "the VM takes promised room, which only the mode enforce prevents"
        event = entitled.event(EventKind.DEVIATION, reason, chosen.name, rules.request_id)
    on_host = vacancies.instances_on(chosen.name).values()
    others = [c for c in on_host if c.instance_uuid != vm.instance_uuid and not c.confirmed]
    providers = least_contested(chosen.state, others)
    resizing = turns.resizes_beside_its_card(vm, chosen.state)
    edit = _take(entitled, chosen, own, providers=providers, resizing=resizing)
    edit.events += [event] if event else []
    free_slots = sum(ranking.free_slots.get(option.name, 0) for option in options)
    awaited = turns.awaited(vm, chosen.state, others)
    return Decision(options, chosen, event, edit, free_slots, providers=providers, awaited=awaited)


def _take(entitled: Entitlement, chosen: Option, own: Sequence[Claim], **more: Any) -> Edit:
    """A VM that moves keeps its old room until Nova has it at rest."""
    claim = entitled.claim(node_of(chosen.state), planned=chosen.has_slot)
    claim = dataclasses.replace(claim, **more)
    if not entitled.vm.moving:
        return Edit([claim], [other for other in own if other.key != claim.key])
    resources, devices = with_old_size(entitled.vm, chosen.state)
    return Edit([dataclasses.replace(claim, resources=resources, devices=devices)])


def _why_no_slot(entitled: Entitlement, ranking: Ranking, vacancies: Vacancies) -> str:
    if entitled.reservation is None:
        return entitled.fault or ""
    if not vacancies.promises.slots(entitled.reservation):
        return "the plan has no room for the reservation"
    if entitled.vm.moving:
        return "the VM is being moved to a host where its reservation has no free slot"
    if not ranking.free_slots:
        return "the reservation's planned slots are all taken"
    return (
        f"its planned hosts ({listed(sorted(ranking.free_slots), 6)}) are full, disabled or down, "
        "or were left out by Placement or another filter"
    )

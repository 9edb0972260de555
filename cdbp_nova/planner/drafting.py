"""From a state to a plan that is ready to publish."""

import dataclasses

from cdbp_nova.model import Plan, Result, faults
from cdbp_nova.model.offer import Offer
from cdbp_nova.planner.cloud_state import CloudState
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.planner.solving import RuledSolver
from cdbp_nova.rules.candidates import most_candidates
from cdbp_nova.rules.spared_plans import Sparing
from cdbp_nova.solvers import Limits, solve
from cdbp_nova.store import Publication


def draft(state: CloudState, limits: Limits, start: Publication | None) -> Publication:
    """Solve from the plan of ``start``, which may be stale. The solver verifies its result."""
    solver = RuledSolver(solve, state, limits)
    initial = _initial(state, start)
    result = solver.solve(state.problem(), initial, 0.5 if state.movable_whole_hosts else 1)
    if start is not state.earlier and (lost := _lost_slots(state, result)):
        # Boots follow the plan in force. They may spoil a draft, but they leave that plan valid.
        in_force = _initial(state, state.earlier)
        second = solver.solve(state.problem(), in_force)
        if _lost_slots(state, second) < lost:
            initial, result = in_force, second
    if held_back := _worth_holding_back(state, result):
        cautious = dataclasses.replace(state, held_back=held_back)
        second = solver.solve(cautious.problem(), initial)
        if _shortfall(second) < _shortfall(result):
            state, result = cautious, second
    offered = result
    if state.movable_whole_hosts:
        # The scheduler takes whole hosts from the plan, so only the offer may move them.
        freer = solver.solve(state.with_whole_hosts_unpinned(result.problem), result.plan)
        spares = _misplaced(state, freer, freer.plan) - _misplaced(state, freer, result.plan)
        if (_shortfall(freer), spares, freer.value) < (_shortfall(result), 0, result.value):
            offered = freer
        bound = min(result.lower_bound, freer.lower_bound)
        result = dataclasses.replace(result, lower_bound=bound, interrupted=freer.interrupted)
    return _publication(state, result, offered)


def gains(new: Publication, old: Publication) -> bool:
    """Whether the plan places more, costs less, or is proved closer to the best."""

    def rank(publication: Publication) -> tuple[float, ...]:
        result, notes = publication.result, PlanNotes.of(publication)
        value = notes.offer_worth[0] if notes.offer_worth else result.value
        return _shortfall(result), len(notes.refused_changes), value, -result.lower_bound

    return rank(new) < rank(old)


def _initial(state: CloudState, start: Publication | None) -> Plan | None:
    allocations = state.reading.leases.allocations
    if start is None or (allocations and not PlanNotes.of(start).offer):
        return Plan(allocations) if allocations else None
    # The verifier checks only what changed if it is given the very plan that it has passed.
    plan = start.result.plan
    return (
        Plan({**allocations, **plan.assignments})
        if allocations.keys() - plan.assignments.keys()
        else plan
    )


def _lost_slots(state: CloudState, result: Result) -> int:
    """How many of the VMs left out have room in the plan in force."""
    before = state.earlier.result.plan if state.earlier else Plan({})
    return sum(
        min(count, max(0, len(before.hosts_of(id_)) - len(result.plan.hosts_of(id_))))
        for id_, count in result.unplaced.items()
    )


def _worth_holding_back(state: CloudState, result: Result) -> list[str]:
    """Blazar has promised hosts to all. In a file, a change must not cost anyone a promise."""
    if allocations := state.reading.leases.allocations:
        return sorted(result.unplaced.keys() & allocations.keys() - state.immovable)
    if not (result.unplaced and state.earlier):
        return []
    before = state.earlier.result.plan
    amended = {r.id for r in state.reservations.values() if state.is_amended(r)}
    displaced = any(
        len(result.plan.hosts_of(id_)) < len(before.hosts_of(id_))
        for id_ in result.unplaced.keys() - amended
    )
    # Running VMs outrank every promise, so only their changes can displace one.
    in_use = state.occupancy.taken.keys() if displaced else set()
    return sorted(amended & {*result.unplaced, *in_use})


def _shortfall(result: Result) -> int:
    return sum(result.unplaced.values())


def _publication(state: CloudState, result: Result, offered: Result) -> Publication:
    leases, dated, hardware = state.reading.leases, state.reading.dated, state.reading.hardware
    trees, settings = state.reading.inventory.trees, state.reading.inventory.settings
    notes = PlanNotes(
        digest=state.reading.digest,
        settled=result.optimal,
        origin=dated.origin,
        starts=dated.starts,
        open_ended=leases.open_ended,
        refused_changes=[] if leases.allocations else list(state.held_back),
        overstays=[vm.uuid for vm in state.occupancy.overstayers],
        warnings=state.warnings(),
        offer=_offer(state, offered),
        offer_worth=None if offered.plan is result.plan else [offered.value, offered.hosts_used],
        objective=state.options.objective,
        degraded=leases.degraded,
        maintenance=sorted(leases.maintenance),
        exclusions=hardware.exclusions(),
        unjudged=hardware.unjudged(),
        unknown_cells=hardware.unknown_cells(leases.allocations),
        nova_settings=settings.as_document() if trees else None,
        candidates=most_candidates(hardware.demands, trees.values()),
    )
    stand_ins = frozenset(state.occupancy.stand_ins)
    cleaning_time = state.options.cleaning_time
    strays = frozenset(state.occupancy.strays)
    return notes.beside(
        Publication(
            result,
            leases.allocations,
            stand_ins,
            cleaning_time,
            strays=strays,
            kinds=hardware.kinds,
        )
    )


def _offer(state: CloudState, result: Result) -> dict[str, object] | None:
    """A plan is worth moving for if it mends what Blazar has, spares devices or saves hosts."""
    leases, problem = state.reading.leases, result.problem
    movable = (leases.allocations.keys() - state.immovable) | state.movable_whole_hosts
    proposed = {id_: result.plan.hosts_of(id_) for id_ in movable}
    offer = Offer.of(leases.requests, leases.allocations, proposed)
    if not offer.moves:
        return None
    present = Plan({**result.plan.assignments, **{i: leases.allocations[i] for i in offer.moves}})
    if any(faults(problem, present)) or state.reading.hardware.cells.fault_in(problem, present):
        return offer.as_document()
    before = _misplaced(state, result, present), present.value(problem)
    return (
        offer.as_document()
        if (_misplaced(state, result, result.plan), result.value) < before
        else None
    )


def _misplaced(state: CloudState, result: Result, plan: Plan) -> int:
    """How many of the plan's VMs are in the way of devices, in the result's problem."""
    sparing = Sparing(result.problem, state.reading.hardware.cells)
    return sparing.misplaced(plan) if state.options.spare_devices else 0

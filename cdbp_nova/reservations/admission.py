"""The one decision. Creation, update, healing, adoption and availability all come here."""

from collections.abc import Sequence

from cdbp_nova.reservations.best_fit import best_fit
from cdbp_nova.reservations.repack import Solver, repack
from cdbp_nova.reservations.reservation import Moves, Reservation
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.reservations.usage import Usage


def admit(
    timeline: Timeline,
    requested: Sequence[Reservation],
    solver: Solver | None = None,
    proposal: Moves | None = None,
) -> Moves | None:
    """The hosts of each requested reservation, and of all that must move for them.

    A requested reservation replaces the one that has its id. ``None`` means that there is no room.
    A ``proposal`` is an earlier decision or the planner's, which stands if it still holds.
    """
    ids = {each.id for each in requested}
    others = timeline.expecting(requested).without(ids)
    if proposal and ids <= proposal.keys() and not others.including(requested).fault_in(proposal):
        return proposal
    moves = _fit_all(others, requested)
    if moves is None and len(requested) > 1:
        moves = _fit_all(others, _hardest_first(others, requested))
    if moves is None and solver:
        moves = repack(others, requested, solver)
    if moves is not None:
        _add_optional_hosts(others, requested, moves)
    return moves


def _fit_all(others: Timeline, requested: Sequence[Reservation]) -> Moves | None:
    usage, moves = Usage(others), {}
    for each in requested:
        if not each.movable:
            usage.add(each)
    for each in requested:
        usage.remove(each)
        moves[each.id] = best_fit(others, usage, each)
        if len(moves[each.id]) < each.amount:
            return None
        usage.add(each.on(moves[each.id]))
    return moves


def _hardest_first(others: Timeline, requested: Sequence[Reservation]) -> list[Reservation]:
    """Those with the least room to spare, which the others must not take."""
    usage = Usage(others)

    def spare(each: Reservation) -> int:
        return sum(usage.room(each, host) for host in others.suitable(each)) - each.amount

    return sorted(requested, key=spare)


def _add_optional_hosts(others: Timeline, requested: Sequence[Reservation], moves: Moves) -> None:
    """Hosts beyond the least are taken only if they are free, as in stock Blazar."""
    modest = [each for each in requested if len(moves[each.id]) < each.max_amount]
    if not modest:
        return
    usage = Usage(others.including(requested).after(moves))
    for each in modest:
        given = moves[each.id]
        former = (host for host in each.hosts if each.movable and host not in given)
        larger = each._replace(amount=each.max_amount, hosts=(*given, *former))
        usage.remove(larger)
        moves[each.id] = best_fit(others, usage, larger)
        usage.add(each.on(moves[each.id]))

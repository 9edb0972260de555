"""New hosts for the slots that a reservation cannot use where they are.

A slot that finds no other host stays where it is, so that nobody else gets its room when the host
returns.
"""

from collections import Counter
from collections.abc import Collection

from cdbp_nova.model import Policy
from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.best_fit import best_fit
from cdbp_nova.reservations.repack import Solver
from cdbp_nova.reservations.reservation import Moves, Reservation, StandIn
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.reservations.usage import Usage


def misplaced(timeline: Timeline) -> set[str]:
    """The reservations on overbooked hosts, and those with a VM on a working host but no slot."""
    strays = (each for each in timeline.reservations.values() if each.stand_in and each.owner)
    owners = {each.owner or "" for each in strays if timeline.pool[each.hosts[0]].enabled}
    return owners | {each.id for each in Usage(timeline).overbooked()}


def heal(
    timeline: Timeline,
    reservation: Reservation,
    solver: Solver | None = None,
    proposal: Moves | None = None,
    unusable: Collection[str] = (),
) -> Moves:
    """The hosts of the reservation, and of all that must move for it.

    Its ``amount`` is what it is owed. ``unusable`` hosts count as failed, for it alone.
    """
    timeline = timeline.expecting([reservation]).avoiding(unusable)
    amount = max(reservation.amount, len(reservation.hosts))
    slots, vms = Counter(reservation.hosts), timeline.vms.get(reservation.id, Counter())
    failed = Counter({host: n for host, n in slots.items() if not timeline.pool[host].enabled})
    kept = _following_the_vms(timeline, reservation, slots - failed, amount)
    others = timeline.without({reservation.id, *_reclaimed(timeline, reservation, kept - slots)})
    others = others.avoiding(others.disabled.difference(kept))
    usage = Usage(others)
    crowded = _crowded_out(others, usage, reservation, kept)
    requested = reservation._replace(
        amount=amount, hosts=tuple((kept - crowded).elements()), granted=True, max_amount=0
    )
    if len(requested.hosts) == amount:
        return {reservation.id: requested.hosts}
    # Overbooking alone is no reason to disturb other leases.
    moves = admit(others, [requested], solver if kept.total() < amount else None, proposal)
    if moves is None:
        placed = best_fit(others, usage, requested._replace(movable=False))
        waiting = (*crowded.elements(), *_with_vms_first(failed, vms))
        moves = {reservation.id: (*placed, *waiting)[:amount]}
    return moves


def _following_the_vms(
    timeline: Timeline, reservation: Reservation, slots: Counter[str], amount: int
) -> Counter[str]:
    """The slots on working hosts. A VM that has outlived its slot gets one again."""
    running = timeline.vms.get(reservation.id, Counter()).items()
    vms = Counter({host: count for host, count in running if timeline.pool[host].enabled})
    following = _with_vms_first(slots | vms, vms)[:amount]
    spread = {Policy.AFFINITY: 1, Policy.ANTI_AFFINITY: len(following)}
    if reservation.policy and spread[reservation.policy] != len(set(following)):
        return slots
    return Counter(following)


def _reclaimed(timeline: Timeline, reservation: Reservation, new: Counter[str]) -> list[str]:
    """The stand-ins whose room its slots take over."""
    ids = []
    for each in timeline.reservations.values():
        if each.owner == reservation.id:
            if new[each.hosts[0]] > 0 or each.stand_in is StandIn.AGGREGATE:
                ids.append(each.id)
            new[each.hosts[0]] -= 1
    return ids


def _crowded_out(
    others: Timeline, usage: Usage, reservation: Reservation, slots: Counter[str]
) -> Counter[str]:
    """The slots that have no VM, and no room for one. Only Nova can place some flavors."""
    if not (reservation.judged and others.knows_cells(reservation, slots)):
        return Counter()
    vms = others.vms.get(reservation.id, Counter())
    room = {host: usage.room(reservation, others.pool[host]) for host in slots}
    crowded = slots - Counter(room) - Counter({h: max(0, vms[h] - room[h]) for h in slots})
    if crowded and reservation.policy is Policy.AFFINITY:
        return Counter() if vms else slots
    return crowded


def _with_vms_first(slots: Counter[str], vms: Counter[str]) -> list[str]:
    return [*(slots & vms).elements(), *(slots - vms).elements()]

"""Finding room for one reservation while all others stay: the common path of admission."""

import collections
import random
from collections.abc import Iterable, Mapping, Sequence

from cdbp_nova.model import Host, Objective, Policy
from cdbp_nova.model.host_time import added_host_time
from cdbp_nova.reservations.reservation import Reservation
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.reservations.usage import Usage
from cdbp_nova.rules.sparing import Harm, devices_left, harm, idle_classes


def best_fit(timeline: Timeline, usage: Usage, reservation: Reservation) -> tuple[str, ...]:
    """Hosts for as many of its slots as have room. ``usage`` is that of everything else.

    It keeps the hosts that it has where it can. If it must keep them and cannot, it gets none.
    """
    pins = collections.Counter(() if reservation.movable else reservation.hosts)
    crowded = (usage.room(reservation, timeline.pool[name]) < n for name, n in pins.items())
    if not reservation.granted and any(crowded):
        return ()
    if pins.total() >= reservation.amount:
        return tuple(pins.elements())
    rooms = {
        host.name: room
        for host in timeline.suitable(reservation)
        if (room := usage.room(reservation, host) - pins[host.name]) > 0
    }
    hosts = [timeline.pool[name] for name in rooms]
    if reservation.whole_hosts and timeline.shuffle_seed is not None:
        random.Random(timeline.shuffle_seed).shuffle(hosts)
    else:
        hosts.sort(key=lambda host: _rank(timeline, usage, reservation, host))
    offers = [
        ((host.name in timeline.disabled, harms, is_unknown), host.name, count)
        for host in hosts
        for is_unknown in [not timeline.knows_cells(reservation, [host.name])]
        for harms, count in _offers(timeline, usage, reservation, host, rooms[host.name])
    ]
    offers.sort(key=lambda offer: offer[0])
    held = collections.Counter(reservation.hosts) - pins
    chosen = _fill(reservation, pins, rooms, (*held.items(), *(each[1:] for each in offers)))
    return (*pins.elements(), *chosen)


def _offers(
    timeline: Timeline, usage: Usage, reservation: Reservation, host: Host, room: int
) -> list[tuple[Harm, int]]:
    """The host's room, in parts that each do one harm to its devices."""
    size, capacity = usage.size_of(reservation), host.type.resources
    if not (timeline.spares_devices and idle_classes(size, capacity)):
        return [(Harm(), room)]
    peak = usage.peak(host.name, reservation.start, reservation.end)
    if reservation.policy is Policy.AFFINITY:
        return [(harm(size, capacity, peak, reservation.amount), room)]
    return [(harm(size, capacity, peak, n + 1), 1) for n in range(min(room, reservation.amount))]


def _rank(
    timeline: Timeline, usage: Usage, reservation: Reservation, host: Host
) -> tuple[float, ...]:
    """The fullest host in use comes first; among the others, the one that holds the most.

    A whole host is the plainest and smallest that will do. A VM with devices first looks for the
    fewest free ones.
    """
    name, capacity, slots = host.name, host.type.resources, usage.slots_on(host.name)
    in_use = bool(slots) or name in timeline.in_use or name in reservation.hosts
    size = [(key, n) for key, n in usage.size_of(reservation).items() if key in capacity]
    fit: tuple[float, ...]
    peak = {} if reservation.whole_hosts else usage.peak(name, reservation.start, reservation.end)
    if reservation.whole_hosts:
        fit = len(capacity), not in_use, sum(capacity.values())
    elif in_use:
        fit = 0, -sum(peak.get(key, 0) / capacity[key] for key, _ in size)
    else:
        shares = [amount / capacity[key] for key, amount in size]
        fit = 1, max(shares, default=0), sum(shares)
    if timeline.spares_devices:
        fit = devices_left(usage.size_of(reservation), capacity, peak), *fit
    if timeline.objective is not Objective.HOST_TIME:
        return fit
    (period,) = usage.periods([reservation])
    return added_host_time(usage.periods(slots), *period), *fit


def _fill(
    reservation: Reservation,
    pins: collections.Counter[str],
    free: Mapping[str, int],
    offers: Sequence[tuple[str, int]],
) -> Iterable[str]:
    """``free`` is each host's room. ``offers`` are hosts with a number of slots, the best first."""
    missing = reservation.amount - pins.total()
    if reservation.policy is Policy.AFFINITY:
        homes = pins or (name for name, _ in offers)
        return next(((name,) * missing for name in homes if free.get(name, 0) >= missing), ())
    if reservation.policy is Policy.ANTI_AFFINITY:
        free = {name: 1 for name in free if name not in pins}
    chosen: collections.Counter[str] = collections.Counter()
    for name, limit in offers:
        count = min(limit, free.get(name, 0) - chosen[name], missing)
        chosen[name] += count
        missing -= count
        if not missing:
            break
    return chosen.elements()

"""The hosts' calendar, from the plan in force and the claims."""

import collections
from collections.abc import Iterable

from cdbp_nova.model import Request
from cdbp_nova.model.claims import Claim, HostIndex
from cdbp_nova.model.host_calendar import HostCalendar, Stay
from cdbp_nova.planner import in_force
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.rules.occupancy import ReservationList, SlotCounter, stand_in_id
from cdbp_nova.store import Publication


def host_calendar(publication: Publication, claims: Iterable[Claim], now: float) -> HostCalendar:
    followed = in_force.result(publication)
    pool, by_id = followed.problem.pool, followed.problem.by_id
    reserved = {id_: r for id_, r in by_id.items() if id_ not in publication.stand_ins}
    terms = publication.allocations, publication.cleaning_time, publication.kinds
    counter = SlotCounter(ReservationList(reserved, *terms, followed.plan.assignments), now)
    demand = [r for r in reserved.values() if r.end > now and not r.whole_host]
    stays = collections.defaultdict(list)
    claimed = set()
    index = HostIndex(pool)
    for claim in claims:
        if (host := index.find(claim.node)) is None:
            continue
        held = counter.add(claim, host.name)
        stays[host.name].append(Stay(now, held.until(now), held.load))
        claimed.add(stand_in_id(claim.instance_uuid, host.name))
        if not held.reservation:
            demand.append(Request(claim.instance_uuid, held.load))
    maintenance = set(PlanNotes.of(publication).maintenance)
    for id_, name in followed.plan.slots():
        # A VM's claim is more recent than what stands for it in the plan.
        if (request := by_id[id_]).end > now and id_ not in claimed:
            size = request.size_on(pool[name].type)
            stays[name].append(Stay(request.start, request.end, size, id_ in maintenance))
    counted = (stock.host(n + 1) for stock in pool.stock for n in range(stock.count or 0))
    names = [host.name for host in (*pool.hosts, *counted)] + sorted(followed.plan.fleet) + [*stays]
    return HostCalendar(now, [pool[name] for name in dict.fromkeys(names)], stays, demand)

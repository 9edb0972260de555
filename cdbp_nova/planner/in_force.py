"""What a publication means for the cloud. Where Blazar holds hosts, those are what counts."""

import collections
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

from cdbp_nova.model import Host, Load, Plan, Request, Result
from cdbp_nova.model.resources import HOST_CLASSES
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.rules.groups import classes_in
from cdbp_nova.store import Publication


@dataclass(frozen=True)
class Overbooking:
    """The first moment at which a host is promised more than it has."""

    host: str
    time: float
    resource_class: str
    needed: int
    capacity: int
    requests: list[str]


def result(publication: Publication) -> Result:
    """The hosts that the scheduler follows, beside the bound on any plan."""
    proposal = publication.result
    if not publication.allocations:
        return proposal
    problem = proposal.problem
    allocated = {
        id_: tuple(filter(problem.pool.find, hosts))
        for id_, hosts in publication.allocations.items()
        if id_ in problem.by_id
    }
    plan = Plan({**proposal.plan.assignments, **allocated})
    return dataclasses.replace(proposal, plan=plan, extra_hosts={})


def hosts_to_save(publication: Publication) -> int:
    """How many fewer hosts the planner's own plan uses than Blazar's allocations."""
    _, best = PlanNotes.of(publication).offer_worth or (0, publication.result.hosts_used)
    return max(0, result(publication).hosts_used - int(best))


def guests(result: Result) -> dict[str, list[Request]]:
    """By host name, a request for each of its slots."""
    found = collections.defaultdict(list)
    for id_, name in result.plan.slots():
        found[name].append(result.problem.by_id[id_])
    return found


def load_of(host: Host, requests: Iterable[Request]) -> Load:
    return Load((r.start, r.end, r.size_on(host.type)) for r in requests)


def overbookings(publication: Publication) -> list[Overbooking]:
    if not publication.allocations:
        return []
    pool = publication.result.problem.pool
    by_host = guests(result(publication))
    return [found for name in sorted(by_host) if (found := _overbooking(pool[name], by_host[name]))]


def _overbooking(host: Host, requests: list[Request]) -> Overbooking | None:
    for time, level in load_of(host, requests).steps():
        # Devices first, since they are what is scarce.
        for name, needed in sorted(classes_in(level).items(), key=lambda e: e[0] in HOST_CLASSES):
            if needed > (capacity := host.type.resources.get(name, 0)):
                present = sorted({r.id for r in requests if r.start <= time < r.end})
                return Overbooking(host.name, time, name, needed, capacity, present)
    return None

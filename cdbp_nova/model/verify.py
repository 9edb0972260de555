"""The check that every plan must pass. It shares no logic with the solvers, on purpose."""

import collections
import itertools
import weakref
from collections.abc import Iterator

from cdbp_nova.model.errors import InvalidPlanError
from cdbp_nova.model.plan import Plan
from cdbp_nova.model.pool import Host
from cdbp_nova.model.problem import Problem
from cdbp_nova.model.request import Policy, Request

_MOST_FAULTS_SHOWN = 5


# By the identity of each living plan that has passed: its problem, and its assignments then.
_passed: dict[int, tuple[Problem, dict[str, tuple[str, ...]]]] = {}


def verify(problem: Problem, plan: Plan, earlier: Plan | None = None) -> None:
    """Raise ``InvalidPlanError`` unless the plan is valid. VMs may be left unplaced.

    If ``earlier`` has passed here on the same pool, only what differs from it is checked.
    """
    changed = problem.requests
    before, assigned = _passed.get(id(earlier), (None, {}))
    if before is not None and before.pool == problem.pool:
        changed = tuple(
            request
            for request in problem.requests
            if not ((old := before.by_id.get(request.id)) is request or old == request)
            or assigned.get(request.id) != plan.assignments.get(request.id)
        )
    found = list(itertools.islice(_faults(problem, plan, changed), _MOST_FAULTS_SHOWN))
    if found:
        raise InvalidPlanError("invalid plan: " + "; ".join(found))
    if id(plan) not in _passed:
        weakref.finalize(plan, _passed.pop, id(plan))
    _passed[id(plan)] = problem, dict(plan.assignments)


def faults(problem: Problem, plan: Plan) -> Iterator[str]:
    """One sentence for each way in which the plan breaks the problem's rules."""
    return _faults(problem, plan, problem.requests)


def _faults(problem: Problem, plan: Plan, changed: tuple[Request, ...]) -> Iterator[str]:
    """The faults of some requests, and of the hosts that they use."""
    hosts = {name: host for name in plan.fleet if (host := problem.pool.find(name))}
    unknown = [f"host {name!r} is not in the pool" for name in sorted(plan.fleet - hosts.keys())]
    unknown += [f"request {i!r} does not exist" for i in plan.assignments if i not in problem.by_id]
    if unknown:
        yield from unknown
        return
    guests: dict[str, list[tuple[Request, bool]]] = {}
    for request in changed:
        names = plan.hosts_of(request.id)
        chosen = names
        if request.pins:
            pinned = collections.Counter(names) & collections.Counter(request.pins)
            chosen = tuple((collections.Counter(names) - pinned).elements())
        yield from _request_faults(request, names, [hosts[name] for name in chosen])
        guests.update((name, []) for name in names if name not in guests)
    for request in problem.requests:
        for index, name in enumerate(plan.hosts_of(request.id)):
            if name in guests:
                guests[name].append((request, index < request.running))
    for name, vms in guests.items():
        yield from itertools.islice(_overloads(hosts[name], vms), 1)


def _request_faults(request: Request, names: tuple[str, ...], chosen: list[Host]) -> Iterator[str]:
    """``chosen`` are the hosts that no pin accounts for."""
    who = f"request {request.id!r}"
    if names[: request.running] != request.pins[: request.running]:
        yield f"a running VM of {who} is moved or left out"
    if len(chosen) > request.amount - len(request.pins):
        yield f"{who} has too many VMs, or a pinned VM on another host"
    for host in chosen:
        if not request.allows(host):
            yield f"{who} may not use host {host.name!r}"
    if request.policy is Policy.AFFINITY:
        # Pins may already have broken the rule; the others then join any of them.
        homes = set(request.pins) or set(names[:1])
        if any(host.name not in homes for host in chosen):
            yield f"{who} is spread over several hosts despite affinity"
    elif request.policy is Policy.ANTI_AFFINITY:
        counts = collections.Counter(names)
        if any(counts[host.name] > 1 for host in chosen):
            yield f"{who} shares a host despite anti-affinity"


def _overloads(host: Host, vms: list[tuple[Request, bool]]) -> Iterator[str]:
    """Equation 2 of the paper. An overload that running VMs cause alone is no plan's fault."""
    capacity = host.type.resources
    events = [(request.start, 1, index) for index, (request, _) in enumerate(vms)]
    events += [(request.end, -1, index) for index, (request, _) in enumerate(vms)]
    total: dict[str, int] = collections.defaultdict(int)
    planned: dict[str, int] = collections.defaultdict(int)
    # At equal times the ends sort first, which makes periods half-open.
    for time, sign, index in sorted(events):
        request, running = vms[index]
        for name, amount in request.size_on(host.type).items():
            total[name] += sign * amount
            if not running:
                planned[name] += sign * amount
            if sign > 0 and planned[name] and total[name] > capacity.get(name, 0):
                yield (
                    f"host {host.name!r} needs {total[name]} {name} "
                    f"of {capacity.get(name, 0)} at time {time}"
                )

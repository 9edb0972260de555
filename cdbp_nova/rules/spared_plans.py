"""Plans that keep the sparing rule, from a solver that only saves hosts."""

import collections
import dataclasses
import functools
from collections.abc import Collection, Iterable

from cdbp_nova.model import Host, Load, Plan, Policy, Problem, Request
from cdbp_nova.rules.cells.plans import CellRule, Solve
from cdbp_nova.rules.sparing import Harm, harm, idle_classes, spreads

_MOST_LOOKS = 100_000
"""At a host's load, in one pass over a plan. What is not reached stays where it is."""
_MOST_OF_A_STOCK = 1000
"""Hosts of an unlimited stock to which a single VM may move."""


class Sparing:
    """The rule for a whole problem, around a solver that knows nothing of it."""

    def __init__(self, problem: Problem, cells: CellRule) -> None:
        self._problem, self._cells = problem, cells
        self._has_devices = any(idle_classes({}, t.resources) for t in problem.pool.variants)
        self._devices: dict[str, list[str]] = {}
        self._choices: dict[object, tuple[list[Host], int, frozenset[str] | None]] = {}

    def solve(
        self, solve: Solve, initial: Plan | None, homes: Plan, *, tidy: bool = False
    ) -> Plan | None:
        """``homes`` has the hosts that the requests hold at present.

        If ``tidy``, a VM moves for the devices' sake alone. Otherwise only one that has to move is
        held to the rule.
        """
        problem, cells = self._problem, self._cells
        if not self._has_devices:
            return cells.solve(solve, problem, initial, homes)
        if tidy and initial:
            initial = self._relieved(initial, initial, tidy=True)
        before = initial or Plan()
        narrow = [self._narrowed(each, before.hosts_of(each.id)) for each in problem.requests]
        plan = None
        if narrow != list(problem.requests):
            narrowed = dataclasses.replace(problem, requests=tuple(narrow))
            plan = cells.solve(_leaving_some(solve), narrowed, initial, homes)
        if plan is None or plan.unplaced(problem):
            second = cells.solve(solve, problem, plan or initial, homes)
            plan = max(filter(None, (plan, second)), key=_placed, default=None)
        return plan and self._relieved(plan, before, tidy=tidy)

    def misplaced(self, plan: Plan) -> int:
        """How many VMs are beside devices that they do not use, and could be elsewhere."""
        problem = self._problem
        slots = plan.slots() if self._has_devices else ()
        return sum(self._strays(problem.by_id[key], host) for key, host in slots)

    def _choice(self, request: Request) -> tuple[list[Host], int, frozenset[str] | None]:
        """The hosts that it may use, the fewest idle classes there, and the names with these."""
        size, key = request.resources, (request.hosts, *request.resources.items())
        if key not in self._choices:
            # Thousands of sizes come to the same choice.
            kinds = self._problem.pool.variants
            alike = (
                request.hosts,
                *((t.holds(size), len(idle_classes(size, t.resources))) for t in kinds),
            )
            self._choices[key] = self._choices.get(alike) or self._choose(request)
            self._choices[alike] = self._choices[key]
        return self._choices[key]

    def _choose(self, request: Request) -> tuple[list[Host], int, frozenset[str] | None]:
        hosts = [host for host in self._members if request.allows(host)]
        counts = [len(idle_classes(request.resources, host.type.resources)) for host in hosts]
        least = min(counts, default=0)
        if least == max(counts, default=0):
            return hosts, least, request.hosts
        stock = {each.type.name for each in self._problem.pool.stock}
        stock &= stock if request.hosts is None else request.hosts
        plainest = (host for host, count in zip(hosts, counts, strict=True) if count == least)
        return (
            hosts,
            least,
            frozenset(h.type.name if h.type.name in stock else h.name for h in plainest),
        )

    @functools.cached_property
    def _members(self) -> list[Host]:
        pool, most = self._problem.pool, min(self._problem.vm_count, _MOST_OF_A_STOCK)
        stock = (
            each.host(number + 1)
            for each in pool.stock
            for number in range(most if each.count is None else each.count)
        )
        return list({host.name: host for host in (*stock, *pool.hosts)}.values())

    def _idle(self, request: Request, name: str) -> int:
        if name not in self._devices:
            host = self._problem.pool.find(name)
            self._devices[name] = idle_classes({}, host.type.resources) if host else []
        return sum(not request.resources.get(each) for each in self._devices[name])

    def _strays(self, request: Request, name: str) -> bool:
        idle = 0 if request.whole_host else self._idle(request, name)
        return bool(idle) and idle > self._choice(request)[1]

    def _is_in_the_way(self, request: Request, name: str) -> bool:
        if request.whole_host or not self._idle(request, name):
            return False
        return spreads(request.resources) or self._strays(request, name)

    def _narrowed(self, request: Request, hosts: Iterable[str]) -> Request:
        """What is beside devices already stays, or the solver would pack it there."""
        if len(request.pins) == request.amount:
            return request
        plainest, pool = self._choice(request)[2], self._problem.pool
        free = (collections.Counter(hosts) - collections.Counter(request.pins)).elements()
        staying = (n for n in free if self._is_in_the_way(request, n) and request.allows(pool[n]))
        pins = (*request.pins, *staying)[: request.amount]
        if request.policy and len(set(pins)) != (1 if _together(request) else len(pins)):
            pins = request.pins
        if pins == request.pins and plainest == request.hosts:
            return request
        return dataclasses.replace(request, pins=pins, hosts=plainest)

    def _relieved(self, plan: Plan, before: Plan, *, tidy: bool) -> Plan:
        """Each VM that is in the way goes to the host that it harms least, if that has room."""
        problem, hosts_of = self._problem, {}
        board: _Board | None = None
        for request in problem.requests:
            if not any(self._is_in_the_way(request, name) for name in plan.hosts_of(request.id)):
                continue
            hosts = collections.Counter(plan.hosts_of(request.id))
            loose = hosts - collections.Counter(request.pins)
            kept = collections.Counter(before.hosts_of(request.id)) & loose
            if _together(request) and (request.pins or len(hosts) > 1):
                continue
            for name in [name for name in loose if self._is_in_the_way(request, name)]:
                for number in range(1 if _together(request) else loose[name]):
                    is_new = number >= kept[name]
                    if is_new or (tidy and self._strays(request, name)):
                        board = board or _Board(problem, plan, self._cells)
                        choices = self._choice(request)[0]
                        hosts_of[request.id] = board.move(request, name, choices, spread=is_new)
        moved = {k: hosts for k, hosts in hosts_of.items() if hosts != plan.hosts_of(k)}
        return Plan({**plan.assignments, **moved}) if moved else plan


class _Board:
    """A plan in which single VMs move."""

    def __init__(self, problem: Problem, plan: Plan, cells: CellRule) -> None:
        self._pool, self._cells, self._looks = problem.pool, cells, 0
        self._hosts_of = dict(plan.assignments)
        self._guests = collections.defaultdict[str, list[Request]](list)
        for key, name in plan.slots():
            if key in problem.by_id and problem.pool.find(name):
                self._guests[name].append(problem.by_id[key])
        self._loads: dict[str, Load] = {}

    def move(
        self, request: Request, name: str, choices: Collection[Host], *, spread: bool
    ) -> tuple[str, ...]:
        """One VM on that host, or all that must stay together. Returns the request's hosts."""
        hosts = list(self._hosts_of[request.id])
        count = len(hosts) if _together(request) else 1
        self._put(request, name, -count)
        least, best = self._harm(request, self._pool[name], count), name
        for host in sorted(choices, key=lambda host: not self._guests[host.name]):
            if least == Harm() or self._looks > _MOST_LOOKS:
                break
            idle = len(idle_classes(request.resources, host.type.resources))
            barred = request.policy is Policy.ANTI_AFFINITY and host.name in hosts
            if barred or idle > least.idle_classes - (best == name and not spread):
                continue
            self._looks += 1
            harms = self._harm(request, host, count)
            if harms < least and self._has_room(request, host, count):
                least, best = harms, host.name
        self._put(request, best, count)
        for at in [at for at, each in enumerate(hosts) if each == name][-count:]:
            hosts[at] = best
        self._hosts_of[request.id] = tuple(hosts)
        return tuple(hosts)

    def _harm(self, request: Request, host: Host, count: int) -> Harm:
        peak = self._load(host.name).peak(request.start, request.end)
        return harm(request.resources, host.type.resources, peak, count)

    def _has_room(self, request: Request, host: Host, count: int) -> bool:
        sizes = request.resources, host.type.resources
        room = self._load(host.name).room_for(request.start, request.end, *sizes, count)
        return room >= count and self._cells.has_room(request, host.name, self._guests[host.name])

    def _load(self, name: str) -> Load:
        if name not in self._loads:
            kind = self._pool[name].type
            self._loads[name] = Load((r.start, r.end, r.size_on(kind)) for r in self._guests[name])
        return self._loads[name]

    def _put(self, request: Request, name: str, count: int) -> None:
        self._load(name).add(request.start, request.end, request.resources, count)
        self._guests[name] += [request] * count
        for _ in range(-count):
            self._guests[name].remove(request)


def _together(request: Request) -> bool:
    return request.policy is Policy.AFFINITY


def _placed(plan: Plan) -> int:
    return sum(map(len, plan.assignments.values()))


def _leaving_some(solve: Solve) -> Solve:
    """Of the budget, for a second try."""
    return lambda problem, initial, share: solve(problem, initial, share * 0.75)

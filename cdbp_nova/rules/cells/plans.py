"""Plans that keep the cell rule, from a solver that only adds sizes up.

The rule is no sum: a cell of four cards takes four small VMs or one large one, but two small ones
may spoil two cells. So a plan is checked afterwards, each company of VMs that might not boot is
forbidden by one more dimension, and the solver is asked again.
"""

import collections
import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

from cdbp_nova.model import Plan, Pool, Problem, Request
from cdbp_nova.rules.cells.guest import Guest
from cdbp_nova.rules.cells.order import boots_in_any_order, room_in_cells
from cdbp_nova.rules.cells.topology import Topology

T = TypeVar("T")

Solve: TypeAlias = Callable[[Problem, Plan | None, float], Plan | None]
"""Takes a problem, a plan to start from, and the share of the remaining budget that it may use."""

_ROUNDS = 16
_MOST_CUTS = 48
"""Beyond these, the VMs of a bad company go back to where they are, which ends the search soon."""
_MOST_VMS_ON_A_HOST = 1024


def companies(stays: Iterable[tuple[float, float, T]]) -> Iterator[tuple[float, float, list[T]]]:
    """Each period in which the same ones stay together, if any do."""
    waiting, present = sorted(stays, key=lambda stay: -stay[0]), []
    for since, until in itertools.pairwise(sorted({t for stay in waiting for t in stay[:2]})):
        while waiting and waiting[-1][0] <= since:
            present.append(waiting.pop())
        if present := [stay for stay in present if since < stay[1]]:
            yield since, until, [stay[2] for stay in present]


class _Slot(NamedTuple):
    request: Request
    number: int
    guest: Guest

    @property
    def id(self) -> str:
        return f"{self.request.id} #{self.number}"

    @property
    def stays(self) -> bool:
        return self.number < self.request.running


class _Cut(NamedTuple):
    """Beside all of ``slots``, hosts of this topology take fewer of the guest than ``too_many``."""

    topology: Topology
    slots: frozenset[str]
    guest: Guest
    too_many: int


@dataclass(frozen=True)
class CellRule:
    """For the requests and hosts of a problem. Those that are not named here are not judged."""

    guests: Mapping[str, Guest]
    topologies: Mapping[str, Topology]

    def has_room(self, request: Request, host: str, others: Iterable[Request]) -> bool:
        """For one VM. ``others`` has a request for each VM on that host."""
        guest, topology = self.guests.get(request.id), self.topologies.get(host)
        if not (guest and topology):
            return True
        beside = (
            r for r in others if r.id in self.guests and r.overlaps(request.start, request.end)
        )
        stays = [(r.start, r.end, self.guests[r.id]) for r in beside]
        return all(
            boots_in_any_order(topology, (guest, *company))
            for company in ([], *(each for _, _, each in companies(stays)))
        )

    def fault_in(self, problem: Problem, plan: Plan) -> str | None:
        """A company of which all must stay is no plan's fault."""
        for host, slots in self._bad_companies(problem, plan):
            moved = next(slot.request.id for slot in slots if not slot.stays)
            return f"request {moved!r} and others may not all fit the NUMA cells of host {host!r}"
        return None

    def solve(
        self, solve: Solve, problem: Problem, initial: Plan | None, homes: Plan
    ) -> Plan | None:
        """``homes`` has the hosts that the requests hold at present. VMs may be left out."""
        if not (self.topologies and any(guest.cells for guest in self.guests.values())):
            return solve(problem, initial, 1)
        plan, cuts, returned = solve(problem, initial, 0.5), dict[_Cut, None](), set[str]()
        at_home = {
            slot.id: host
            for slot, host in self._slots(problem, homes)
            if slot.stays or slot.request.allows(problem.pool[host])
        }
        start = {key: hosts for key, hosts in homes.assignments.items() if key not in self.guests}
        start |= {key: (host,) for key, host in at_home.items()}
        for rounds_left in reversed(range(_ROUNDS + 1)):
            bad = [
                (self.topologies[host], slots)
                for host, slots in (self._bad_companies(problem, plan) if plan else ())
                if not all(slot.stays or slot.id in returned for slot in slots)
            ]
            if not (bad and rounds_left):
                break
            new = dict.fromkeys(_cut(topology, slots) for topology, slots in bad)
            if rounds_left == 1:
                returned = set(at_home)
            elif len(cuts | new) > _MOST_CUTS:
                returned |= at_home.keys() & {slot.id for _, slots in bad for slot in slots}
            cuts |= dict.fromkeys(itertools.islice(new, _MOST_CUTS - len(cuts)))
            pins = {key: at_home[key] for key in returned}
            plan = solve(self._split(problem, list(cuts), pins), Plan(start), 0.5)
            plan = plan and self._joined(problem, plan)
        gone = {s.id for _, slots in bad for s in slots if not (s.stays or s.id in returned)}
        return self._without(problem, plan, gone) if plan and gone else plan

    def _without(self, problem: Problem, plan: Plan, gone: Collection[str]) -> Plan:
        kept = {
            slot.id: (host,) for slot, host in self._slots(problem, plan) if slot.id not in gone
        }
        return self._joined(problem, Plan({**plan.assignments, **kept}))

    def _slots(self, problem: Problem, plan: Plan) -> Iterator[tuple[_Slot, str]]:
        for request in (each for each in problem.requests if each.id in self.guests):
            for number, host in enumerate(plan.hosts_of(request.id)[: request.amount]):
                if problem.pool.find(host):
                    yield _Slot(request, number, self.guests[request.id]), host

    def _bad_companies(self, problem: Problem, plan: Plan) -> Iterator[tuple[str, list[_Slot]]]:
        stays = collections.defaultdict(list)
        for slot, host in self._slots(problem, plan):
            if host in self.topologies:
                stays[host].append((slot.request.start, slot.request.end, slot))
        for host, own in stays.items():
            for _, _, slots in companies(own):
                if _is_bad(self.topologies[host], slots):
                    yield host, slots

    def _split(self, problem: Problem, cuts: Sequence[_Cut], pins: Mapping[str, str]) -> Problem:
        """With a request for each VM that has a guest, and a dimension for each cut."""
        weights, limits = [], []
        for cut in cuts:
            # With one of its slots elsewhere, the host may take all that it can of the guest.
            most = room_in_cells(cut.topology, (), cut.guest, _MOST_VMS_ON_A_HOST)
            weights.append(weight := max(1, most - cut.too_many + 1))
            limits.append(weight * len(cut.slots) + cut.too_many - 1)
        requests, totals = [], collections.Counter[str]()
        for request in problem.requests:
            if request.id not in self.guests:
                requests.append(request)
                continue
            for number in range(request.amount):
                slot = _Slot(request, number, self.guests[request.id])
                more = {
                    f"cut {index}": weights[index] if slot.id in cut.slots else 1
                    for index, cut in enumerate(cuts)
                    if slot.id in cut.slots or slot.guest == cut.guest
                }
                totals.update(more)
                returns = slot.id in pins and not slot.stays
                requests.append(
                    dataclasses.replace(
                        request,
                        id=slot.id,
                        resources={**request.resources, **more},
                        amount=1,
                        pins=(pins[slot.id],) if returns else request.pins[number : number + 1],
                        running=int(slot.stays),
                    )
                )
        hosts = []
        for host in problem.pool.hosts:
            own = self.topologies.get(host.name)
            binding = {f"cut {i}": limits[i] for i, cut in enumerate(cuts) if cut.topology == own}
            kind = dataclasses.replace(
                host.type, resources={**host.type.resources, **totals, **binding}
            )
            hosts.append(dataclasses.replace(host, type=kind))
        return Problem(tuple(requests), Pool(tuple(hosts), problem.pool.stock), problem.objective)

    def _joined(self, problem: Problem, plan: Plan) -> Plan:
        def hosts_of(request: Request) -> tuple[str, ...]:
            if request.id not in self.guests:
                return plan.hosts_of(request.id)
            slots = (_Slot(request, number, Guest()) for number in range(request.amount))
            return tuple(host for slot in slots for host in plan.hosts_of(slot.id))

        return Plan({each.id: hosts for each in problem.requests if (hosts := hosts_of(each))})


def _is_bad(topology: Topology, slots: Sequence[_Slot]) -> bool:
    guests = (slot.guest for slot in slots)
    return not (all(slot.stays for slot in slots) or boots_in_any_order(topology, guests))


def _cut(topology: Topology, slots: list[_Slot]) -> _Cut:
    """For the smallest part of a bad company that is still bad."""
    for slot in slots:
        if _is_bad(topology, rest := [each for each in slots if each is not slot]):
            slots = rest
    ((guest, count),) = collections.Counter(slot.guest for slot in slots).most_common(1)
    return _Cut(topology, frozenset(s.id for s in slots if s.guest != guest), guest, count)

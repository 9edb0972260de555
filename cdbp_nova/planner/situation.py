"""The sources and the VMs at one moment, as a problem for the solver."""

import collections
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from oslo_config import cfg

from cdbp_nova.model import Objective, Problem, Request
from cdbp_nova.planner.facts import Facts
from cdbp_nova.planner.occupancy import Occupancy, occupy
from cdbp_nova.planner.reading import Reading
from cdbp_nova.planner.vms import running_vms
from cdbp_nova.store import Ledger, Publication

_TERMS = ("resources", "start", "end", "amount", "hosts", "policy")
_MOST_WARNINGS = 100


@dataclass(frozen=True)
class Situation:
    options: cfg.ConfigOpts
    reading: Reading
    ledger: Ledger
    read_at: int
    """The ledger's revision from before the reading."""
    now: float
    earlier: Publication | None
    """The plan in force, whose promises come first."""
    held_back: Sequence[str] = ()
    """Reservations that stay as they are: on Blazar's hosts, or on the terms of ``earlier``."""

    @cached_property
    def reservations(self) -> Mapping[str, Request]:
        reservations = self.reading.timeline.reservations
        if self.reading.leases.allocations or not (self.held_back and self.earlier):
            return reservations
        old = self.earlier.result.problem.by_id
        return {**reservations} | {
            id_: dataclasses.replace(reservations[id_], pins=(), running=0, **_terms(old[id_]))
            for id_ in self.held_back
        }

    @cached_property
    def occupancy(self) -> Occupancy:
        inventory, allocations = self.reading.inventory, self.reading.leases.allocations
        vms = running_vms(inventory, self.ledger, self.read_at, self.now)
        return occupy(vms, self.reservations, allocations, inventory.pool, self.options, self.now)

    @cached_property
    def immovable(self) -> frozenset[str]:
        """The reservations whose hosts Blazar will not change."""
        leases = self.reading.leases
        due = (r.id for r in leases.requests if r.start <= self.now or r.whole_host)
        return frozenset({*due, *leases.fixed, *self.held_back} & leases.allocations.keys())

    def problem(self) -> Problem:
        current = (r for r in self.reservations.values() if r.end > self.now)
        requests = map(self._pinned, sorted(current, key=self._seniority))
        return Problem(
            (*filter(None, requests), *self.occupancy.stand_ins.values()),
            self.reading.inventory.pool,
            Objective(self.options.objective),
        )

    def matches(self, publication: Publication) -> bool:
        """Whether nothing has happened since that plan was made, other than what it foresaw."""
        facts, result = Facts.of(publication), publication.result
        if facts.digest != self.reading.digest:
            return False
        if facts.refused_changes != list(self.held_back):
            held = dataclasses.replace(self, earlier=publication, held_back=facts.refused_changes)
            return held.matches(publication)
        if facts.offer and self.immovable & facts.offer["moves"].keys():
            return False
        if publication.strays != self.occupancy.strays:
            return False
        foreseen = (result.problem.by_id[id_] for id_ in publication.stand_ins)
        if self._outlines(foreseen) != self._outlines(self.occupancy.stand_ins.values()):
            return False
        return all(
            collections.Counter(hosts) <= collections.Counter(result.plan.hosts_of(id_))
            for id_, hosts in self.occupancy.seats.items()
        )

    def is_amended(self, reservation: Request) -> bool:
        """Whether the plan in force places it on other terms, which are still of use."""
        result = self.earlier and self.earlier.result
        if not (result and result.plan.hosts_of(reservation.id)):
            return False
        old = result.problem.by_id[reservation.id]
        moved = not set(reservation.pins) <= set(result.plan.hosts_of(reservation.id))
        return old.end > self.now and (moved or _terms(old) != _terms(reservation))

    def warnings(self) -> list[str]:
        reading = self.reading
        warnings = [*reading.inventory.warnings, *reading.leases.warnings]
        warnings += [
            f"instance {vm.uuid} is still on {vm.host!r} after its time, and is planned around"
            for vm in self.occupancy.overstayers
        ]
        warnings += [
            f"reservation {r.id!r} is pinned to {pin!r}, which is not among the hosts"
            for r in self.reservations.values()
            for pin in dict.fromkeys(r.pins)
            if r.end > self.now and not reading.inventory.pool.find(pin)
        ]
        more = len(warnings) - _MOST_WARNINGS
        return warnings[:_MOST_WARNINGS] + [f"and {more} more warnings"] * (more > 0)

    def _outlines(self, stand_ins: Iterable[Request]) -> dict[str, object]:
        return {r.id: (r.resources, r.end) for r in stand_ins if r.end > self.now}

    def _pinned(self, reservation: Request) -> Request | None:
        """With its running VMs first among its pins, and without hosts that have left the pool."""
        if reservation.id in self.immovable:
            facts = self.reading.leases.allocations[reservation.id]
        else:
            facts = tuple(self.occupancy.seats.get(reservation.id, ()))
        if not (facts or reservation.pins):
            return reservation
        running = collections.Counter(facts)
        running |= collections.Counter(reservation.pins[: reservation.running])
        wished = collections.Counter(reservation.pins) - running
        exists = self.reading.inventory.pool.find
        certain = [*filter(exists, running.elements())][: reservation.amount]
        pins = (*certain, *filter(exists, wished.elements()))[: reservation.amount]
        amount = len(pins) if reservation.whole_host else reservation.amount
        if not amount:
            return None
        return dataclasses.replace(reservation, amount=amount, pins=pins, running=len(certain))

    @cached_property
    def _ranks(self) -> Mapping[str, int]:
        requests = self.earlier.result.problem.requests if self.earlier else ()
        return {request.id: rank for rank, request in enumerate(requests)}

    def _seniority(self, reservation: Request) -> tuple[int, int]:
        """Promises kept whole; those changed or kept in part; those who wait; newcomers."""
        if not (self.earlier and reservation.id in self._ranks):
            return 3, 0
        result, rank = self.earlier.result, self._ranks[reservation.id]
        if not result.plan.hosts_of(reservation.id):
            return 2, rank
        return int(reservation.id in result.unplaced or self.is_amended(reservation)), rank


def _terms(request: Request) -> dict[str, Any]:
    return {name: getattr(request, name) for name in _TERMS}

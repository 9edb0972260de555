"""The sources and the VMs at one moment, as a problem for the solver."""

import collections
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from oslo_config import cfg

from cdbp_nova.model import Load, Objective, Problem, Request, fits
from cdbp_nova.model.text import first_few
from cdbp_nova.model.whole_hosts import ANY_WHOLE_HOST, with_shares
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.planner.reading import Reading
from cdbp_nova.planner.vms import running_vms
from cdbp_nova.rules.groups import classes_in
from cdbp_nova.rules.occupancy import Occupancy, ReservationList, occupy
from cdbp_nova.store import Ledger, Publication

_TERMS = ("start", "end", "amount", "policy", "traits", "zone")
_MOST_WARNINGS = 100


@dataclass(frozen=True)
class CloudState:
    """All that a plan is made from."""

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
        hardware = self.reading.hardware
        if self.reading.leases.allocations or not (self.held_back and self.earlier):
            return hardware.reservations
        old, new = self.earlier.result.problem.by_id, self.reading.dated.reservations
        restored = (
            dataclasses.replace(
                new[id_], pins=(), running=0, hosts=old[id_].hosts, **_terms(old[id_])
            )
            for id_ in self.held_back
        )
        return hardware.reservations | {r.id: hardware.applied_to(r) for r in restored}

    @cached_property
    def occupancy(self) -> Occupancy:
        reading, options = self.reading, self.options
        vms = running_vms(reading.inventory, self.ledger, self.read_at, self.now)
        reservations = ReservationList(
            self.reservations,
            reading.leases.allocations,
            options.cleaning_time,
            reading.hardware.kinds,
        )
        # In steps, so that an overstay is not a change at each reading.
        overstay_end = (self.now // options.overstay_time + 2) * options.overstay_time
        return occupy(vms, reservations, reading.hardware.pool, self.now, overstay_end)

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
            self.reading.hardware.pool,
            Objective(self.options.objective),
        )

    @cached_property
    def movable_whole_hosts(self) -> frozenset[str]:
        choices = self.reading.leases.whole_host_choices
        return frozenset(id_ for id_ in choices if self.reservations[id_].start > self.now)

    def with_whole_hosts_unpinned(self, problem: Problem) -> Problem:
        """The same problem, but the solver may move the whole hosts that Blazar can."""
        choices = self.reading.leases.whole_host_choices
        requests = (
            Request(r.id, ANY_WHOLE_HOST, r.start, r.end, r.amount, hosts=choices[r.id])
            if r.id in self.movable_whole_hosts
            else r
            for r in problem.requests
        )
        return with_shares(requests, problem.pool, problem.objective)

    def matches(self, publication: Publication) -> bool:
        """Whether nothing has happened since that plan was made, other than what it foresaw."""
        notes, result = PlanNotes.of(publication), publication.result
        if notes.digest != self.reading.digest:
            return False
        if notes.refused_changes != list(self.held_back):
            held = dataclasses.replace(self, earlier=publication, held_back=notes.refused_changes)
            return held.matches(publication)
        if (
            notes.offer
            and (self.immovable - self.movable_whole_hosts) & notes.offer["moves"].keys()
        ):
            return False
        if publication.strays != self.occupancy.strays:
            return False
        foreseen = (result.problem.by_id[id_] for id_ in publication.stand_ins)
        if self._outlines(foreseen) != self._outlines(self.occupancy.stand_ins.values()):
            return False
        return all(
            collections.Counter(hosts) <= collections.Counter(result.plan.hosts_of(id_))
            for id_, hosts in self.occupancy.taken.items()
        )

    def is_amended(self, reservation: Request) -> bool:
        """Whether the plan in force places it on other terms, which are still of use."""
        result = self.earlier and self.earlier.result
        if not (result and result.plan.hosts_of(reservation.id)):
            return False
        old = result.problem.by_id[reservation.id]
        # A host that the cloud no longer offers it is no change of the tenant's.
        asked, planned = (
            self.reading.dated.reservations[reservation.id],
            result.plan.hosts_of(old.id),
        )
        chosen = filter(None, map(result.problem.pool.find, set(planned) - set(old.pins)))
        moved = not (set(reservation.pins) <= set(planned) and all(map(asked.allows, chosen)))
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
        return first_few(warnings, _MOST_WARNINGS, "warnings")

    def _outlines(self, stand_ins: Iterable[Request]) -> dict[str, object]:
        return {r.id: (r.resources, r.end) for r in stand_ins if r.end > self.now}

    def _pinned(self, reservation: Request) -> Request | None:
        """With its running VMs first among its pins, and without hosts that have left the pool."""
        if reservation.id in self.immovable:
            held = self.reading.leases.allocations[reservation.id]
        elif self.earlier and reservation.id in self._sharing_devices:
            held = self.earlier.result.plan.hosts_of(reservation.id)
        else:
            held = tuple(self.occupancy.taken.get(reservation.id, ()))
        if not (held or reservation.pins):
            return reservation
        running = collections.Counter(held)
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
    def _sharing_devices(self) -> set[str]:
        """Promises that fit their hosts, but not a device kind that a later reservation brought.

        They stay as they are, or that newcomer would cost one of them its slot.
        """
        if not (self.earlier and self.reading.hardware.kinds) or self.reading.leases.allocations:
            return set()
        guests = collections.defaultdict(list)
        for id_, name in self.earlier.result.plan.slots():
            request = self.reservations.get(id_)
            if request and request.end > self.now and not self.is_amended(request):
                guests[name].append(request)
        found = set()
        for host in filter(None, map(self.reading.hardware.pool.find, guests)):
            load = Load((r.start, r.end, r.resources) for r in guests[host.name])
            for request in [r for r in guests[host.name] if r.allows(host)]:
                peak = load.peak(request.start, request.end)
                peak = {name: n for name, n in peak.items() if name in request.resources}
                capacity = host.type.resources
                if fits(classes_in(peak), capacity) and not fits(peak, capacity):
                    found.add(request.id)
        return found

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
    terms = {name: getattr(request, name) for name in _TERMS}
    return terms | {"resources": classes_in(request.resources)}

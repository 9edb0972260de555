"""The occupancy rule: what a VM holds on its host beyond the promised slots, and until when."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from cdbp_nova.model.pool import Pool
from cdbp_nova.model.request import FOREVER, Request
from cdbp_nova.model.resources import Resources
from cdbp_nova.rules.devices import DeviceKinds
from cdbp_nova.rules.groups import classes_of

TIME_TO_LEAVE = 30
"""Deleting a VM takes a moment, and Blazar looks for ended leases only every ten seconds."""


class Guest(Protocol):
    """A VM on one host, as a claim or Placement tells of it."""

    @property
    def resources(self) -> Resources: ...
    @property
    def devices(self) -> Resources: ...
    @property
    def project_id(self) -> str | None: ...
    @property
    def reservation_id(self) -> str | None: ...
    @property
    def end(self) -> float: ...


class Reservations(Protocol):
    """Their periods include the cleaning time, and their sizes the device kinds."""

    @property
    def cleaning_time(self) -> float: ...
    @property
    def kinds(self) -> DeviceKinds: ...
    def reservation(self, reservation_id: str | None) -> Request | None: ...
    def held_by_blazar(self, reservation: Request) -> bool: ...

    def slots(self, reservation: Request) -> tuple[str, ...] | None:
        """The host of each slot, or ``None`` if the slots are wherever the VMs are."""


class Holding(NamedTuple):
    """How one VM holds room on its host."""

    reservation: Request | None
    """The reservation that the VM rightly names."""
    in_slot: bool
    load: Resources
    """What it takes that no slot accounts for."""
    end: float
    """When it is due to go."""

    def until(self, now: float) -> float:
        """Nobody knows when a VM that overstays will go."""
        return self.end if now < self.end else FOREVER


def may_use(reservations: Reservations, reservation: Request, project_id: str | None) -> bool:
    """Nova has checked this for Blazar's reservations, which may have guest projects."""
    return reservation.project_id in (None, project_id) or reservations.held_by_blazar(reservation)


def excess(size: Resources, reservation: Request) -> Resources:
    """The part of a VM that overflows a slot, in the classes that the reservation itself names."""
    named = {name for name, amount in reservation.resources.items() if amount}
    return {
        name: amount
        for name, amount in beyond(size, reservation).items()
        if not named.isdisjoint(classes_of(name))
    }


def beyond(size: Resources, reservation: Request) -> Resources:
    """The part of a VM that one of the reservation's slots does not cover."""
    if reservation.whole_host:
        return {}
    slot = reservation.resources
    return {name: n - slot.get(name, 0) for name, n in size.items() if n > slot.get(name, 0)}


class SlotCounter:
    """Gives out the slots of started reservations to their VMs, in the order in which they come."""

    def __init__(self, reservations: Reservations, now: float) -> None:
        self._reservations, self._now = reservations, now
        self.taken: dict[str, list[str]] = {}
        """By reservation id, the host of each slot that has a VM."""

    def add(self, vm: Guest, host: str) -> Holding:
        promised = self._reservations
        size = promised.kinds.size(vm.resources, vm.devices)
        reservation = promised.reservation(vm.reservation_id)
        if not (reservation and may_use(promised, reservation, vm.project_id)):
            return Holding(None, False, size, vm.end + promised.cleaning_time)
        if reservation.start <= self._now < reservation.end and self._take(reservation, host):
            return Holding(reservation, True, beyond(size, reservation), reservation.end)
        return Holding(reservation, False, size, reservation.end)

    def _take(self, reservation: Request, host: str) -> bool:
        if reservation.whole_host:
            self.taken[reservation.id] = list(reservation.pins)
            return host in reservation.pins
        slots, taken = self._reservations.slots(reservation), self.taken.get(reservation.id, [])
        free = (
            reservation.amount - len(taken)
            if slots is None
            else slots.count(host) - taken.count(host)
        )
        if free > 0:
            self.taken.setdefault(reservation.id, taken).append(host)
        return free > 0


@dataclass(frozen=True, slots=True)
class VM:
    """A VM on one host. During a move there is one for each."""

    uuid: str
    host: str
    resources: Resources
    project_id: str | None = None
    reservation_id: str | None = None
    stray: bool = False
    """The room is allocated, but Nova has no such VM on this host: not yet, or no longer."""
    devices: Resources = field(default_factory=dict)
    """The request groups that stand for the providers on which it holds devices."""
    end: float = FOREVER
    """When its claim said it would go, without cleaning time."""
    seen_at: float = FOREVER
    """It was still there at this time."""


@dataclass(frozen=True)
class ReservationList:
    """Reservations whose slots are Blazar's, or else a plan's, or else where their VMs are."""

    by_id: Mapping[str, Request]
    allocations: Mapping[str, tuple[str, ...]]
    cleaning_time: float
    kinds: DeviceKinds
    planned: Mapping[str, tuple[str, ...]] | None = None

    def reservation(self, reservation_id: str | None) -> Request | None:
        return self.by_id.get(reservation_id or "")

    def held_by_blazar(self, reservation: Request) -> bool:
        return reservation.id in self.allocations

    def slots(self, reservation: Request) -> tuple[str, ...] | None:
        planned = None if self.planned is None else self.planned.get(reservation.id, ())
        return self.allocations.get(reservation.id, planned)


@dataclass
class Occupancy:
    """All the VMs of a cloud, in the terms of a packing problem."""

    taken: dict[str, list[str]] = field(default_factory=dict)
    """By reservation id, the host of each slot that has a VM."""
    stand_ins: dict[str, Request] = field(default_factory=dict)
    """A pinned request for all other load: unreserved, forced, outgrown or overstaying VMs."""
    instances: dict[str, str] = field(default_factory=dict)
    """By stand-in, its VM's UUID."""
    strays: set[str] = field(default_factory=set)
    """The stand-ins for allocations that have neither a VM nor a claim."""
    overstayers: list[VM] = field(default_factory=list)


def stand_in_id(uuid: str, host: str) -> str:
    return f"instance:{uuid}:{host}"


def occupy(
    vms: Iterable[VM],
    reservations: ReservationList,
    pool: Pool,
    now: float,
    overstay_end: float = FOREVER,
) -> Occupancy:
    """``overstay_end`` is when a VM that has outlived its time is expected to go."""
    slots = SlotCounter(reservations, now)
    occupancy = Occupancy(slots.taken)
    current = [r for r in reservations.by_id.values() if now < r.end]
    whole = {host: r for r in current if r.whole_host and r.start <= now for host in r.pins}
    wanted = {name for r in current for name, amount in r.resources.items() if amount}
    for vm in sorted(vms, key=lambda vm: (vm.uuid, vm.host)):
        if (host := pool.find(vm.host)) is None:
            continue
        if vm.host in whole and may_use(reservations, whole[vm.host], vm.project_id):
            vm = dataclasses.replace(vm, reservation_id=whole[vm.host].id)
        reservation, in_slot, load, end = slots.add(vm, vm.host)
        # A class that nobody reserves is no reason to replan for each VM that boots in its slot.
        counted = wanted & host.type.resources.keys() if in_slot else host.type.resources
        size = {name: amount for name, amount in load.items() if amount and name in counted}
        if (in_slot and not size) or (end <= now and vm.seen_at <= end + TIME_TO_LEAVE):
            continue
        if end <= now or (end == FOREVER and vm.reservation_id and not reservation):
            occupancy.overstayers.append(vm)
            end = overstay_end
        id_ = stand_in_id(vm.uuid, vm.host)
        occupancy.stand_ins[id_] = Request(
            id_, size, now, end, project_id=vm.project_id, pins=(vm.host,), running=1
        )
        occupancy.instances[id_] = vm.uuid
        if vm.stray:
            occupancy.strays.add(id_)
    return occupancy

"""Who holds which host and when, in memory. Hosts go by Blazar's ids."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self, TypeAlias

from cdbp_nova.model import Load, Objective, Plan, Pool, Request, Resources, faults
from cdbp_nova.model.whole_hosts import ANY_WHOLE_HOST, with_shares
from cdbp_nova.rules.blazar import Needs
from cdbp_nova.rules.devices import DeviceKinds
from cdbp_nova.rules.trees import HostTree

STAND_IN = "stand-in"
"""The type of a booking that stands for a VM outside any slot. Blazar has no row for it."""

Moves: TypeAlias = dict[str, tuple[str, ...]]
"""By reservation id, the new host of each slot."""


@dataclass(frozen=True, slots=True)
class Booking:
    """A reservation that holds hosts, or wishes to."""

    id: str
    resource_type: str
    needs: Needs | None
    """``None`` takes whole hosts."""
    start: float
    end: float
    """Without cleaning time."""
    amount: int
    hosts: tuple[str, ...] = ()
    """One for each slot that it holds."""
    movable: bool = True
    lease_id: str | None = None
    lease_status: str | None = None
    settled: bool = False
    """It has its hosts for this period already, so it keeps them even if they are overbooked."""
    most: int = 0
    """A wish for whole hosts takes up to this many if they are free. ``amount`` is its least."""
    host_properties: tuple[str, ...] = ()
    """The conditions on whole hosts, as the tenant wrote them."""
    owner: str | None = None
    """For a stand-in, the reservation of its VM."""


@dataclass(frozen=True)
class Book:
    """Blazar's hosts, and all that holds room on them."""

    pool: Pool
    hostnames: Mapping[str, str]
    """By host id, the hypervisor's name."""
    bookings: Mapping[str, Booking]
    cleaning_time: float
    hosts_for: Callable[[Booking], frozenset[str] | None]
    """The hosts that suit a booking, or ``None`` for all. It may ask the database."""
    trees: Mapping[str, HostTree] = field(default_factory=dict)
    kinds: DeviceKinds = field(default_factory=DeviceKinds)
    """Further dimensions of the pool and of each size, which tell a host's devices apart."""
    vms: Mapping[str, collections.Counter[str]] = field(default_factory=dict)
    """By reservation id and host, the VMs that Placement knows of."""
    objective: Objective = Objective.HOSTS

    def expecting(self, bookings: Iterable[Booking]) -> Self:
        """With the kinds of devices that these bookings need, so that they can be measured."""
        reserved = (b.needs for b in bookings if b.needs and b.resource_type != STAND_IN)
        groups = self.kinds.groups.union(*(needs.devices for needs in reserved))
        if groups == self.kinds.groups:
            return self
        kinds = DeviceKinds.of(self.trees.values(), groups)
        return dataclasses.replace(self, kinds=kinds, pool=kinds.pool(self.pool, self.trees))

    def including(self, bookings: Iterable[Booking]) -> Self:
        changed = {booking.id: booking for booking in bookings}
        book = self.expecting(changed.values())
        return dataclasses.replace(book, bookings={**self.bookings, **changed})

    def size_of(self, needs: Needs) -> Resources:
        return self.kinds.size(needs.resources, needs.devices)

    def only(self, keep: Callable[[Booking], bool]) -> Self:
        kept = {key: booking for key, booking in self.bookings.items() if keep(booking)}
        return dataclasses.replace(self, bookings=kept)

    def after(self, moves: Moves) -> Self:
        return self.including(
            dataclasses.replace(self.bookings[key], hosts=hosts, amount=len(hosts))
            for key, hosts in moves.items()
        )

    def differences(self, hosts: Mapping[str, tuple[str, ...]]) -> Moves:
        """Those of the entries that would change a booking."""
        return {
            key: new
            for key, new in hosts.items()
            if key in self.bookings and sorted(new) != sorted(self.bookings[key].hosts)
        }

    def as_it_stands(self, booking: Booking) -> Request:
        """The booking as a fact, which no plan may change or be blamed for."""
        return Request(
            booking.id,
            self.size_of(booking.needs) if booking.needs else {},
            booking.start,
            booking.end + self.cleaning_time,
            amount=len(booking.hosts),
            pins=booking.hosts,
            running=len(booking.hosts),
            whole_host=booking.needs is None,
        )

    def to_place(self, booking: Booking) -> Request:
        """The booking as a request for room, pinned to its hosts unless it is movable."""
        pins = () if booking.movable else booking.hosts
        return Request(
            booking.id,
            self.size_of(booking.needs) if booking.needs else ANY_WHOLE_HOST,
            booking.start,
            booking.end + self.cleaning_time,
            amount=booking.amount,
            pins=pins,
            running=len(pins) if booking.settled else 0,
            hosts=self.hosts_for(booking) if len(pins) < booking.amount else None,
            policy=booking.needs.policy if booking.needs else None,
        )

    def loads(self) -> dict[str, Load]:
        """By host id. Every host of the pool has one."""
        vms = collections.defaultdict(list)
        for booking in self.bookings.values():
            slot = self.size_of(booking.needs) if booking.needs else None
            for host in booking.hosts:
                size = self.pool[host].type.resources if slot is None else slot
                vms[host].append((booking.start, booking.end + self.cleaning_time, size))
        return {host.name: Load(vms[host.name]) for host in self.pool.hosts}

    def fault_in(self, moves: Moves) -> str | None:
        """What the verifier has against the moves. Faults without their part do not count."""
        for booking in map(self.bookings.__getitem__, moves):
            if not booking.amount <= len(moves[booking.id]) <= max(booking.amount, booking.most):
                return f"reservation {booking.id} does not get the slots that it holds"
        moved = [dataclasses.replace(self.bookings[k], amount=len(h)) for k, h in moves.items()]
        targets = {host for hosts in moves.values() for host in hosts}
        staying = [
            b for b in self.bookings.values() if b.id not in moves and targets.intersection(b.hosts)
        ]
        requests = (*map(self.as_it_stands, staying), *map(self.to_place, moved))
        plan = Plan({**{booking.id: booking.hosts for booking in staying}, **moves})
        return next(faults(with_shares(requests, self.pool), plan), None)

"""Who holds which host and when, in memory. Hosts go by Blazar's ids."""

import collections
import dataclasses
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from cdbp_nova.model import Host, Objective, Plan, Pool, Request, Resources, faults
from cdbp_nova.model.whole_hosts import ANY_WHOLE_HOST, SHARE, with_shares
from cdbp_nova.reservations.reservation import Moves, Reservation, StandIn, WholeHosts
from cdbp_nova.rules.cells.plans import CellRule
from cdbp_nova.rules.cells.topology import Topology
from cdbp_nova.rules.devices import DeviceKinds
from cdbp_nova.rules.trees import HostTree


@dataclass(frozen=True)
class Timeline:
    """Blazar's hosts, and what holds room on them during the period that was read.

    A reservation that reaches beyond that period is not movable.
    """

    pool: Pool
    hosts_for: Callable[[Reservation], frozenset[str] | None]
    """The hosts that suit a reservation, or ``None`` for all. May raise ``ValueError``."""
    reservations: Mapping[str, Reservation] = field(default_factory=dict)
    cleaning_time: float = 0
    objective: Objective = Objective.HOSTS
    trees: Mapping[str, HostTree] = field(default_factory=dict)
    kinds: DeviceKinds = field(default_factory=DeviceKinds)
    """Further dimensions of the pool and of each size, which tell a host's devices apart."""
    vms: Mapping[str, collections.Counter[str]] = field(default_factory=dict)
    """By reservation id and host, its VMs. A whole host that has any counts as one."""
    in_use: frozenset[str] = frozenset()
    """The hosts that are reserved at any time, also outside the period."""
    disabled: frozenset[str] = frozenset()
    """Hosts that Nova will not offer today, although Blazar still sells them."""
    shuffle_seed: int | None = None
    """If it is set, whole hosts are chosen at random."""
    spares_devices: bool = True
    topologies: Mapping[str, Topology] = field(default_factory=dict)
    """Of the hosts whose NUMA cells are known."""

    def expecting(self, reservations: Iterable[Reservation]) -> Self:
        """With the kinds of devices that these reservations need, so that they can be measured."""
        needs = {id(each.needs): each.needs for each in reservations if not each.stand_in}.values()
        devices = (each.devices for each in needs if not isinstance(each, WholeHosts))
        groups = self.kinds.groups.union(*devices)
        if groups == self.kinds.groups:
            return self
        kinds = DeviceKinds.of(self.trees.values(), groups)
        return dataclasses.replace(self, kinds=kinds, pool=kinds.pool(self.pool, self.trees))

    def including(self, reservations: Iterable[Reservation]) -> Self:
        changed = {each.id: each for each in reservations}
        timeline = self.expecting(changed.values())
        return dataclasses.replace(timeline, reservations={**self.reservations, **changed})

    def only(self, keep: Callable[[Reservation], object]) -> Self:
        kept = {key: each for key, each in self.reservations.items() if keep(each)}
        return dataclasses.replace(self, reservations=kept)

    def without(self, ids: Collection[str]) -> Self:
        return (
            self.only(lambda each: each.id not in ids) if self.reservations.keys() & ids else self
        )

    def avoiding(self, hosts: Collection[str]) -> Self:
        """These hosts keep what they have, and take nothing more."""
        if not hosts:
            return self
        pool = (
            dataclasses.replace(host, enabled=False) if host.name in hosts else host
            for host in self.pool.hosts
        )
        return dataclasses.replace(self, pool=Pool(tuple(pool)))

    def after(self, moves: Moves) -> Self:
        return self.including(self.reservations[key].on(hosts) for key, hosts in moves.items())

    def differences(self, hosts: Mapping[str, tuple[str, ...]]) -> Moves:
        """Those of the entries that would change a reservation."""
        return {
            key: new
            for key, new in hosts.items()
            if key in self.reservations and sorted(new) != sorted(self.reservations[key].hosts)
        }

    def size_of(self, reservation: Reservation) -> Resources:
        """Of one slot, for ``model.whole_hosts.with_shares``."""
        needs = reservation.needs
        if isinstance(needs, WholeHosts):
            return ANY_WHOLE_HOST
        size = self.kinds.size(needs.resources, needs.devices)
        return {**size, SHARE: 0} if reservation.stand_in is StandIn.PREEMPTIBLE else size

    def suitable(self, reservation: Reservation) -> list[Host]:
        """The working hosts that would take one of its slots if they were empty."""
        allowed, size = self.hosts_for(reservation), self.size_of(reservation)
        hosts = [h for h in self.pool.hosts if h.enabled and (allowed is None or h.name in allowed)]
        if reservation.whole_hosts:
            return hosts
        holds = {id(host.type): host.type for host in hosts}
        large = {key for key, host_type in holds.items() if host_type.holds(size)}
        return [host for host in hosts if id(host.type) in large]

    def knows_cells(self, reservation: Reservation, hosts: Iterable[str]) -> bool:
        """Whether we can tell that it boots there. If not, it is not moved from or to them."""
        guest = reservation.guest
        return not (guest and guest.cells) or all(host in self.topologies for host in hosts)

    def cell_rule(self, reservations: Iterable[Reservation]) -> CellRule:
        guests = {each.id: guest for each in reservations if (guest := each.guest)}
        return CellRule(guests, self.topologies)

    def as_it_stands(self, reservation: Reservation) -> Request:
        """The reservation as a fact, which no plan may change or be blamed for."""
        slots = reservation.hosts
        period = reservation.start, reservation.end + self.cleaning_time
        size = self.size_of(reservation)
        return Request(reservation.id, size, *period, len(slots), pins=slots, running=len(slots))

    def to_place(self, reservation: Reservation) -> Request:
        """The reservation as a request for room, pinned to its hosts unless it is movable."""
        pins = () if reservation.movable else reservation.hosts
        return Request(
            reservation.id,
            self.size_of(reservation),
            reservation.start,
            reservation.end + self.cleaning_time,
            amount=reservation.amount,
            pins=pins,
            running=len(pins) if reservation.granted else 0,
            hosts=self.hosts_for(reservation) if len(pins) < reservation.amount else None,
            policy=reservation.policy,
        )

    def fault_in(self, moves: Moves) -> str | None:
        """What the verifier has against the moves. Faults without their part do not count."""
        for key, hosts in moves.items():
            if (each := self.reservations.get(key)) is None:
                return f"reservation {key} has gone"
            if not each.amount <= len(hosts) <= max(each.amount, each.max_amount):
                return f"reservation {key} does not get the slots that it holds"
        moved = [self.reservations[key]._replace(amount=len(hosts)) for key, hosts in moves.items()]
        targets = {host for hosts in moves.values() for host in hosts}
        others = (each for each in self.reservations.values() if each.id not in moves)
        staying = [each for each in others if not targets.isdisjoint(each.hosts)]
        requests = (
            *map(self.as_it_stands, staying),
            *map(self.to_place, filter(_has_slots, moved)),
        )
        plan = Plan(
            {each.id: each.hosts for each in staying} | {k: h for k, h in moves.items() if h}
        )
        used = Pool(tuple(filter(None, map(self.pool.find, plan.fleet))))
        problem, cells = with_shares(requests, used), self.cell_rule((*staying, *moved))
        return next(faults(problem, plan), None) or cells.fault_in(problem, plan)


def _has_slots(reservation: Reservation) -> bool:
    return reservation.amount > 0

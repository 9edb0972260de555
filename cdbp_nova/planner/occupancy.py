"""Which VMs sit in a reservation's slots, and which must be planned around."""

import collections
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from oslo_config import cfg

from cdbp_nova.model import FOREVER, Pool, Request
from cdbp_nova.planner.vms import VM

# Deleting a VM takes a moment, and Blazar looks for ended leases only every ten seconds.
_TIME_TO_LEAVE = 30


@dataclass
class Occupancy:
    seats: dict[str, list[str]] = field(default_factory=dict)
    """By reservation id, the host of each VM that runs in it."""
    stand_ins: dict[str, Request] = field(default_factory=dict)
    """A pinned request for each other VM: unreserved, forced, outgrown or overstaying."""
    strays: set[str] = field(default_factory=set)
    """The stand-ins for allocations that have neither a VM nor a claim."""
    overstayers: list[VM] = field(default_factory=list)


def stand_in_id(uuid: str, host: str) -> str:
    return f"instance:{uuid}:{host}"


def occupy(
    vms: Iterable[VM],
    reservations: Mapping[str, Request],
    allocations: Mapping[str, tuple[str, ...]],
    pool: Pool,
    options: cfg.ConfigOpts,
    now: float,
) -> Occupancy:
    occupancy = Occupancy()
    seating = _Seating(reservations, allocations, now, occupancy.seats)
    for vm in sorted(vms, key=lambda vm: (vm.uuid, vm.host)):
        host = pool.find(vm.host)
        if host is None or seating.seat(vm):
            continue
        reservation = seating.reservation_of(vm)
        end = reservation.end if reservation else vm.end + options.cleaning_time
        if end <= now and vm.seen_at <= end + _TIME_TO_LEAVE:
            continue
        if end <= now or (end == FOREVER and vm.reservation_id and not reservation):
            occupancy.overstayers.append(vm)
            # In steps, so that an overstay is not a change at each reading.
            end = (now // options.overstay_time + 2) * options.overstay_time
        size = {name: n for name, n in vm.resources.items() if n and name in host.type.resources}
        id_ = stand_in_id(vm.uuid, vm.host)
        occupancy.stand_ins[id_] = Request(
            id_, size, now, end, project_id=vm.project_id, pins=(vm.host,), running=1
        )
        if vm.stray:
            occupancy.strays.add(id_)
    return occupancy


class _Seating:
    def __init__(
        self,
        reservations: Mapping[str, Request],
        allocations: Mapping[str, tuple[str, ...]],
        now: float,
        seats: dict[str, list[str]],
    ) -> None:
        self._reservations = reservations
        self._allocations = allocations
        self._now = now
        self._seats = seats
        self._taken: collections.Counter[tuple[str, str]] = collections.Counter()
        # As in the scheduler, a class that no reservation names is Placement's business alone.
        self._classes = {
            name for r in reservations.values() for name, n in r.resources.items() if n
        }
        self._whole_hosts = {
            host: r
            for r in reservations.values()
            if r.whole_host and r.start <= now < r.end
            for host in r.pins
        }

    def reservation_of(self, vm: VM) -> Request | None:
        """A VM may name a reservation that no plan knew when it booted, and that is not its own."""
        named = self._reservations.get(vm.reservation_id or "")
        return named if named and self._may_use(vm, named) else None

    def seat(self, vm: VM) -> bool:
        whole = self._whole_hosts.get(vm.host)
        if whole and self._may_use(vm, whole):
            self._seats[whole.id] = list(whole.pins)
            return True
        reservation = self.reservation_of(vm)
        if not (reservation and self._has_slot(reservation, vm)):
            return False
        self._seats.setdefault(reservation.id, []).append(vm.host)
        self._taken[reservation.id, vm.host] += 1
        return True

    def _may_use(self, vm: VM, reservation: Request) -> bool:
        return reservation.id in self._allocations or reservation.project_id in (
            None,
            vm.project_id,
        )

    def _has_slot(self, reservation: Request, vm: VM) -> bool:
        if reservation.whole_host or not reservation.start <= self._now < reservation.end:
            return False
        if any(vm.resources.get(c, 0) > reservation.resources.get(c, 0) for c in self._classes):
            return False
        if allocated := self._allocations.get(reservation.id):
            return self._taken[reservation.id, vm.host] < allocated.count(vm.host)
        return len(self._seats.get(reservation.id, ())) < reservation.amount

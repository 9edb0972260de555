"""Who holds what: Blazar's leases, beside the VMs that Nova and Placement have in them."""

import collections
import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cdbp_nova.model import Pool, Resources, UnavailableError
from cdbp_nova.rules.blazar import HOST_TYPES, PHYSICAL_HOST, listed_size
from cdbp_nova.rules.occupancy import VM
from cdbp_nova.sources.cloud.blazar import BlazarLeaseSource, Records, read_blazar
from cdbp_nova.sources.cloud.client import KEYSTONE, Cloud, understanding
from cdbp_nova.sources.leases import MALFORMED, Reservation, cause_of, reservations, timestamp
from cdbp_nova.sources.protocols import Inventory

_Counter = collections.Counter[str]


@dataclass
class HeldLease:
    """One lease that has not ended, with all its reservations on hosts taken together."""

    id: str
    name: str
    project_id: str
    project: str
    """Its name, or its id if Keystone has none."""
    status: str
    start: float
    end: float
    maintenance: bool = False
    started: bool = False
    amounts: dict[str, int] = field(default_factory=dict)
    """By reservation id, its number of VMs or of whole hosts."""
    slots: dict[str, list[str]] = field(default_factory=dict)
    """By reservation id, the host of each slot."""
    whole: list[str] = field(default_factory=list)
    """The ids of its whole-host reservations."""
    hosts: _Counter = field(default_factory=_Counter)
    """How many slots each has."""
    booked_vms: int = 0
    booked_hosts: int = 0
    booked: _Counter = field(default_factory=_Counter)
    vms: list[VM] = field(default_factory=list)
    """One that is moving stands once for each host."""

    @property
    def running_vms(self) -> int:
        return len({vm.uuid for vm in self.vms})

    @property
    def running(self) -> Resources:
        sizes = {vm.uuid: vm.resources for vm in self.vms}.values()
        return sum(map(_Counter, sizes), _Counter())

    @property
    def unused(self) -> bool:
        return self.started and not (self.vms or self.maintenance)


@dataclass(frozen=True)
class Holdings:
    leases: Sequence[HeldLease]
    """The earliest end first."""
    projects: Mapping[str, str]
    """Names by id."""
    warnings: Sequence[str]


class RecordingSource(BlazarLeaseSource):
    """For a command that wants the planner's view and the holdings from one reading."""

    last: Records

    def records(self, pool: Pool) -> Records:
        hosts, allocations, leases = self.last = super().records(pool)
        return hosts, dict(allocations), leases


def read_holdings(cloud: Cloud, inventory: Inventory, records: Records | None = None) -> Holdings:
    warnings: list[str] = []
    try:
        with understanding("Keystone"):
            projects = {p["id"]: p["name"] for p in cloud.get(KEYSTONE, "/projects", "projects")}
    except UnavailableError as error:
        projects = {}
        warnings.append(f"projects are shown by id, since {error}")
    guests, held = _Guests(inventory.instances or ()), dict[str, HeldLease]()
    with understanding("Blazar"):
        _, allocations, leases = records or read_blazar(cloud, inventory.pool)
        for each in reservations(leases):
            if each.over or each.type not in HOST_TYPES:
                continue
            key = each.record["id"]
            lease = held.setdefault(each.lease["id"], _empty(each.lease, projects))
            hosts = allocations[key].hosts if key in allocations else []
            asked = each.record.get("amount") or each.record.get("min") or 0
            lease.amounts[key] = max(len(hosts), asked)
            lease.slots[key] = hosts
            lease.hosts.update(hosts)
            lease.maintenance |= each.is_maintenance
            lease.started |= each.record.get("status") == "active"
            lease.vms += guests.of(each, hosts)
            try:
                _book(lease, each, hosts, inventory)
            except MALFORMED as error:
                warnings.append(f"the size of {each} is left out: {cause_of(error)}")
    return Holdings(sorted(held.values(), key=lambda x: (x.end, x.name, x.id)), projects, warnings)


def _empty(lease: Mapping[str, Any], projects: Mapping[str, str]) -> HeldLease:
    project_id = lease.get("project_id") or ""
    return HeldLease(
        lease["id"],
        lease.get("name") or "",
        project_id,
        projects.get(project_id, project_id),
        lease.get("status") or "",
        timestamp(lease["start_date"]),
        timestamp(lease["end_date"]),
    )


def _book(lease: HeldLease, each: Reservation, hosts: Sequence[str], inventory: Inventory) -> None:
    amount = lease.amounts[each.record["id"]]
    if each.type == PHYSICAL_HOST:
        lease.whole.append(each.record["id"])
        lease.booked_hosts += amount
        for host in filter(None, map(inventory.pool.find, hosts)):
            lease.booked.update(host.type.resources)
        return
    lease.booked_vms += amount
    lease.booked.update({name: n * amount for name, n in _size(each, inventory).items() if n})


def _size(reservation: Reservation, inventory: Inventory) -> Resources:
    with contextlib.suppress(*MALFORMED):
        return reservation.needs(inventory.settings).resources
    return listed_size(reservation.record)


class _Guests:
    """An allocation counts as a VM, so a build or a silent cell never makes a lease look unused."""

    def __init__(self, vms: Iterable[VM]) -> None:
        self._by_reservation = collections.defaultdict(list)
        self._by_host = collections.defaultdict(list)
        for vm in vms:
            self._by_reservation[vm.reservation_id].append(vm)
            self._by_host[vm.host].append(vm)

    def of(self, reservation: Reservation, hosts: Sequence[str]) -> list[VM]:
        if reservation.type != PHYSICAL_HOST:
            return self._by_reservation[reservation.record["id"]]
        if reservation.record.get("status") != "active":
            return []
        owners = (None, reservation.lease.get("project_id"))
        return [vm for host in hosts for vm in self._by_host[host] if vm.project_id in owners]

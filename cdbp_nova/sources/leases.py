"""Blazar's ``GET /leases`` reply, read into requests. No I/O."""

import dataclasses
import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cdbp_nova.model import (
    Host,
    HostType,
    InputError,
    Pool,
    Request,
    Resources,
)
from cdbp_nova.rules.blazar import (
    FLAVOR_INSTANCE,
    FLOATING_IP,
    PHYSICAL_HOST,
    SIZE_COLUMNS,
    VIRTUAL_INSTANCE,
    Needs,
    reservation_needs,
    unix_time,
)
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.properties import Condition, conditions
from cdbp_nova.sources.protocols import Leases, names_maintenance

MALFORMED = (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError)
"""What reading JSON of an unexpected shape raises."""

NO_DEMAND = "a whole-host lease whose name begins with 'maintenance' is not demand"

_NAME_COLUMNS = ("hypervisor_hostname", "service_name")


@dataclass(frozen=True)
class Reservation:
    """A reservation and its lease as Blazar lists them. Methods raise one of ``MALFORMED``."""

    lease: Mapping[str, Any]
    record: Mapping[str, Any]

    def __str__(self) -> str:
        return f"reservation {self.record.get('id')} of lease {self.lease.get('id')}"

    @property
    def type(self) -> str:
        return str(self.record.get("resource_type"))

    @property
    def over(self) -> bool:
        return self.record.get("status") == "deleted" or self.lease.get("status") == "TERMINATED"

    @property
    def end_has_failed(self) -> bool:
        events = self.lease.get("events") or ()
        return any((e["event_type"], e["status"]) == ("end_lease", "ERROR") for e in events)

    @property
    def pending(self) -> bool:
        """It is whole, has not started, and Blazar is not working on it."""
        return self.record.get("status") == "pending" and self.lease.get("status") == "PENDING"

    @property
    def is_maintenance(self) -> bool:
        return self.type == PHYSICAL_HOST and names_maintenance(self.lease.get("name"))

    def needs(self, settings: NovaSettings) -> Needs:
        if self.type not in (VIRTUAL_INSTANCE, FLAVOR_INSTANCE):
            raise ValueError(f"its type {self.type!r} is unknown")
        return reservation_needs(self.type, self.record, settings)

    def request(self, needs: Needs, amount: int) -> Request:
        if not isinstance(self.record["id"], str):
            raise TypeError("its id is not text")
        project_id = self.lease.get("project_id")
        return Request(
            self.record["id"],
            needs.resources,
            timestamp(self.lease["start_date"]),
            timestamp(self.lease["end_date"]),
            amount,
            project_id=str(project_id) if project_id else None,
            policy=needs.policy,
        )


def reservations(leases: Sequence[Mapping[str, Any]]) -> Iterator[Reservation]:
    """The earliest promise first. Blazar lists leases in no order."""
    for lease in sorted(leases, key=lambda lease: _order(lease, "created_at", "id")):
        records = lease.get("reservations")
        if not (isinstance(records, list) and all(isinstance(r, dict) for r in records)):
            records = [{}]
        for record in sorted(records, key=lambda record: _order(record, "id")):
            yield Reservation(lease, record)


def timestamp(date: str) -> float:
    return unix_time(datetime.datetime.fromisoformat(date))


def cause_of(error: Exception) -> str:
    return f"{error} is missing" if isinstance(error, KeyError) else str(error)


def largest_vm(host_type: HostType) -> Resources:
    """The VM that stands for a whole host of this type where no host can be named."""
    return {**host_type.resources, **host_type.max_unit}


def saved_leases(document: object, pool: Pool | None = None) -> Leases:
    """Read a saved reply. It names no hosts, so conditions on hosts are put to the pool."""
    requests: dict[str, Request] = {}
    warnings: list[str] = []
    ended = 0
    for reservation in reservations(_lease_list(document)):
        if reservation.over:
            ended += 1
        elif reservation.is_maintenance:
            warnings.append(f"{reservation} is left out: {NO_DEMAND}")
        elif reservation.type != FLOATING_IP:
            try:
                request, ignored = _saved_request(reservation, pool or Pool())
            except MALFORMED as error:
                warnings.append(f"{reservation} is left out: {cause_of(error)}")
                continue
            if requests.setdefault(request.id, request) is not request:
                raise InputError(f"{reservation} is listed twice")
            if ignored:
                warnings.append(f"{reservation}: only the cloud can check {', '.join(ignored)}")
    if ended:
        warnings.append(f"reservations left out because they have ended: {ended}")
    return Leases(tuple(requests.values()), warnings=tuple(warnings))


def _order(record: Mapping[str, Any], *keys: str) -> list[str]:
    return [str(record.get(key)) for key in keys]


def _lease_list(document: object) -> list[Mapping[str, Any]]:
    match document:
        case {"leases": list(leases)} if all(isinstance(lease, dict) for lease in leases):
            return leases
        case {"lease": dict(lease)}:
            return [lease]
    raise InputError('this is not a reply to Blazar\'s GET /leases, which reads {"leases": [...]}')


def _saved_request(reservation: Reservation, pool: Pool) -> tuple[Request, list[str]]:
    """The request, and the names of the conditions that a pool cannot answer."""
    record = reservation.record
    if reservation.type == PHYSICAL_HOST:
        needs = Needs({}, properties=record["resource_properties"])
        amount, wanted = int(record["min"]), conditions(record["hypervisor_properties"])
    else:
        needs = _countable(reservation.needs(NovaSettings()), pool)
        amount, wanted = int(record["amount"]), ()
    request = reservation.request(needs, amount)
    wanted += conditions(needs.properties)
    keys = {*SIZE_COLUMNS, *(_NAME_COLUMNS if pool.hosts else ())} if pool.types else set()
    known = [condition for condition in wanted if condition.key in keys]
    if known:
        request = dataclasses.replace(request, hosts=_matching(pool, known))
    if reservation.type == PHYSICAL_HOST:
        request = _filling_hosts(request, pool)
    unknown = [f"${condition.key}" for condition in wanted if condition.key not in keys]
    cells = ["the NUMA cells"] * needs.demand.has_cells
    return request, [
        *unknown,
        *sorted(needs.demand.traits),
        *needs.demand.unjudged,
        *cells,
    ]


def _countable(needs: Needs, pool: Pool) -> Needs:
    """Without the cards of a PCI alias, unless the hosts have a column for them."""
    offered = {name for host_type in pool.types for name in host_type.resources}
    unknown = set(filter(NovaSettings().is_pci_class, needs.resources)) - offered
    resources = {name: n for name, n in needs.resources.items() if name not in unknown}
    return dataclasses.replace(needs, resources=resources)


def _members(pool: Pool) -> list[Host]:
    """Each named host, and for each type in stock one host that bears the type's name."""
    return [*pool.hosts, *(Host(stock.type.name, stock.type) for stock in pool.stock)]


def _matching(pool: Pool, wanted: Sequence[Condition]) -> frozenset[str]:
    def matches(host: Host) -> bool:
        sizes = {column: host.type.resources.get(name, 0) for column, name in SIZE_COLUMNS.items()}
        record = sizes | dict.fromkeys(_NAME_COLUMNS, host.name)
        return all(condition.holds(record) for condition in wanted)

    return frozenset(host.name for host in _members(pool) if matches(host))


def _filling_hosts(request: Request, pool: Pool) -> Request:
    """Stand for whole hosts by VMs that fill the cheapest, then smallest, kind that will do."""

    def rank(host_type: HostType) -> tuple[float, ...]:
        return (
            host_type.cost,
            *(host_type.resources.get(name, 0) for name in SIZE_COLUMNS.values()),
        )

    stock = {each.type.name: each.count for each in pool.stock}
    kinds: dict[tuple[float, ...], list[Host]] = {}
    for host in filter(request.allows, _members(pool)):
        kinds.setdefault(rank(host.type), []).append(host)
    if not kinds:
        raise ValueError("it takes whole hosts, and none of the given hosts will do")

    def too_few(hosts: list[Host]) -> bool:
        counts = (stock.get(host.name, 1) for host in hosts)
        return sum(request.amount if n is None else n for n in counts) < request.amount

    hosts = kinds[min(kinds, key=lambda kind: (too_few(kinds[kind]), kind))]
    return dataclasses.replace(
        request, resources=largest_vm(hosts[0].type), hosts=frozenset(h.name for h in hosts)
    )

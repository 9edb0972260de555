"""A lease as Blazar's tables have it at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from blazar import status

from cdbp_nova.rules.blazar import HOST_TYPES, PHYSICAL_HOST

START, BEFORE_END, END = "start_lease", "before_end_lease", "end_lease"
HOST_PROPERTIES = ("hypervisor_properties", "resource_properties")


class HostRecord(NamedTuple):
    id: str
    service: str
    node: str
    """The hypervisor's name."""
    reservable: bool


class AddressRecord(NamedTuple):
    id: str
    address: str
    network_id: str
    subnet_id: str


class EventRecord(NamedTuple):
    id: str
    time: float
    status: str
    updated_at: float


@dataclass(frozen=True)
class ReservationRecord:
    id: str
    resource_type: str
    status: str
    columns: Mapping[str, Any]
    """As Blazar's API shows them."""
    slots: tuple[HostRecord, ...] = ()
    addresses: tuple[AddressRecord, ...] = ()
    aggregate_id: int | None = None

    @property
    def on_hosts(self) -> bool:
        return self.resource_type in HOST_TYPES

    @property
    def whole_hosts(self) -> bool:
        return self.resource_type == PHYSICAL_HOST

    @property
    def host_ids(self) -> tuple[str, ...]:
        return tuple(host.id for host in self.slots)

    @property
    def terms(self) -> tuple[object, ...]:
        names = ("vcpus", "memory_mb", "disk_gb", "affinity", "amount", "min", *HOST_PROPERTIES)
        return self.status, self.host_ids, self.addresses, *map(self.columns.get, names)

    @property
    def owed(self) -> int:
        """The fewest slots that will do."""
        return self.columns["min" if self.whole_hosts else "amount"] if self.on_hosts else 0

    @property
    def lacks_slots(self) -> bool:
        """On working hosts."""
        return sum(host.reservable for host in self.slots) < max(self.owed, len(self.slots))


@dataclass(frozen=True)
class LeaseRecord:
    id: str
    project_id: str
    status: str
    start: float
    end: float
    updated_at: float
    events: Mapping[str, EventRecord]
    """By type. A lease that is being made has none."""
    reservations: tuple[ReservationRecord, ...]
    document: Mapping[str, Any]
    """As Blazar's API shows it."""

    @property
    def unended(self) -> list[ReservationRecord]:
        return [each for each in self.reservations if each.status != status.reservation.DELETED]

    def event_is(self, kind: str, *statuses: str) -> bool:
        return kind in self.events and self.events[kind].status in statuses

    def is_due(self, kind: str, now: float) -> bool:
        event = self.events.get(kind)
        return event is not None and event.status != status.event.DONE and event.time <= now

    @property
    def started(self) -> bool:
        return self.event_is(START, status.event.DONE)

    @property
    def is_owed_room(self) -> bool:
        """Its end has not been tried, and no deletion has failed half-way."""
        broken = any(each.status == status.reservation.ERROR for each in self.reservations)
        start_failed = self.event_is(START, status.event.ERROR)
        return self.event_is(END, status.event.UNDONE) and (start_failed or not broken)

    @property
    def stable_status(self) -> str:
        """What its events say, as Blazar derives it."""
        done, undone = status.event.DONE, status.event.UNDONE
        if self.event_is(END, done):
            return status.lease.TERMINATED if self.started else status.lease.ERROR
        if self.is_owed_room and self.event_is(START, done, undone):
            return status.lease.ACTIVE if self.started else status.lease.PENDING
        return status.lease.ERROR

    @property
    def terms(self) -> tuple[object, ...]:
        """All that decides what Nova and Placement should hold for it."""
        return self.status, self.start, *(each.terms for each in self.reservations)

    @property
    def marked(self) -> set[str]:
        """The reservations that are marked as lacking something."""
        return {each.id for each in self.reservations if each.columns["missing_resources"]}

"""The two ways in which the soak's tenants reserve: through Blazar, or in the lease file."""

import threading
import time
import uuid
from dataclasses import dataclass, field

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU, Request
from tools.lab import cleaning
from tools.lab.client import Json, in_minutes, instances
from tools.lab.hosts import DEFAULT_HOSTS, paper_host
from tools.lab.lab import LEASE_FILE, Lab
from tools.lab.waiting import LabError

Size = tuple[int, int, int]
"""vCPUs, MB of memory and GB of disk."""
SIZES: tuple[Size, ...] = ((2, 8192, 20), (4, 4096, 40), (4, 16384, 40), (8, 8192, 20))
_DEFAULT_POLL = {"planner": {"poll_interval": []}}
_HOURS = 6
"""Longer than any soak, so that each boot is inside its lease."""


@dataclass(frozen=True)
class Booking:
    """An accepted reservation, and how a boot names it."""

    lease_id: str
    reservation_id: str
    flavor_id: str
    hints: Json = field(default_factory=dict)


class BlazarBookings:
    def __init__(self, lab: Lab) -> None:
        lab.reset(plugins="cdbp", planners=2, options={"planner": _DEFAULT_POLL})
        self._lab = lab
        self._lock = threading.Lock()
        self.flavors = {size: lab.admin.create_flavor(*size) for size in SIZES}

    def book(self, size: Size, amount: int, minutes_ahead: int) -> Booking:
        """Raises ``LabError`` if the reservation is not accepted."""
        with self._lock:  # Blazar takes them in turn anyway, and a long queue would time out.
            return self._book(size, amount, minutes_ahead)

    def _book(self, size: Size, amount: int, minutes_ahead: int) -> Booking:
        tenant = self._lab.tenant
        lease = tenant.create_lease(
            instances(*size, amount),
            start=in_minutes(minutes_ahead) if minutes_ahead else None,
            end=in_minutes(minutes_ahead + 60 * _HOURS),
        )
        reservation_id = lease["reservations"][0]["id"]
        booking = Booking(lease["id"], reservation_id, reservation_id)
        if not minutes_ahead:
            try:
                tenant.wait_for_lease(lease["id"], timeout=120)
            except LabError:
                self.cancel(booking)
                raise
        return booking

    def cancel(self, booking: Booking) -> None:
        cleaning.delete_lease(self._lab.admin, booking.lease_id)


class FileBookings:
    """No host is Blazar's, so only our filter keeps unreserved VMs out of promised room."""

    def __init__(self, lab: Lab) -> None:
        hosts = [paper_host(host.name, in_blazar=False) for host in DEFAULT_HOSTS if host.in_blazar]
        lab.reset(hosts=hosts, planners=2, options={"planner": LEASE_FILE})
        self._lab = lab
        self._rows: dict[str, Request] = {}
        self._lock = threading.Lock()
        self.flavors = {size: lab.admin.create_flavor(*size) for size in SIZES}

    def book(self, size: Size, amount: int, minutes_ahead: int) -> Booking:
        """Raises ``LabError`` if the reservation is not accepted."""
        name, start = f"r-{uuid.uuid4()}", int(time.time()) + 60 * minutes_ahead
        resources = dict(zip((VCPU, MEMORY_MB, DISK_GB), size, strict=True))
        booking = Booking(name, name, self.flavors[size], {"cdbp_reservation": name})
        with self._lock:
            self._rows[name] = Request(name, resources, start, start + 3600 * _HOURS, amount)
            self._lab.write_leases(*self._rows.values())
        try:
            plan = self._lab.wait_for_plan(lambda plan: name in plan.result.problem.by_id)
            if name in plan.result.unplaced:
                raise LabError("the plan has no room")
        except Exception:
            self.cancel(booking)
            raise
        return booking

    def cancel(self, booking: Booking) -> None:
        with self._lock:
            self._rows.pop(booking.lease_id, None)
            self._lab.write_leases(*self._rows.values())


BOOKINGS = {"blazar": BlazarBookings, "file": FileBookings}

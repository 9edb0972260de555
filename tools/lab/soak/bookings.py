"""The two ways in which the soak's tenants reserve: through Blazar, or in the lease file."""

import dataclasses
import itertools
import threading
import time
import uuid
from dataclasses import dataclass, field

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU, Request
from cdbp_nova.model.resources import Resources
from tools.lab import cleaning
from tools.lab.client import Json, flavor_instances, in_minutes, instances
from tools.lab.hosts import DEFAULT_HOSTS, GPU_HOST
from tools.lab.lab import LEASE_FILE, Lab
from tools.lab.settings import PCI_GPU
from tools.lab.waiting import LabError


@dataclass(frozen=True)
class Size:
    vcpus: int
    memory_mb: int
    disk_gb: int
    gpu: str | None = None
    """The resource class of its one GPU."""

    @property
    def resources(self) -> Resources:
        gpus = {self.gpu: 1} if self.gpu else {}
        return {VCPU: self.vcpus, MEMORY_MB: self.memory_mb, DISK_GB: self.disk_gb, **gpus}

    def create_flavor(self, lab: Lab) -> str:
        specs = {"VGPU": {"resources:VGPU": "1"}, PCI_GPU: {"pci_passthrough:alias": "gpu:1"}}
        return lab.admin.create_flavor(
            self.vcpus, self.memory_mb, self.disk_gb, **specs.get(self.gpu, {})
        )


CPU_SIZES = (Size(2, 8192, 20), Size(4, 4096, 40), Size(4, 16384, 40), Size(8, 8192, 20))
GPU_SIZES = (Size(2, 4096, 20, "VGPU"), Size(2, 4096, 20, PCI_GPU))
RESIZED = Size(1, 2048, 40)
"""What VMs are resized to. Nova does not shrink a disk."""
_SIZES = (*CPU_SIZES, *GPU_SIZES, RESIZED)
_HOSTS = (*DEFAULT_HOSTS, dataclasses.replace(GPU_HOST, name="gpu-2"))
_OPTIONS = {
    "nova": {"DEFAULT": {"reclaim_instance_interval": 3600}},
    "blazar-manager": {"physical:host": {"enable_polling_monitor": True, "polling_interval": 5}},
    "planner": {"planner": {"poll_interval": []}},
}
_HOURS = 6
"""Longer than any soak, so that each boot is inside its lease."""


@dataclass(frozen=True)
class Booking:
    """An accepted reservation, and how a boot names it."""

    lease_id: str
    reservation_id: str
    size: Size
    flavor_id: str
    hints: Json = field(default_factory=dict)
    resize_to: str | None = None
    """A second reservation of the lease, with one slot of the size ``RESIZED``."""
    project: str = "tenant"


class BlazarBookings:
    def __init__(self, lab: Lab) -> None:
        lab.reset(hosts=_HOSTS, plugins="cdbp", planners=2, options=_OPTIONS)
        self._lab = lab
        self._lock = threading.Lock()
        self._projects = itertools.cycle(("tenant", "other"))
        self.flavors = {size: size.create_flavor(lab) for size in _SIZES}
        self.sizes: dict[str, Size] = {}
        """By reservation."""

    def book(self, size: Size, amount: int, minutes_ahead: int) -> Booking:
        """Raises ``LabError`` if the reservation is not accepted."""
        with self._lock:  # Blazar takes them in turn anyway, and a long queue would time out.
            return self._book(size, amount, minutes_ahead)

    def _reservation(self, size: Size, amount: int) -> Json:
        if size.gpu:
            return flavor_instances(self.flavors[size], amount)
        return instances(size.vcpus, size.memory_mb, size.disk_gb, amount)

    def _book(self, size: Size, amount: int, minutes_ahead: int) -> Booking:
        project = next(self._projects)
        tenant = getattr(self._lab, project)
        lease = tenant.create_lease(
            self._reservation(size, amount),
            self._reservation(RESIZED, 1),
            start=in_minutes(minutes_ahead) if minutes_ahead else None,
            end=in_minutes(minutes_ahead + 60 * _HOURS),
        )
        spare, main = (r["id"] for r in sorted(lease["reservations"], key=lambda r: r["vcpus"]))
        self.sizes[main] = size
        booking = Booking(lease["id"], main, size, main, resize_to=spare, project=project)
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
        hosts = [dataclasses.replace(host, in_blazar=False) for host in _HOSTS if host.in_blazar]
        lab.reset(hosts=hosts, planners=2, options=_OPTIONS | {"planner": LEASE_FILE})
        self._lab = lab
        self._rows: dict[str, Request] = {}
        self._lock = threading.Lock()
        self.flavors = {size: size.create_flavor(lab) for size in _SIZES}
        self.sizes: dict[str, Size] = {}

    def book(self, size: Size, amount: int, minutes_ahead: int) -> Booking:
        """Raises ``LabError`` if the reservation is not accepted."""
        name, start = f"r-{uuid.uuid4()}", int(time.time()) + 60 * minutes_ahead
        booking = Booking(name, name, size, self.flavors[size], {"cdbp_reservation": name})
        with self._lock:
            self._rows[name] = Request(name, size.resources, start, start + 3600 * _HOURS, amount)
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

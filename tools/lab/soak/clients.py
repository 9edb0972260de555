"""Tenants who book, boot and delete until the soak has had enough."""

import contextlib
import functools
import random
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import keystoneauth1.exceptions
import pymysql

from cdbp_nova.model import UnavailableError
from tools.lab import cleaning
from tools.lab.client import ApiError, Client, Json
from tools.lab.lab import Lab
from tools.lab.soak.bookings import CPU_SIZES, RESIZED, BlazarBookings, Booking, FileBookings, Size
from tools.lab.waiting import LabError, wait_for

T = TypeVar("T")

OUTAGES = (LabError, UnavailableError, keystoneauth1.exceptions.ClientException, pymysql.Error)
CHANGES = RESIZE, SOFT_DELETE, RESTORE = "resize", "soft deletion", "soft deletion and restore"
_CHANGED = 0.3
"""The share of rounds in which one VM is changed before it is deleted."""
_ROUNDS_PER_LEASE = 15
_PATIENCE = 120
"""Seconds after which Nova is taken to have lost a build, as it does when its database stops."""
_CONSUMERS = """
    SELECT DISTINCT consumer_id FROM placement.allocations WHERE consumer_id = %s
    OR consumer_id IN (SELECT uuid FROM nova_cell1.migrations WHERE instance_uuid = %s)"""


@dataclass
class Boot:
    """An attempt to boot a VM, or to change it."""

    reservation_id: str | None
    size: Size
    name: str = field(default_factory=lambda: f"soak-{uuid.uuid4()}")
    began: float = field(default_factory=time.time)
    ended: float = 0
    server_id: str | None = None
    failure: str | None = "never finished"


def through_outages(action: Callable[[], T | None], what: str, timeout: float = 5 * _PATIENCE) -> T:
    def attempt() -> T | None:
        with contextlib.suppress(*OUTAGES):
            return action()
        time.sleep(1)
        return None

    return wait_for(attempt, what, timeout)


class Clients:
    """They act through the APIs, and watch Nova's tables, which costs a fraction of the CPU."""

    def __init__(self, lab: Lab, bookings: BlazarBookings | FileBookings) -> None:
        self._lab, self._bookings = lab, bookings
        self.boots: list[Boot] = []
        self.changes: dict[str, list[Boot]] = {kind: [] for kind in CHANGES}
        self.lost: list[Boot] = []
        """The VMs that had gone before their owners deleted them."""
        self.leases = 0
        self.stopped = False

    @property
    def booted(self) -> int:
        return sum(boot.failure is None for boot in self.boots)

    def run_reserved(self, sizes: Sequence[Size], rng: random.Random) -> None:
        """Fills every slot of a lease, and does so again the moment that its VMs are gone."""
        while not self.stopped:
            size = rng.choice(sizes)
            amount = rng.randint(1, 2 if size.gpu else 3)
            if booking := self._book(size, amount, minutes_ahead=0):
                for _ in range(_ROUNDS_PER_LEASE):
                    boots = [Boot(booking.reservation_id, size) for _ in range(amount)]
                    if self.stopped or not self._cycle(boots, booking, rng):
                        break
                self._cancel(booking)

    def run_unreserved(self, rng: random.Random) -> None:
        """Competes for room, and keeps a future lease that the planner is free to move."""
        flavors = self._bookings.flavors
        while not self.stopped:
            future = self._book(rng.choice(CPU_SIZES), 2, minutes_ahead=120)
            for _ in range(_ROUNDS_PER_LEASE):
                size = rng.choice(CPU_SIZES)
                none = Booking("", "", size, flavors[size], resize_to=flavors[RESIZED])
                if not self.stopped:
                    self._cycle([Boot(None, size), Boot(None, size)], none, rng)
            if future:
                self._cancel(future)

    def _book(self, size: Size, amount: int, minutes_ahead: int) -> Booking | None:
        try:
            booking = self._bookings.book(size, amount, minutes_ahead)
        except OUTAGES:
            time.sleep(10)
            return None
        self.leases += 1
        return booking

    def _cancel(self, booking: Booking) -> None:
        through_outages(lambda: self._bookings.cancel(booking) or True, "a lease to go")

    def _cycle(self, boots: list[Boot], booking: Booking, rng: random.Random) -> bool:
        """Boots, now and then resizes or soft-deletes one of the VMs, and deletes them all."""
        self.boots += boots
        self._boot(boots, booking)
        kept = [boot for boot in boots if not boot.failure]
        if not boots[0].failure and rng.random() < _CHANGED:
            self._change(boots[0], booking, kind := rng.choice(CHANGES))
            kept = kept if kind == RESIZE else kept[1:]
        for boot in boots:
            if boot in kept and not through_outages(lambda b=boot: [self._states(b)], "Nova")[0]:
                self.lost.append(boot)
            deleting = functools.partial(self._delete, boot, getattr(self._lab, booking.project))
            through_outages(deleting, f"{boot.name} to be deleted")
        return not any(boot.failure for boot in boots)

    def _boot(self, boots: list[Boot], booking: Booking) -> None:
        tenant = getattr(self._lab, booking.project)
        for boot in boots:
            try:
                boot.server_id = tenant.create_server(
                    booking.flavor_id, booking.hints, name=boot.name
                )
            except OUTAGES as error:
                boot.failure, boot.ended = str(error), time.time()
        for boot in boots:
            if boot.server_id:
                boot.failure, boot.ended = self._failure(boot), time.time()

    def _change(self, boot: Boot, booking: Booking, kind: str) -> None:
        if kind == RESIZE and not booking.resize_to:
            return
        tenant, path = getattr(self._lab, booking.project), f"/servers/{boot.server_id}"
        change = Boot(boot.reservation_id, boot.size, boot.name, server_id=boot.server_id)
        self.changes[kind].append(change)

        def reach(state: str) -> None:
            wait_for(lambda: self._states(boot)[0]["vm_state"] == state, state, _PATIENCE / 2)

        try:
            if kind == RESIZE:
                server = tenant.resize(boot.server_id, booking.resize_to, _PATIENCE / 2)
                if server["flavor"]["vcpus"] != RESIZED.vcpus:
                    raise LabError("no host took the resize")
            else:
                tenant.nova.delete(path)
                reach("soft-delete")
                if kind == RESTORE:
                    tenant.nova.post(f"{path}/action", {"restore": None})
                    reach("active")
            change.failure = None
        except (*OUTAGES, IndexError) as error:  # On a host that is down, Nova deletes at once.
            change.failure = str(error)
        change.ended = time.time()

    def _states(self, boot: Boot) -> list[Json]:
        """The VM, unless it is deleted. One that is still being scheduled is in no cell."""
        in_cell = (
            "SELECT uuid, vm_state FROM nova_cell{}.instances"
            " WHERE display_name = %s AND deleted = 0"
        )
        return self._lab.sql(
            f"{in_cell.format(0)} UNION {in_cell.format(1)} UNION SELECT instance_uuid, 'building'"
            " FROM nova_api.build_requests WHERE instance LIKE %s",
            *(boot.name, boot.name, f"%{boot.name}%"),
        )

    def _failure(self, boot: Boot) -> str | None:
        def built() -> set[str]:
            return {row["vm_state"] for row in self._states(boot)} - {"building"}

        try:
            if through_outages(built, "the build", _PATIENCE) == {"active"}:
                return None
            server = through_outages(lambda: self._lab.admin.server(boot.server_id), "its fault")
        except LabError as error:
            return str(error)
        return server.get("fault", {}).get("message", server["status"]).strip()

    def _delete(self, boot: Boot, owner: Client) -> bool:
        """By name, since a request that got an error may yet have made a VM."""
        server_ids = {row["uuid"] for row in self._states(boot)}
        for server_id in server_ids:
            with contextlib.suppress(ApiError):
                owner.nova.post(f"/servers/{server_id}/action", {"forceDelete": None})
        try:
            wait_for(lambda: not self._states(boot), "the deletion", timeout=_PATIENCE / 5)
        except LabError:
            for server_id in server_ids:
                cleaning.reset_lost_deletion(self._lab.admin, server_id)
            raise
        for server_id in filter(None, {*server_ids, boot.server_id}):
            self._wait_for_placement(server_id)
        return True

    def _wait_for_placement(self, server_id: str) -> None:
        """The slot is free once Placement says so. Nova skips that step if it is interrupted."""

        def consumers() -> list[Json]:
            return self._lab.sql(_CONSUMERS, server_id, server_id)

        try:
            wait_for(lambda: not consumers(), "Placement", timeout=30)
        except LabError:
            for row in consumers():
                self._lab.admin.placement.delete(f"/allocations/{row['consumer_id']}")

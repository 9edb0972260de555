"""One worker at a time on each lease, among all managers.

A claim is one of Blazar's transitional statuses, set under the lock of the lease's row. Its holder
keeps renewing the lease's time of update, so that a claim whose manager has died can be told.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

from blazar import exceptions, status
from oslo_utils import timeutils

from cdbp_nova.blazar.errors import OvertakenError, ServiceBusy
from cdbp_nova.blazar.repository import leases
from cdbp_nova.blazar.repository.records import LeaseRecord

RENEWAL_SECONDS = 5
SECONDS_FOR_TURN = 10
_LAPSE_SECONDS = 30


def has_lapsed(lease: LeaseRecord) -> bool:
    silent = lease.updated_at + _LAPSE_SECONDS < timeutils.utcnow_ts()
    return silent and lease.status in status.lease.TRANSITIONAL


class Claims:
    """Those of one manager."""

    def __init__(self) -> None:
        self._held: dict[object, tuple[str, float]] = {}

    def renew(self) -> None:
        now = time.monotonic()
        if ids := [key for key, deadline in list(self._held.values()) if now < deadline]:
            leases.touch(ids)

    @contextlib.contextmanager
    def renewing(self, lease_id: str, deadline: float = math.inf) -> Iterator[None]:
        """A request that hangs past its ``deadline`` must not keep the lease from its events."""
        token = object()
        self._held[token] = lease_id, deadline
        try:
            yield
        finally:
            del self._held[token]

    @contextlib.contextmanager
    def held(
        self,
        lease_id: str,
        new_status: str,
        still_wanted: Callable[[LeaseRecord], bool] = lambda lease: True,
        deadline: float = math.inf,
    ) -> Iterator[LeaseRecord]:
        """Yields the lease as it was. Raises ``OvertakenError`` if it cannot be claimed now."""
        with leases.locked(lease_id) as lease:
            if lease is None:
                raise exceptions.NotFound(object={"lease_id": lease_id})
            if lease.status not in status.lease.STABLE or not still_wanted(lease):
                raise OvertakenError(f"lease {lease_id} is {lease.status}")
            leases.set_status(lease_id, new_status)
        try:
            with self.renewing(lease_id, deadline):
                yield lease
        finally:
            # After that the status may be somebody else's claim.
            if time.monotonic() < deadline + _LAPSE_SECONDS - 2 * RENEWAL_SECONDS:
                with leases.locked(lease_id) as now:
                    if now and now.status == new_status:
                        leases.set_status(lease_id, now.stable_status)

    @contextlib.contextmanager
    def awaited(
        self, lease_id: str, new_status: str, deadline: float = math.inf
    ) -> Iterator[LeaseRecord]:
        """For a tenant's request, which waits a while for its turn."""
        until = time.monotonic() + SECONDS_FOR_TURN
        with contextlib.ExitStack() as stack:
            while True:
                try:
                    lease = stack.enter_context(self.held(lease_id, new_status, deadline=deadline))
                    break
                except OvertakenError as error:
                    if until <= time.monotonic():
                        raise ServiceBusy(f"The {error}. Try again later.") from None
                time.sleep(0.1)
            yield lease

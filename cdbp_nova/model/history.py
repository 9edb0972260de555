"""What tenants booked over some time, and what they then did. Times are Unix time."""

from collections.abc import Hashable
from typing import NamedTuple

from cdbp_nova.model.resources import HOST_CLASSES, Resources


class Booking(NamedTuple):
    id: str
    project_id: str
    created: float
    """Nothing of it is known before."""
    start: float
    end: float
    latest_start: float | None
    """``None`` for an ordinary lease, which gets its dates or is refused."""
    deleted: float | None
    """When the tenant gave it back. After a later start it is kept just as long."""
    used: bool
    amount: int
    resources: Resources
    whole_host: bool = False
    traits: frozenset[str] = frozenset()
    """With ``!`` before a forbidden one."""
    zone: str | None = None
    refused: bool = False
    """What the real cloud did with it. No replay goes by that."""

    @property
    def kind(self) -> Hashable:
        """Equal for the bookings that ask the same of a host."""
        return frozenset(self.resources.items()), self.whole_host, self.traits, self.zone

    @property
    def kept(self) -> float:
        """For how many seconds. Nothing or less means that it is cancelled before its start."""
        return min(self.end, self.end if self.deleted is None else self.deleted) - self.start

    @property
    def hours(self) -> float:
        """Those that its tenant really uses: of its GPUs, or else of its hosts or VMs."""
        devices = sum(n for name, n in self.resources.items() if name not in HOST_CLASSES)
        return self.amount * (devices or 1) * max(0, self.kept) / 3600 * self.used

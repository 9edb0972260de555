"""Which hosts a booking can use, in the fleet and in a catalogue."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from cdbp_nova.model import HostType, fits
from cdbp_nova.model.history import Booking

MOST_HOSTS = 10_000


@dataclass(frozen=True)
class Model(HostType):
    """A host type in its place. Where traits or the zone are ``None``, they are not judged."""

    traits: frozenset[str] | None = None
    zone: str | None = None
    suits_unsized: bool = True
    """Whether it will do for a booking of whole hosts that names no size."""

    @property
    def shape(self) -> Hashable:
        return super().shape, self.traits, self.zone


class Offer(NamedTuple):
    """Offers of one model in several zones share its name, and its stock."""

    model: Model
    stock: int


def suits(host_type: HostType, booking: Booking) -> bool:
    """Whether an empty host of this type takes one of its VMs, or is one of its whole hosts."""
    size = booking.resources
    if not (fits(size, host_type.resources) if booking.whole_host else host_type.holds(size)):
        return False
    if not isinstance(host_type, Model):
        return True
    has, zone = host_type.traits, host_type.zone
    return (
        (has is None or all((t.lstrip("!") in has) != t.startswith("!") for t in booking.traits))
        and (zone is None or not booking.zone or zone.casefold() == booking.zone.casefold())
        and (host_type.suits_unsized or bool(size) or not booking.whole_host)
    )

"""The VMs on Blazar's hosts that no slot accounts for, as bookings that cannot move."""

import collections
import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping

from cdbp_nova.blazar.book import STAND_IN, Book, Booking
from cdbp_nova.model import FOREVER, Resources
from cdbp_nova.rules.blazar import Needs
from cdbp_nova.rules.groups import classes_in
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.occupancy import VM, ReservationList, occupy, stand_in_id
from cdbp_nova.sources.cloud.providers import ProviderTree


def may_have_shrunk(
    bookings: Collection[Booking], hostnames: Mapping[str, str], now: float
) -> Callable[[ProviderTree], bool]:
    """Placement does not tell when a VM has gone, and that matters unless it sat in a slot."""
    ours = set(hostnames.values())
    current = [booking for booking in bookings if booking.start <= now < booking.end]
    slots = {(b.id, hostnames[host]) for b in current for host in b.hosts}
    ours -= {hostnames[host] for b in current if b.needs is None for host in b.hosts}
    return lambda tree: (
        tree.name in ours
        and any((tree.reservations.get(vm), tree.name) not in slots for vm in tree.allocations)
    )


def by_reservation(trees: Mapping[str, ProviderTree]) -> dict[str, collections.Counter[str]]:
    """How many VMs each reservation has on each host. ``trees`` go by host id."""
    vms = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
    for host, tree in trees.items():
        for reservation_id in tree.reservations.values():
            vms[reservation_id][host] += 1
    return dict(vms)


def stand_ins(
    book: Book,
    trees: Mapping[str, ProviderTree],
    ends: Mapping[str, float],
    settings: NovaSettings,
    now: float,
) -> Iterator[Booking]:
    """``trees`` go by host id. ``ends`` are for the reservations that hold no slot."""

    def cards(reservation_id: str | None) -> Resources:
        """Placement may not count them."""
        booking = book.bookings.get(reservation_id or "")
        needs = booking.needs if booking else None
        return (
            {k: n for k, n in needs.resources.items() if settings.is_pci_class(k)} if needs else {}
        )

    vms = {
        stand_in_id(uuid, host): VM(
            uuid,
            host,
            {**cards(id_ := tree.reservations.get(uuid)), **size},
            reservation_id=id_,
            end=ends.get(id_ or "", FOREVER),
            seen_at=now,
            devices=tree.devices[uuid],
        )
        for host, tree in trees.items()
        for uuid, size in tree.allocations.items()
    }
    named = {vm.reservation_id for vm in vms.values()}
    held = [b for b in book.bookings.values() if b.hosts and (b.id in named or b.needs is None)]
    # A booking past its end is one that Blazar is about to end, so its VMs are no overstayers.
    held = [dataclasses.replace(booking, end=max(booking.end, now + 1)) for booking in held]
    reservations = ReservationList(
        {booking.id: book.as_it_stands(booking) for booking in held},
        {booking.id: booking.hosts for booking in held},
        book.cleaning_time,
        book.kinds,
    )
    for id_, request in occupy(vms.values(), reservations, book.pool, now).stand_ins.items():
        owner = book.bookings.get(vms[id_].reservation_id or "")
        yield Booking(
            id_,
            STAND_IN,
            Needs(classes_in(request.resources), devices=vms[id_].devices),
            request.start,
            request.end - book.cleaning_time,
            amount=1,
            hosts=request.pins,
            movable=False,
            lease_id=owner.lease_id if owner and request.end < FOREVER else None,
            owner=vms[id_].reservation_id,
        )

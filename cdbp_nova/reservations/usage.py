"""How much of each host is taken, and how much room that leaves.

Every size includes shares of the host, so whole hosts and VMs are counted in the same way.
"""

import collections
import math
from collections.abc import Iterable, Iterator

from cdbp_nova.model import Host, Load, Resources, fits
from cdbp_nova.model.resources import how_many_fit
from cdbp_nova.model.whole_hosts import ANY_WHOLE_HOST, SHARE
from cdbp_nova.reservations.reservation import Reservation
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.cells.guest import Guest
from cdbp_nova.rules.cells.order import boots_in_any_order, room_in_cells
from cdbp_nova.rules.cells.plans import companies


def capacity_of(host: Host) -> Resources:
    return {**host.type.resources, **ANY_WHOLE_HOST}


class Usage:
    """Of a timeline's reservations, and of those that are added."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._slots = collections.defaultdict[str, list[Reservation]](list)
        self._peaks = collections.defaultdict[str, dict[tuple[float, float], Resources]](dict)
        self._sizes: dict[object, tuple[object, Resources]] = {}
        for reservation in timeline.reservations.values():
            for host in reservation.hosts:
                self._slots[host].append(reservation)

    def add(self, reservation: Reservation) -> None:
        for host in reservation.hosts:
            self._slots[host].append(reservation)
            self._peaks.pop(host, None)

    def remove(self, reservation: Reservation) -> None:
        for host in set(reservation.hosts):
            self._slots[host] = [each for each in self._slots[host] if each.id != reservation.id]
            self._peaks.pop(host, None)

    def size_of(self, reservation: Reservation) -> Resources:
        key = id(reservation.needs), reservation.stand_in
        if key not in self._sizes:
            # The needs are kept, so that their identity is not used again.
            self._sizes[key] = reservation.needs, {SHARE: 1, **self._timeline.size_of(reservation)}
        return self._sizes[key][1]

    def slots_on(self, host: str) -> list[Reservation]:
        return self._slots.get(host, [])

    def periods(self, slots: Iterable[Reservation]) -> list[tuple[float, float]]:
        """With the cleaning time."""
        return [(each.start, each.end + self._timeline.cleaning_time) for each in slots]

    def peak(self, host: str, start: float, end: float) -> Resources:
        """The highest load beside a reservation with these dates."""
        if host not in self._slots:
            return {}
        peaks, cleaning = self._peaks[host], self._timeline.cleaning_time
        if (start, end) not in peaks:
            slots = self._slots[host]
            beside = [s for s in slots if s.start < end + cleaning and start < s.end + cleaning]
            if len(beside) > 1:
                peaks[start, end] = self._load(beside).peak(start, end + cleaning)
            else:
                peaks[start, end] = self.size_of(beside[0]) if beside else {}
        return peaks[start, end]

    def room(self, reservation: Reservation, host: Host) -> int:
        """How many of its slots the host has room for, whatever its amount and policy."""
        peak = self.peak(host.name, reservation.start, reservation.end)
        room = how_many_fit(self.size_of(reservation), capacity_of(host), peak)
        if not (room and reservation.guest):
            return room
        period = reservation.start, reservation.end + self._timeline.cleaning_time
        return min(n for _, _, n in self.rooms_in_cells(reservation, host.name, room, *period))

    def rooms_in_cells(
        self, reservation: Reservation, host: str, most: int, start: float, end: float
    ) -> Iterator[tuple[float, float, int]]:
        """Its room on the empty host for the whole period, then for each time in company."""
        guest, topology = reservation.guest, self._timeline.topologies.get(host)
        if not (guest and topology):
            yield start, end, most
            return
        yield start, end, (most := room_in_cells(topology, (), guest, most))
        for since, until, slots in self._companies(host, start, end):
            room = room_in_cells(topology, _guests(slots), guest, most)
            # Stock Blazar may have sold this company, and a longer stay in it is no new risk.
            if all(each.id in reservation.company for each in slots):
                room = max(room, reservation.hosts.count(host))
            yield since, until, room

    def _companies(
        self, host: str, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[tuple[float, float, list[Reservation]]]:
        slots = [each for each in self.slots_on(host) if each.guest]
        stays = zip(self.periods(slots), slots, strict=True)
        return companies(
            (max(a, start), min(b, end), s) for (a, b), s in stays if a < end and start < b
        )

    def overbooked(self) -> Iterator[Reservation]:
        """Whatever is on a host while that holds more than it has, perhaps several times."""
        for name, slots in self._slots.items():
            capacity = capacity_of(self._timeline.pool[name])
            if len(slots) > 1 and not fits((load := self._load(slots)).peak(), capacity):
                for slot, period in zip(slots, self.periods(slots), strict=True):
                    if not fits(load.peak(*period), capacity):
                        yield slot
            if topology := self._timeline.topologies.get(name):
                for _, _, company in self._companies(name):
                    if not boots_in_any_order(topology, _guests(company)):
                        yield from company

    def _load(self, slots: list[Reservation]) -> Load:
        cleaning = self._timeline.cleaning_time
        return Load((each.start, each.end + cleaning, self.size_of(each)) for each in slots)


def _guests(slots: Iterable[Reservation]) -> Iterator[Guest]:
    return (guest for each in slots if (guest := each.guest))

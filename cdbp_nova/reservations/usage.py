"""How much of each host is taken, and how much room that leaves.

Every size includes shares of the host, so whole hosts and VMs are counted in the same way.
"""

import collections
from collections.abc import Iterable, Iterator

from cdbp_nova.model import Host, Load, Resources, fits
from cdbp_nova.model.resources import how_many_fit
from cdbp_nova.model.whole_hosts import ANY_WHOLE_HOST, SHARE
from cdbp_nova.reservations.reservation import Reservation
from cdbp_nova.reservations.timeline import Timeline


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
        return how_many_fit(self.size_of(reservation), capacity_of(host), peak)

    def overbooked(self) -> Iterator[Reservation]:
        """Whatever is on a host while that holds more than it has, once for each such slot."""
        for name, slots in self._slots.items():
            capacity = capacity_of(self._timeline.pool[name])
            if len(slots) > 1 and not fits((load := self._load(slots)).peak(), capacity):
                for slot, period in zip(slots, self.periods(slots), strict=True):
                    if not fits(load.peak(*period), capacity):
                        yield slot

    def _load(self, slots: list[Reservation]) -> Load:
        cleaning = self._timeline.cleaning_time
        return Load((each.start, each.end + cleaning, self.size_of(each)) for each in slots)

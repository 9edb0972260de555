"""The room that one generation has promised, in a form light enough for the scheduler."""

import array
import bisect
import collections
import itertools
import math
from collections.abc import Iterable

from cdbp_nova.model import Host, Request
from cdbp_nova.store.document import Document
from cdbp_nova.store.hosts import HostIndex
from cdbp_nova.store.records import Node


class Profile:
    """The promised load of one host over time. Like ``model.Load``, in a tenth of the memory."""

    def __init__(self, document: Document, host: Host, rows: "array.array[int]") -> None:
        capacity = host.type.resources
        sizes = [size if size is not None else capacity for size in document.slot_sizes(rows)]
        starts = list(map(document.starts.__getitem__, rows))
        ends = list(map(document.ends.__getitem__, rows))
        self._times = array.array("d", sorted({-math.inf, *starts, *ends}))
        step_at = dict(zip(self._times, itertools.count())).__getitem__
        slots = list(zip(map(step_at, starts), map(step_at, ends), sizes, strict=True))
        self._levels = {}
        for name in capacity:
            changes = [0] * len(self._times)
            for first, last, size in slots:
                if name in size:
                    changes[first] += size[name]
                    changes[last] -= size[name]
            if any(changes):
                self._levels[name] = array.array("q", list(itertools.accumulate(changes)))

    def peak(self, start: float, end: float) -> dict[str, int]:
        """The highest load during ``[start, end)`` of each class that is ever promised."""
        first = bisect.bisect_right(self._times, start) - 1
        last = bisect.bisect_left(self._times, end)
        return {name: max(levels[first:last]) for name, levels in self._levels.items()}


class Promises:
    """Reservations and their slots: Blazar's allocations where it has any, else the plan's."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self.hosts = HostIndex(document.pool)
        self.cleaning_time = document.cleaning_time
        self._rows = {
            id_: row for row, id_ in enumerate(document.ids) if id_ not in document.stand_ins
        }
        self._rows_on: dict[str, array.array[int]] = collections.defaultdict(
            lambda: array.array("I")
        )
        for row, planned, allocated in zip(itertools.count(), document.planned, document.allocated):
            if document.ids[row] in self._rows or document.ids[row] in document.strays:
                for name in _slots(planned, allocated):
                    self._rows_on[name].append(row)
        sizes = document.resources
        in_use = (sizes.values[i] or {} for i in {sizes.index[row] for row in self._rows.values()})
        self.resource_classes = {name for size in in_use for name, n in size.items() if n}
        """What reservations are measured in. Other classes are Placement's business alone."""
        self._profiles: dict[str, Profile] = {}

    def reservation(self, reservation_id: str | None) -> Request | None:
        row = None if reservation_id is None else self._rows.get(reservation_id)
        return None if row is None else self._document.request(row)

    def slots(self, reservation: Request) -> tuple[str, ...]:
        """The host of each slot."""
        row = self._rows[reservation.id]
        return _slots(self._document.planned[row], self._document.allocated[row])

    def held_by_blazar(self, reservation: Request) -> bool:
        return self._document.allocated[self._rows[reservation.id]] is not None

    def has_slots(self, host_name: str) -> bool:
        return host_name in self._rows_on

    def profile(self, host: Host) -> Profile | None:
        """``None`` for a host without slots."""
        if host.name not in self._profiles and host.name in self._rows_on:
            self._profiles[host.name] = Profile(self._document, host, self._rows_on[host.name])
        return self._profiles.get(host.name)

    def prepare(self, nodes: Iterable[Node]) -> None:
        """Build these nodes' profiles now, rather than while a lock is held. Any thread may."""
        for host in filter(None, map(self.hosts.find, nodes)):
            self.profile(host)


def _slots(planned: tuple[str, ...] | None, allocated: tuple[str, ...] | None) -> tuple[str, ...]:
    return (planned or ()) if allocated is None else allocated

"""The room that one generation has promised, in a form light enough for the scheduler."""

import array
import bisect
import collections
import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, Protocol

from cdbp_nova.model.claims import HostIndex, Node
from cdbp_nova.model.pool import Host, Pool
from cdbp_nova.model.problem import Objective
from cdbp_nova.model.request import Request
from cdbp_nova.rules.devices import DeviceKinds


class HostsColumn(Protocol):
    """For each request, the hosts of its slots."""

    def __getitem__(self, row: int) -> tuple[str, ...] | None: ...
    def __iter__(self) -> Iterator[tuple[str, ...] | None]: ...


class PlanTable(Protocol):
    """A published plan in columns, with one row for each request."""

    pool: Pool
    objective: Objective
    kinds: DeviceKinds
    cleaning_time: float
    stand_ins: frozenset[str]
    strays: frozenset[str]
    ids: list[str]
    starts: "array.array[float]"
    ends: "array.array[float]"

    @property
    def planned(self) -> HostsColumn: ...
    @property
    def allocated(self) -> HostsColumn: ...
    def request(self, row: int) -> Request: ...
    def slot_sizes(self, rows: Iterable[int]) -> list[Any]: ...


class Profile:
    """The promised load of one host over time. Like ``model.Load``, in a tenth of the memory."""

    def __init__(self, table: PlanTable, host: Host, rows: "array.array[int]") -> None:
        capacity = host.type.resources
        sizes = [size if size is not None else capacity for size in table.slot_sizes(rows)]
        starts = list(map(table.starts.__getitem__, rows))
        ends = list(map(table.ends.__getitem__, rows))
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

    @cached_property
    def busy_periods(self) -> list[tuple[float, float]]:
        """When the host has a slot."""
        loads = (
            any(levels[step] for levels in self._levels.values()) for step in itertools.count()
        )
        steps = zip(itertools.pairwise(self._times), loads, strict=False)
        runs = (list(run) for busy, run in itertools.groupby(steps, lambda step: step[1]) if busy)
        return [(run[0][0][0], run[-1][0][1]) for run in runs]


class Promises:
    """Reservations and their slots: Blazar's allocations where it has any, else the plan's."""

    def __init__(self, table: PlanTable) -> None:
        self._table = table
        self.hosts = HostIndex(table.pool)
        self.cleaning_time = table.cleaning_time
        self.kinds = table.kinds
        self.objective = table.objective
        self._rows = {id_: row for row, id_ in enumerate(table.ids) if id_ not in table.stand_ins}
        self._rows_on: dict[str, array.array[int]] = collections.defaultdict(
            lambda: array.array("I")
        )
        for row, planned, allocated in zip(itertools.count(), table.planned, table.allocated):
            if table.ids[row] in self._rows or table.ids[row] in table.strays:
                for name in _slots(planned, allocated):
                    self._rows_on[name].append(row)
        self._profiles: dict[str, Profile] = {}

    def reservation(self, reservation_id: str | None) -> Request | None:
        row = None if reservation_id is None else self._rows.get(reservation_id)
        return None if row is None else self._table.request(row)

    def slots(self, reservation: Request) -> tuple[str, ...]:
        """The host of each slot."""
        row = self._rows[reservation.id]
        return _slots(self._table.planned[row], self._table.allocated[row])

    def held_by_blazar(self, reservation: Request) -> bool:
        return self._table.allocated[self._rows[reservation.id]] is not None

    @cached_property
    def horizon(self) -> float:
        """The last start or end that the plan knows of."""
        times = itertools.chain(self._table.starts, self._table.ends)
        return max(filter(math.isfinite, times), default=0)

    def has_slots(self, host_name: str) -> bool:
        return host_name in self._rows_on

    def profile(self, host: Host) -> Profile | None:
        """``None`` for a host without slots."""
        if host.name not in self._profiles and host.name in self._rows_on:
            self._profiles[host.name] = Profile(self._table, host, self._rows_on[host.name])
        return self._profiles.get(host.name)

    def prepare(self, nodes: Iterable[Node] | None = None) -> None:
        """Build profiles now, rather than while a lock is held. Any thread may."""
        if len(self._profiles) == len(self._rows_on):
            return
        pool, index = self._table.pool, self.hosts
        hosts = map(pool.find, self._rows_on) if nodes is None else map(index.find, nodes)
        for host in filter(None, hosts):
            self.profile(host)


def _slots(planned: tuple[str, ...] | None, allocated: tuple[str, ...] | None) -> tuple[str, ...]:
    return (planned or ()) if allocated is None else allocated

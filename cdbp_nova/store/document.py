"""A publication as JSON, with its requests in columns so that it loads fast and stays small.

A column lists its distinct values once, and for each request an index into them. The keys
``devices`` and ``wishes`` may be absent.
"""

import array
import math
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, Generic, TypeVar

from cdbp_nova.model import (
    FOREVER,
    Host,
    HostType,
    Objective,
    Plan,
    Policy,
    Pool,
    Problem,
    Request,
    Result,
    Stock,
    UnavailableError,
)
from cdbp_nova.rules.devices import DeviceKinds
from cdbp_nova.store.records import Publication

T = TypeVar("T")

FORMAT = 1


def encode(publication: Publication) -> dict[str, Any]:
    result, allocations = publication.result, publication.allocations
    requests = result.problem.requests
    return {
        "format": FORMAT,
        "objective": result.problem.objective.value,
        "pool": _encode_pool(result.problem.pool),
        "lower_bound": float(result.lower_bound),
        "algorithm": result.algorithm,
        "seconds": result.seconds,
        "interrupted": result.interrupted,
        "extra_hosts": dict(result.extra_hosts),
        "proven_short": result.proven_short,
        "cleaning_time": publication.cleaning_time,
        "stand_ins": sorted(publication.stand_ins),
        "strays": sorted(publication.strays),
        "id": [r.id for r in requests],
        "start": [r.start for r in requests],
        "end": [r.end if math.isfinite(r.end) else None for r in requests],
        "resources": _column((tuple(r.resources.items()) for r in requests), dict),
        "project_id": _column(r.project_id for r in requests),
        "allowed": _column((r.hosts for r in requests), sorted),
        "pins": _column(r.pins for r in requests),
        "rules": _column(
            (r.amount, r.running, r.policy, r.whole_host, r.starts_now) for r in requests
        ),
        "wishes": _column(((r.traits, r.zone) for r in requests), lambda w: [sorted(w[0]), w[1]]),
        "devices": publication.kinds.as_document(),
        "planned": _column(result.plan.assignments.get(r.id) for r in requests),
        "allocated": _column(allocations.get(r.id) for r in requests),
    }


class SharedValues(Generic[T]):
    """A column that stores each distinct value once, and for each row its number."""

    def __init__(self, column: Mapping[str, Any], decode: Callable[[Any], T]) -> None:
        self.values = [None if value is None else decode(value) for value in column["values"]]
        self.index = array.array("I", column["index"])

    def __getitem__(self, row: int) -> Any:
        return self.values[self.index[row]]

    def __iter__(self) -> Iterator[T | None]:
        return map(self.values.__getitem__, self.index)


class Document:
    """An encoded publication, from which requests are built one at a time."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        if data["format"] > FORMAT:
            raise UnavailableError("the plan was published by a later release of cdbp-nova")
        self.pool = _decode_pool(data["pool"])
        self.cleaning_time: float = data["cleaning_time"]
        self.stand_ins = frozenset(data["stand_ins"])
        self.strays = frozenset(data["strays"])
        self.ids: list[str] = data["id"]
        self.starts = array.array("d", data["start"])
        self.ends = array.array("d", (FOREVER if end is None else end for end in data["end"]))
        self.resources = SharedValues(data["resources"], dict)
        self.planned = SharedValues(data["planned"], _names)
        self.allocated = SharedValues(data["allocated"], _names)
        self._projects = SharedValues(data["project_id"], str)
        self._allowed = SharedValues(data["allowed"], lambda names: frozenset(_names(names)))
        self._pins = SharedValues(data["pins"], _names)
        self._rules = SharedValues(data["rules"], tuple)
        wishes = data.get("wishes", {"values": [[[], None]], "index": [0] * len(self.ids)})
        self._wishes = SharedValues(wishes, lambda wish: (frozenset(wish[0]), wish[1]))
        self.kinds = DeviceKinds.from_document(data.get("devices", {}))
        self._whole_host = [rules[3] for rules in data["rules"]["values"]]
        self.objective = Objective(data["objective"])
        outcome = ("lower_bound", "algorithm", "seconds", "interrupted", "extra_hosts")
        self._outcome = {name: data[name] for name in outcome}
        self._outcome["proven_short"] = data.get("proven_short", False)

    def request(self, row: int) -> Request:
        amount, running, policy, whole_host, starts_now = self._rules[row]
        traits, zone = self._wishes[row]
        return Request(
            self.ids[row],
            self.resources[row],
            start=self.starts[row],
            end=self.ends[row],
            amount=amount,
            project_id=self._projects[row],
            pins=self._pins[row],
            running=running,
            hosts=self._allowed[row],
            policy=policy and Policy(policy),
            whole_host=whole_host,
            starts_now=starts_now,
            traits=traits,
            zone=zone,
        )

    def slot_sizes(self, rows: Iterable[int]) -> list[Any]:
        """What one VM of each request takes; ``None`` for a whole host."""
        sizes, size_of, rules_of = self.resources.values, self.resources.index, self._rules.index
        return [None if self._whole_host[rules_of[row]] else sizes[size_of[row]] for row in rows]

    def publication(self, facts: Mapping[str, Any]) -> Publication:
        requests = tuple(map(self.request, range(len(self.ids))))
        problem = Problem(requests, self.pool, self.objective)
        result = Result(problem, Plan(self._by_id(self.planned)), **self._outcome)
        allocations = self._by_id(self.allocated)
        return Publication(
            result, allocations, self.stand_ins, self.cleaning_time, facts, self.strays, self.kinds
        )

    def _by_id(self, column: SharedValues[tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        return {i: hosts for i, hosts in zip(self.ids, column, strict=True) if hosts is not None}


def _column(cells: Iterable[Hashable], to_json: Callable[[Any], Any] = lambda v: v) -> Any:
    numbers: dict[Hashable, int] = {}
    index = [numbers.setdefault(cell, len(numbers)) for cell in cells]
    return {"values": [None if v is None else to_json(v) for v in numbers], "index": index}


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(map(sys.intern, names))


def _encode_pool(pool: Pool) -> dict[str, Any]:
    types = [host.type for host in pool.hosts] + [stock.type for stock in pool.stock]
    keys = ((t.name, tuple(t.resources.items()), t.cost, tuple(t.max_unit.items())) for t in types)
    return {
        "types": _column(keys),
        "hosts": [(host.name, host.uuid, host.enabled) for host in pool.hosts],
        "stock": [stock.count for stock in pool.stock],
    }


def _decode_pool(data: Mapping[str, Any]) -> Pool:
    types = SharedValues(data["types"], lambda t: HostType(t[0], dict(t[1]), t[2], dict(t[3])))
    hosts = tuple(
        Host(name, types[row], uuid, enabled)
        for row, (name, uuid, enabled) in enumerate(data["hosts"])
    )
    stock = (Stock(types[row], count) for row, count in enumerate(data["stock"], len(hosts)))
    return Pool(hosts, tuple(stock))

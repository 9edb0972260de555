"""What a buyer is told beside the plan: what to buy, what it saves, and what would save more."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from cdbp_nova.model.plan import Plan, Result
from cdbp_nova.model.pool import HostType, Pool
from cdbp_nova.model.problem import Objective, Problem
from cdbp_nova.model.summary import InputSummary


@dataclass(frozen=True, kw_only=True)
class WhatIf:
    """Assumptions to plan under. Shares are fractions: 0.2 is 20%."""

    owned: frozenset[str] = frozenset()
    """Hosts of the pool that need not be bought."""
    growth: float = 0
    overcommit: Mapping[str, float] = field(default_factory=dict)
    """By resource class, Placement's allocation ratio."""
    cleaning_time: float = 0
    overrun_time: float = 0
    overrun_share: float = 0
    survive_host_failure: bool = False
    maintenance: frozenset[str] = frozenset()
    """The ids of requests that are maintenance windows, for which nobody buys a host."""


class Method(enum.Enum):
    """Another way to choose a fleet."""

    ALWAYS_ON = enum.auto()
    IGNORING_TIME = enum.auto()
    FIRST_FIT = enum.auto()
    FIRST_FIT_ONE_TYPE = enum.auto()
    ONE_TYPE = enum.auto()


@dataclass(frozen=True)
class Comparison:
    """What another method needs for the VMs that the plan places."""

    method: Method
    value: float | None = None
    """In the objective's unit. ``None`` if the method leaves out VMs that the plan holds."""
    host_type: str | None = None
    cost: float | None = None
    lower_bound: float | None = None
    """For the methods that search: the least that they could need."""
    plan: Plan | None = field(default=None, compare=False, repr=False)
    """The method's plan, if it is no worse than the advised one and the pool has hosts for it."""


@dataclass(frozen=True)
class Peak:
    """An instant whose VMs alone are proved to need ``bound``, in the objective's unit."""

    time: float
    vms: int
    bound: float
    bound_by_class: Mapping[str, float]
    """The same, had the VMs needed only that resource class."""


@dataclass(frozen=True)
class Shift:
    """By request id, moves in time that together allow ``result``, a plan with a host less."""

    moves: Mapping[str, float]
    result: Result


@dataclass(frozen=True)
class Advice:
    """A result, with its spares and all that was found out about it."""

    asked: Problem
    """As the user gave it, with the hosts' real sizes and costs."""
    result: Result
    """Of the problem under ``what_if``, in which the objective counts only what is bought."""
    what_if: WhatIf = field(default_factory=WhatIf)
    failover: Mapping[str, str | None] = field(default_factory=dict)
    """By host in use, the empty spare that can take all its VMs, or ``None`` if there is none."""
    comparisons: tuple[Comparison, ...] = ()
    peak: Peak | None = None
    shifts: tuple[Shift, ...] = ()
    shifts_tried: int = 0
    summary: InputSummary = field(default_factory=InputSummary)

    @property
    def pool(self) -> Pool:
        return self.asked.pool

    @property
    def objective(self) -> Objective:
        return self.asked.objective

    @cached_property
    def shares_time(self) -> bool:
        """Whether some VM ends before another starts, without which time can save no host."""
        requests = self.result.problem.requests
        return bool(requests) and min(r.end for r in requests) <= max(r.start for r in requests)

    @cached_property
    def ignores_prices(self) -> bool:
        """The objective counts hosts, although those for sale differ in cost."""
        costs = {host_type.cost for host_type in self._for_sale}
        return self.objective is Objective.HOSTS and bool(self.bought) and len(costs) > 1

    @cached_property
    def _for_sale(self) -> list[HostType]:
        named = [h.type for h in self.pool.hosts if h.name not in self.what_if.owned]
        return named + [stock.type for stock in self.pool.stock]

    @cached_property
    def spares(self) -> frozenset[str]:
        return frozenset(filter(None, self.failover.values()))

    @cached_property
    def unprotected(self) -> tuple[str, ...]:
        return tuple(host for host, spare in self.failover.items() if spare is None)

    @cached_property
    def fleet(self) -> frozenset[str]:
        return self.result.plan.fleet | self.spares

    @cached_property
    def bought(self) -> frozenset[str]:
        return self.fleet - self.what_if.owned

    @cached_property
    def value(self) -> float:
        if self.objective is Objective.HOST_TIME:
            return self.result.value
        return self.asked.value_of(self.bought)

    @cached_property
    def lower_bound(self) -> float:
        """A fleet that survives the loss of a bought host still holds everything without it."""
        bound = self.result.lower_bound
        if self.objective is Objective.HOST_TIME:
            return bound
        pinned = any(request.pins for request in self.asked.requests)
        if not (bound and self.spares) or self.unprotected or (pinned and self.what_if.owned):
            return bound
        return bound + min(map(self.objective.price, self._for_sale))

    @property
    def complete(self) -> bool:
        return not (self.result.unplaced or self.unprotected)

    @property
    def optimal(self) -> bool:
        return self.complete and math.isclose(self.value, self.lower_bound, rel_tol=1e-9)

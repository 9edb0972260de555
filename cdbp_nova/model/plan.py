"""Where each VM goes, and what is proved about it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from cdbp_nova.model.problem import Objective, Problem


@dataclass(frozen=True)
class Plan:
    assignments: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By request id, the host of each VM that has one. Pinned VMs come first."""

    def hosts_of(self, request_id: str) -> tuple[str, ...]:
        return self.assignments.get(request_id, ())

    def slots(self) -> Iterator[tuple[str, str]]:
        """A (request id, host name) pair for each placed VM."""
        for request_id, hosts in self.assignments.items():
            for host in hosts:
                yield request_id, host

    @cached_property
    def fleet(self) -> frozenset[str]:
        """The names of the hosts in use."""
        return frozenset(host for hosts in self.assignments.values() for host in hosts)

    def value(self, problem: Problem) -> float:
        """The plan's worth under the problem's objective."""
        if problem.objective is Objective.HOST_TIME:
            return self.host_time(problem)
        return problem.value_of(self.fleet)

    def host_time(self, problem: Problem) -> float:
        """The sum over hosts of the time for which each holds a VM."""
        busy_until: dict[str, float] = {}
        added = []
        for request in sorted(problem.requests, key=lambda request: request.start):
            end = min(request.end, problem.horizon)
            for host in self.hosts_of(request.id):
                since = max(request.start, busy_until.get(host, -math.inf))
                if since < end:
                    added.append(end - since)
                    busy_until[host] = end
        return math.fsum(added)

    def unplaced(self, problem: Problem) -> dict[str, int]:
        """By request id, how many VMs have no host."""
        missing = ((r.id, r.amount - len(self.hosts_of(r.id))) for r in problem.requests)
        return {request_id: count for request_id, count in missing if count}


@dataclass(frozen=True)
class Result:
    problem: Problem
    plan: Plan
    lower_bound: float
    """No plan that places the same VMs has a lower value. In the objective's unit."""
    algorithm: str = ""
    seconds: float = 0
    interrupted: bool = False
    """The solve was stopped from outside, before a proof or its time limit."""
    extra_hosts: Mapping[str, int] = field(default_factory=dict)
    """By host type, further hosts that would make room for the unplaced VMs that fit a type."""
    proven_short: bool = False
    """The pool cannot hold the VMs that each fit a host, or no such VM is left out."""

    @property
    def hosts_used(self) -> int:
        return len(self.plan.fleet)

    @cached_property
    def value(self) -> float:
        return self.plan.value(self.problem)

    @cached_property
    def unplaced(self) -> Mapping[str, int]:
        return self.plan.unplaced(self.problem)

    @property
    def optimal(self) -> bool:
        """Every VM is placed and the bound is met."""
        return not self.unplaced and math.isclose(self.value, self.lower_bound, rel_tol=1e-9)

"""The policies side by side."""

import collections
import functools
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cdbp_nova.model import Pool
from cdbp_nova.model.history import Booking
from cdbp_nova.simulation import sizing
from cdbp_nova.simulation.policies import Policy
from cdbp_nova.simulation.replay import Outcome, replay

FEWEST_BOOKINGS = 10
"""A project with fewer is not called the worst served, unless no project has so many."""


class ProjectService(NamedTuple):
    project_id: str
    served: int
    wanted: int

    @property
    def share(self) -> float:
        return self.served / self.wanted


@dataclass
class Service:
    """What one policy makes of a history. Only the bookings that were really used count."""

    policy: Policy
    outcome: Outcome
    wanted: Sequence[Booking]
    hosts_needed: int | None = None
    """To serve as many bookings as the last policy does."""

    @functools.cached_property
    def served(self) -> list[Booking]:
        return [each for each in self.wanted if each.id in self.outcome.started]

    @property
    def share_of_bookings(self) -> float:
        return len(self.served) / len(self.wanted)

    @property
    def hours(self) -> float:
        return sum(each.hours for each in self.served)

    @property
    def share_of_hours(self) -> float:
        return self.hours / sum(each.hours for each in self.wanted)

    @functools.cached_property
    def waits(self) -> list[float]:
        """In hours, the shortest first."""
        return sorted((self.outcome.started[b.id].start - b.start) / 3600 for b in self.served)

    @property
    def mean_wait(self) -> float:
        return statistics.fmean(self.waits or [0])

    @property
    def long_wait(self) -> float:
        """That which 95% of the served bookings do not exceed."""
        return self.waits[(len(self.waits) * 95 - 1) // 100] if self.waits else 0

    @functools.cached_property
    def projects(self) -> list[ProjectService]:
        """The worst served first."""
        wanted, served = (
            collections.Counter(b.project_id for b in bs) for bs in (self.wanted, self.served)
        )
        least = FEWEST_BOOKINGS if max(wanted.values()) >= FEWEST_BOOKINGS else 0
        counted = (ProjectService(key, served[key], n) for key, n in wanted.items() if n >= least)
        return sorted(counted, key=lambda each: (each.share, -each.wanted, each.project_id))


def compare(
    bookings: Sequence[Booking],
    pool: Pool,
    policies: Sequence[Policy],
    progress: Callable[[str, float], None],
    *,
    sizes: bool = True,
) -> list[Service]:
    """``progress`` is told what is being replayed, and how much of that is done."""
    wanted, given = [each for each in bookings if each.hours], sum(h.enabled for h in pool.hosts)

    def run(policy: Policy, hosts: int, most_lost: float) -> Outcome:
        tell = functools.partial(progress, f"{policy.name} on {hosts:,} host{'s' * (hosts > 1)}")
        return replay(bookings, sizing.grown(pool, hosts), policy, most_lost, tell)

    services = [Service(each, run(each, given, len(wanted)), wanted) for each in policies]
    most_lost = services[-1].outcome.lost

    def is_enough(policy: Policy, hosts: int) -> bool:
        return run(policy, hosts, most_lost).lost <= most_lost

    for each in services if sizes else ():
        enough = functools.partial(is_enough, each.policy)
        each.hosts_needed = (
            given if each.outcome.lost <= most_lost else sizing.hosts_needed(given, enough)
        )
    return services

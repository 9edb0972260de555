"""An experiment's outcomes as means and as a table."""

import collections
import dataclasses
import math
import statistics
from collections.abc import Iterable
from typing import Any

from benchmarks.paper.measure import Outcome
from cdbp_nova.report.text import table


def means(outcomes: Iterable[Outcome], by: str, of: str) -> dict[str, dict[Any, float]]:
    """By algorithm and by one field of the job, the mean of one field of the outcome."""
    groups: dict[str, dict[Any, list[float]]] = collections.defaultdict(dict)
    for outcome in outcomes:
        group = groups[outcome.job.algorithm].setdefault(getattr(outcome.job, by), [])
        group.append(math.nan if outcome.hosts is None else getattr(outcome, of))
    return {
        algorithm: {key: statistics.fmean(values) for key, values in group.items()}
        for algorithm, group in groups.items()
    }


def summary(outcomes: list[Outcome], by: str) -> str:
    """Mean hosts, with CPU seconds in brackets. Of runs that differ in their limit, the last."""
    outcomes = list({dataclasses.replace(o.job, time_limit=0): o for o in outcomes}.values())
    hosts, seconds = means(outcomes, by, "hosts"), means(outcomes, by, "cpu_seconds")
    rows = [
        [key, *(_cell(hosts[algorithm][key], seconds[algorithm][key]) for algorithm in hosts)]
        for key in next(iter(hosts.values()))
    ]
    return table([by.replace("_", " "), *hosts], rows)


def _cell(hosts: float, seconds: float) -> str:
    return "refused" if math.isnan(hosts) else f"{hosts:.1f} ({seconds:.3f} s)"

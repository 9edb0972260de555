"""The runs that make up the paper's five experiments, under each setting."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

BASELINE = "ff, best type"
FIRST_FITS = ("ff", "ff+", "ddff", "ddff+")
SEARCHES = ("dcbb-paper", "bb", "oemacs+")
COMPARED = ("dcbb", *SEARCHES, "ddff+", "ff+", BASELINE)
TRACES = ("ricc", "gaia")


@dataclass(frozen=True)
class Setting:
    limits: Mapping[str, float]
    """Seconds for each search. The others have the default limit, and end long before it."""
    trace_limits: Mapping[str, float]
    convergence_limit: float
    convergence_vms: tuple[int, ...] = (24, 120, 216, 312)
    trace_vms: int = 500
    vms: tuple[int, ...] = tuple(range(24, 337, 24))
    times: tuple[int, ...] = tuple(range(60, 421, 60))
    """The last arrivals and the mean durations of Workload III."""
    workload_iii_vms: int = 160
    seeds: int = 5
    search_seeds: int = 5


_PAPER_LIMITS = {"dcbb-paper": 50, "bb": 1000, "oemacs+": 1000}
SETTINGS = {
    "quick": Setting(
        limits=dict.fromkeys(SEARCHES, 1),
        trace_limits=dict.fromkeys(SEARCHES, 1),
        convergence_limit=1,
        convergence_vms=(24, 48),
        trace_vms=100,
        vms=(24, 48, 72),
        times=(60, 420),
        workload_iii_vms=32,
        seeds=1,
        search_seeds=1,
    ),
    "manual": Setting(
        limits={"dcbb-paper": 5, "bb": 5, "oemacs+": 1000},
        trace_limits={"dcbb-paper": 15, "bb": 15, "oemacs+": 1000},
        convergence_limit=8,
        times=(60, 240, 420),
        search_seeds=1,
    ),
    "paper": Setting(limits=_PAPER_LIMITS, trace_limits=_PAPER_LIMITS, convergence_limit=1000),
}


@dataclass(frozen=True)
class Job:
    """One algorithm on one case. Experiments that ask for the same job share its result."""

    algorithm: str
    workload: str
    """``ii``, ``iii`` or the name of a trace."""
    vms: int
    time_limit: float = 50
    seed: int = 0
    last_arrival: int = 0
    mean_duration: int = 0
    endless: bool = False
    """``oemacs+`` goes on until the time limit, rather than for five iterations."""


def traces(setting: Setting) -> Iterator[Job]:
    for trace, algorithm in itertools.product(TRACES, COMPARED):
        yield Job(algorithm, trace, setting.trace_vms, setting.trace_limits.get(algorithm, 50))


def convergence(setting: Setting) -> Iterator[Job]:
    limit = setting.convergence_limit
    for vms in setting.convergence_vms:
        yield Job("dcbb", "ii", vms)
        yield Job("bb", "ii", vms, limit)
        yield Job("oemacs+", "ii", vms, limit, endless=True)
        # It has no plan until its end, so each point takes a run of its own.
        for share in 0.05, 0.25, 1:
            yield Job("dcbb-paper", "ii", vms, round(limit * share, 2))


def shuffling(setting: Setting) -> Iterator[Job]:
    for vms, algorithm in itertools.product(setting.vms, (*FIRST_FITS, BASELINE, "dcbb")):
        for seed in range(setting.seeds):
            yield Job(algorithm, "ii", vms, seed=seed)


def number(setting: Setting) -> Iterator[Job]:
    for vms, algorithm in itertools.product(setting.vms, COMPARED):
        for seed in range(setting.search_seeds if algorithm in SEARCHES else setting.seeds):
            yield Job(algorithm, "ii", vms, setting.limits.get(algorithm, 50), seed)


def time_factors(setting: Setting) -> Iterator[Job]:
    for arrival, duration, algorithm in itertools.product(setting.times, setting.times, COMPARED):
        limit = setting.limits.get(algorithm, 50)
        yield Job(algorithm, "iii", setting.workload_iii_vms, limit, 0, arrival, duration)


EXPERIMENTS = {
    "traces": traces,
    "convergence": convergence,
    "shuffling": shuffling,
    "number": number,
    "time-factors": time_factors,
}

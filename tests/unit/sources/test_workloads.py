import collections
import statistics

import pytest

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU
from cdbp_nova.sources.workloads import workload_ii, workload_iii


def test_workload_ii_holds_equally_many_vms_of_the_eight_sizes():
    sizes = collections.Counter(
        (r.resources[VCPU], r.resources[MEMORY_MB] / 1024, r.resources[DISK_GB])
        for r in workload_ii(24, seed=0)
    )
    assert sizes == dict.fromkeys(
        [
            (1, 3.75, 4),
            (2, 7.5, 32),
            (4, 15, 80),
            (2, 3.75, 32),
            (4, 7.5, 80),
            (8, 15, 160),
            (2, 15.25, 32),
            (4, 30.5, 80),
        ],
        3,
    )


@pytest.mark.parametrize(
    ("requests", "last_arrival", "mean_duration"),
    [(workload_ii(4000, seed=1), 240, 360), (workload_iii(420, 300, seed=1, vms=4000), 420, 300)],
)
def test_arrivals_are_uniform_and_durations_gaussian(requests, last_arrival, mean_duration):
    starts = [r.start for r in requests]
    durations = [r.end - r.start for r in requests]
    assert (min(starts), max(starts)) == (0, last_arrival)
    assert statistics.mean(starts) == pytest.approx(last_arrival / 2, rel=0.03)
    assert statistics.mean(durations) == pytest.approx(mean_duration, rel=0.01)
    assert statistics.stdev(durations) == pytest.approx(60, rel=0.05)


def test_workload_iii_keeps_160_vms_when_durations_are_drawn_below_zero():
    durations = [r.end - r.start for r in workload_iii(60, 60, seed=0)]
    assert (len(durations), min(durations)) == (160, 1)


def test_the_seed_alone_decides_the_workload():
    assert workload_ii(24, seed=3) == workload_ii(24, seed=3) != workload_ii(24, seed=4)

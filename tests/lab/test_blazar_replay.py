"""The replay's figures, on a case small enough to work out."""

import pytest

from cdbp_nova.model import InputError
from tools.lab import replay
from tools.lab.hosts import DEFAULT_HOSTS

HEADER = "id,start,end,vcpus,memory_mb,disk_gb,amount\n"


def test_seconds_are_rounded_outward_to_minutes_from_the_first_start(tmp_path):
    (case := tmp_path / "case.csv").write_text(
        HEADER + "a,659,721,1,1,1,1\nb,720,780,1,1,1,1\nc,0,,1,1,1,1\n"
    )
    requests = replay.read_case(str(case), rows=2, seconds=True)
    assert [(request.start, request.end) for request in requests] == [(0, 3), (2, 3)]
    with pytest.raises(InputError, match="'c' needs an end"):
        replay.read_case(str(case))


@pytest.mark.parametrize(
    ("plugins", "figures"),
    [
        ("cdbp", {"hosts": 2, "refused": 1, "overloaded_hosts": 0}),
        ("stock", {"hosts": 1, "refused": 1, "overloaded_hosts": 1}),
    ],
)
def test_a_replay_counts_hosts_refusals_and_overloads(running_lab, tmp_path, plugins, figures):
    # The pair fills a host, where stock Blazar counts one of its VMs. No host holds the last.
    (case := tmp_path / "case.csv").write_text(
        HEADER + "pair,0,60,8,1024,1,2\nmore,0,60,8,1024,1,1\nhuge,0,60,64,1024,1,1\n"
    )
    result = replay.replay(running_lab, replay.read_case(str(case)), DEFAULT_HOSTS, plugins)
    assert result.pop("seconds_per_lease") > 0
    assert result == figures

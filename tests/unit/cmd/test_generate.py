import pytest

from cdbp_nova.cmd.main import main
from cdbp_nova.sources.files import read_requests
from cdbp_nova.sources.workloads import workload_ii, workload_iii


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("II --vms 24 --seed 3", workload_ii(24, 3)),
        ("iii --last-arrival 0 --mean-duration 120", workload_iii(0, 120, 0)),
    ],
)
def test_a_generated_file_reads_back_as_the_workload(arguments, expected, capsys, tmp_path):
    assert main(["generate", *arguments.split()]) == 0
    path = tmp_path / "requests.csv"
    path.write_text(capsys.readouterr().out)
    assert read_requests(str(path)).requests == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("ii --vms 0", "--vms must be from 1 to 1,000,000, not 0"),
        ("ii --vms 1000001", "--vms must be from 1 to 1,000,000"),
        ("iii --mean-duration -5", "--mean-duration must be from 1"),
        ("ii --last-arrival 60", "use iii"),
    ],
)
def test_a_senseless_workload_is_refused(arguments, cause, capsys):
    assert main(["generate", *arguments.split()]) == 2
    output = capsys.readouterr()
    assert cause in output.err
    assert not output.out

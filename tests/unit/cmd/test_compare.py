import csv
import json
import re
import signal

import pytest

from cdbp_nova.cmd import compare
from cdbp_nova.cmd.main import main
from cdbp_nova.solvers import algorithms, solve

# Two big hosts hold both requests, but the first alone is best on one cpu host.
MIXED = """id,start,end,vcpus,memory_gb,disk_gb,amount
early,0,10,2,3.75,32,5
late,10,20,4,30.5,80,4
"""
TOO_LARGE_FOR_BB = "id,start,end,vcpus,amount\nmany,0,10,5,4000\n"


@pytest.fixture
def run(tmp_path, capsys):
    def run(requests, *options, hosts=None):
        (tmp_path / "requests.csv").write_text(requests)
        (tmp_path / "hosts.csv").write_text(hosts or "")
        pool = str(tmp_path / "hosts.csv") if hosts else "paper"
        status = main(["compare", str(tmp_path / "requests.csv"), "--hosts", pool, *options])
        return status, capsys.readouterr()

    return run


def test_every_algorithm_stands_beside_the_best_bound(run):
    status, output = run(MIXED, "--format", "json")
    document = json.loads(output.out)
    hosts = {row["algorithm"]: row["hosts_used"] for row in document["algorithms"]}
    assert (status, document["lower_bound"], tuple(hosts)) == (0, 2, algorithms())
    assert (hosts["dcbb"], hosts["bb"], hosts["dcbb-paper"]) == (2, 2, 3)


def test_the_table_tells_how_far_each_is_from_the_best_bound(run):
    _, output = run(MIXED, "--algorithm", "dcbb-paper", "--algorithm", "bb")
    assert re.search(r"dcbb-paper +\| +3 \| +2 \| +50.0% ", output.out)
    assert re.search(r"bb +\| +2 \| +2 \| +0.0% .* proven optimal", output.out)


def test_a_refusal_is_shown_and_the_others_still_run(run):
    status, output = run(TOO_LARGE_FOR_BB, "--algorithm", "bb", "--algorithm", "ff")
    assert status == 0
    assert re.search(r"ff +\| 1,334 ", output.out)
    assert "bb refused: the problem is too large for bb" in output.out


def test_with_nothing_but_refusals_there_is_nothing_to_compare(run):
    status, output = run(TOO_LARGE_FOR_BB, "--algorithm", "bb")
    assert (status, output.out) == (2, "")
    assert "too large for bb" in output.err


def test_a_pool_that_is_too_small_gives_status_1(run):
    hosts = "name,vcpus,memory_gb,disk_gb,cost\nonly,8,64,320,900\n"
    status, output = run(MIXED, "--objective", "cost", "--format", "csv", hosts=hosts)
    rows = list(csv.DictReader(output.out.splitlines()))
    assert status == 1
    assert {(float(row["cost"]), row["unplaced_vms"]) for row in rows} == {(900, "3")}


def test_ctrl_c_prints_what_has_run_so_far(run, monkeypatch):
    def interrupt_ddff(*arguments, algorithm, **options):
        if algorithm == "ddff":
            signal.raise_signal(signal.SIGINT)
        return solve(*arguments, algorithm=algorithm, **options)

    monkeypatch.setattr(compare, "solve", interrupt_ddff)
    chosen = ["--algorithm=ff", "--algorithm=ddff", "--algorithm=bb"]
    _, output = run(MIXED, *chosen, "--format", "json")
    assert [row["algorithm"] for row in json.loads(output.out)["algorithms"]] == ["ff", "ddff"]

import json
import re

import pytest

from benchmarks.paper import __main__ as command
from benchmarks.paper.experiments import EXPERIMENTS, SEARCHES, SETTINGS, Setting

TINY = Setting(
    limits=dict.fromkeys(SEARCHES, 0.05),
    trace_limits=dict.fromkeys(SEARCHES, 0.05),
    convergence_limit=0.1,
    convergence_vms=(4, 8),
    trace_vms=2,
    vms=(4, 8),
    times=(60,),
    workload_iii_vms=4,
    seeds=1,
    search_seeds=1,
)


@pytest.fixture(autouse=True)
def tiny_setting(monkeypatch):
    monkeypatch.setitem(SETTINGS, "quick", TINY)
    monkeypatch.setattr(command, "warm_up", lambda limits: None)


def test_one_command_draws_all_five_figures(tmp_path, capsys):
    for trace in "RICC", "gaia":
        (tmp_path / f"{trace}.csv").write_text("id,start,end,vcpus\na,0,2,9\nb,1,3,9\nc,1,3,9\n")
    command.main([str(tmp_path / "out"), "--setting", "quick", "--traces", str(tmp_path)])
    assert {path.stem for path in tmp_path.glob("out/*.png")} == set(EXPERIMENTS)
    assert re.search(r"\| ricc +(\| 2\.0 \(.*? s\) +){7}\|", capsys.readouterr().out)


def test_a_run_killed_in_mid_line_resumes_with_the_job_that_it_lost(tmp_path):
    arguments = [str(tmp_path), "--setting", "quick", "--only", "shuffling"]
    journal = tmp_path / "journal.jsonl"
    command.main(arguments)
    before = journal.read_text().splitlines()
    journal.write_text(journal.read_text()[:-20])
    command.main(arguments)
    after = journal.read_text().splitlines()
    assert after[:-1] == before[:-1]
    assert json.loads(after[-1])["job"] == json.loads(before[-1])["job"]

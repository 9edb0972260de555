import contextlib
import json
import re
import time
from pathlib import Path

import pytest

from cdbp_nova.cmd.main import main
from cdbp_nova.model import Host, HostType, Plan, Pool, Problem, Request, Result
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.store import Publication, Store

HOSTS = Pool(
    (
        Host("plain", HostType("plain", {"VCPU": 8}, 60_000)),
        Host("gpu", HostType("gpu", {"VCPU": 8, "VGPU": 4}, 72_000)),
    )
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cdbp.conf").write_text(f"[cdbp_database]\nconnection = sqlite:///{tmp_path}/db\n")


def headline(capsys, requests, maintenance, *options):
    plan = Plan({each.id: each.pins or ("plain",) for each in requests})
    publication = Publication(Result(Problem(tuple(requests), HOSTS), plan, 1, "ff"))
    with contextlib.closing(Store(f"sqlite:///{Path.cwd()}/db")) as store:
        publication = PlanNotes(maintenance=maintenance).beside(publication)
        store.plans.publish(store.plans.lead("test"), publication, store.claims.read())
    assert main(["--config-file", "cdbp.conf", "report", "-o", "-", *options]) == 0
    return re.search("<h1>(.*?)</header>", capsys.readouterr().out, re.DOTALL)[1]


START = time.time() + 86400
COURSE = Request("course", {"VCPU": 2}, START, START + 86400)
WINDOW = Request("7f3a", {}, START, START + 4 * 3600, pins=("gpu",), whole_host=True)


@pytest.mark.parametrize(
    ("options", "maintenance", "words"),
    [
        (["--objective", "cost"], ["7f3a"], "60,000"),
        (["--objective", "cost"], [], "132,000"),
        (["--growth", "50%"], ["7f3a"], "1 host"),
        ([], ["7f3a"], "2 hosts"),
    ],
)
def test_a_window_raises_no_purchase_and_stays_in_the_plan(capsys, options, maintenance, words):
    assert words in headline(capsys, [COURSE, WINDOW], maintenance, *options)


def test_a_what_if_on_nothing_but_a_window_needs_no_host(capsys):
    assert "1 host" not in headline(capsys, [WINDOW], ["7f3a"], "--growth", "50%")


@pytest.mark.parametrize(("options", "hosts"), [([], 2), (["--objective", "cost"], 1)])
def test_a_window_in_a_file_raises_no_purchase(capsys, options, hosts):
    Path("hosts.csv").write_text("name,vcpus,cost\nplain,8,60000\ngpu,8,72000\n")
    Path("requests.csv").write_text(
        "id,start,end,vcpus,host,whole_host\ncourse,0,24,2,,\nmaintenance-gpu,0,4,0,gpu,true\n"
    )
    assert main(["plan", "requests.csv", "--hosts", "hosts.csv", "--format=json", *options]) == 0

    assert json.loads(capsys.readouterr().out)["hosts_used"] == hosts

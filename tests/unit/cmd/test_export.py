import json
from pathlib import Path

import pytest

from cdbp_nova.cmd.main import main
from tests.unit.sources.cloud import server
from tests.unit.sources.replies import instances, lease, whole_hosts

api = server.api


@pytest.fixture(autouse=True)
def cloud(api, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = "".join(f"{name} = {value}\n" for name, value in api.options.items())
    Path("cdbp.conf").write_text(f"[cdbp_cloud]\n{options}")
    roots = [api.host(name, gpu="yes" if name == "c" else "no") for name in "abcde"]
    del api.lists["/reservation/os-hosts"][-1]
    api.parts[roots[-1]]["allocations"]["vm"] = {"resources": {"VCPU": 3}}
    api.book(lease("1", instances("spread", amount=2)), spread="bd")
    api.book(lease("2", instances("gpu", resource_properties='["==", "$gpu", "yes"]')), gpu="c")
    api.book(lease("3", whole_hosts("whole")), whole="a")


def export(*options):
    return main(["--config-file", "cdbp.conf", "export", *options])


def plan(capsys, hosts="hosts.csv"):
    capsys.readouterr()
    assert main(["plan", "requests.csv", "--hosts", hosts, "--format", "json"]) == 0
    assignments = json.loads(capsys.readouterr().out)["assignments"]
    return sorted((each["request"], each["host"].partition(".")[0]) for each in assignments)


def test_the_two_files_plan_as_the_cloud_would(capsys):
    assert export() == 0

    assert capsys.readouterr().out == "requests.csv: 3 requests\nhosts.csv: 5 hosts\n"
    assert plan(capsys) == [("gpu", "c"), ("spread", "c"), ("spread", "c"), ("whole", "a")]
    assert Path("hosts.csv").read_text().count("false") == 1


def test_requests_can_be_freed_from_this_clouds_hosts(capsys):
    assert export("--any-hosts") == 0

    requests = [request for request, _ in plan(capsys, "paper")]
    assert requests == ["gpu", "spread", "spread", "whole:a.example.org"]


def test_a_cloud_without_blazar_exports_its_vms(api, capsys):
    assert export("--vms") == 0

    assert [request for request, _ in plan(capsys)] == ["vm"]
    assert not [path for path in api.requests if "reservation" in path]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "requests.csv: the file exists; --force replaces it"),
        (["--force", "--hosts", "./requests.csv"], "need a file each"),
        (["--force", "--hosts", "absent/hosts.csv"], "absent/hosts.csv: cannot be written"),
        (["--force", "--hosts", "."], "this is a folder"),
        (["--force", "--vms"], "answered 503"),
    ],
)
def test_a_failed_export_changes_no_file(api, capsys, options, message):
    Path("requests.csv").write_text("mine")
    if "--vms" in options:
        api.faults["/compute/servers/detail"] = lambda: (503, {})

    assert export(*options) == 2

    assert message in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["cdbp.conf", "requests.csv"]
    assert Path("requests.csv").read_text() == "mine"

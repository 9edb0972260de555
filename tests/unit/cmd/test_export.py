import json
from pathlib import Path

import pytest

from cdbp_nova.cmd.main import main
from tests.unit.sources.cloud import server
from tests.unit.sources.replies import flavors, instances, lease, whole_hosts

api = server.api


@pytest.fixture(autouse=True)
def cloud(api, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cdbp.conf").write_text(api.config_text())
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


def test_a_maintenance_window_is_not_demand(api, capsys):
    api.book(lease("4", whole_hosts("window"), name="maintenance 2090-01-01 b"), window="b")
    api.book(lease("5", instances("study"), name="maintenance study"), study="d")
    assert export("--any-hosts") == 0

    assert "reservation window is left out" in capsys.readouterr().err
    requests = {request for request, _ in plan(capsys, "paper")}
    assert requests == {"gpu", "spread", "study", "whole:a.example.org"}


def test_a_maintenance_window_in_a_saved_list_of_leases_is_not_demand(capsys):
    saved = [lease("1", instances("vm")), lease("2", whole_hosts("window"), name="Maintenance")]
    Path("leases.json").write_text(json.dumps({"leases": saved}))
    assert main(["plan", "leases.json", "--hosts", "paper", "--format", "json"]) == 0

    printed = capsys.readouterr()
    assert [each["request"] for each in json.loads(printed.out)["assignments"]] == ["vm"]
    assert "reservation window of lease 2 is left out" in printed.err


@pytest.fixture
def special(api):
    """Only f has a trait and only g is in a zone; each has a reservation that needs that."""
    api.parts[api.host("f")]["traits"] = ["CUSTOM_FAST"]
    api.host("g", zone="east")
    east = {"name": "east", "hosts": ["g"], "metadata": {"availability_zone": "east"}}
    api.lists["/compute/os-aggregates"].append(east | {"uuid": "east"})
    api.lists["/reservation/leases"].clear()
    api.lists["/reservation/os-hosts/allocations"].clear()
    api.book(lease("4", flavors("fast", {"trait:CUSTOM_FAST": "required"})), fast="f")
    for number, (zone, host) in enumerate([("east", "g"), ("nova", "f")]):
        properties = json.dumps(["==", "$availability_zone", zone])
        api.book(
            lease(str(number), instances(zone, resource_properties=properties)), **{zone: host}
        )


@pytest.mark.parametrize("options", [[], ["--any-hosts"]])
def test_traits_and_zones_still_bind_on_the_exported_hosts(special, capsys, options):
    assert export(*options) == 0

    hosts = dict(plan(capsys))
    assert (hosts["fast"], hosts["east"], "nova" in hosts) == ("f", "g", True)


def test_traits_and_zones_bind_on_hosts_for_sale(special, capsys):
    Path("shop.csv").write_text(
        "name,vcpus,memory_gb,count,traits,zone\n"
        "plain,64,64,,,west\nquick,4,8,,CUSTOM_FAST,west\nremote,2,4,,,east\n"
    )
    assert export("--any-hosts") == 0

    kinds = {request: host.partition("-")[0] for request, host in plan(capsys, "shop.csv")}
    assert kinds == {"fast": "quick", "east": "remote", "nova": "quick"}


def test_a_trait_that_only_one_device_must_lack_does_not_bar_its_host(api, capsys):
    root = api.host("f")
    api.provider("old", root, ["CUSTOM_OLD"], VGPU=1)
    api.provider("new", root, VGPU=1)
    specs = {"resources1:VGPU": "1", "trait1:CUSTOM_OLD": "forbidden"}
    api.book(lease("4", flavors("picky", specs)), picky="f")
    assert export() == 0

    assert ("picky", "f") in plan(capsys)

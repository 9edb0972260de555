import csv
import io
import json

import pytest

from cdbp_nova.cmd.main import main
from tests.unit.sources.cloud import server
from tests.unit.sources.replies import HOUR, START, flavors, instances, lease, whole_hosts

api = server.api
HOSTILE = "=cmd()\x1b[2J"


def boot(api, root, uuid, project, reservation=None):
    specs = {"aggregate_instance_extra_specs:reservation": reservation} if reservation else {}
    [node] = (p["name"] for p in api.lists["/placement/resource_providers"] if p["uuid"] == root)
    api.parts[root]["allocations"][uuid] = {"resources": {"VCPU": 2}}
    api.lists["/compute/servers/detail"].append(
        {"id": uuid, "tenant_id": project, "status": "ACTIVE", "flavor": {"extra_specs": specs}}
        | {"OS-EXT-SRV-ATTR:hypervisor_hostname": node}
    )


@pytest.fixture
def roots(api):
    roots = {name: api.host(name) for name in "abc"}
    projects = [{"id": "tenant", "name": "physics"}, {"id": "other", "name": "art"}]
    api.lists["/identity/projects"] = [*projects, {"id": "none", "name": "quiet"}]
    active = {"status": "active"}
    gpus = flavors("gpus", {"resources:VGPU": "1"}, amount=3, **active)
    api.book(lease("1", gpus, name="training", status="ACTIVE"), gpus="aab")
    boot(api, roots["a"], "vm", "tenant", "gpus")
    whole = whole_hosts("whole", **active)
    api.book(lease("2", whole, name=HOSTILE, status="ACTIVE", project_id="other"), whole="c")
    later = lease("3", instances("x"), whole_hosts("y"), name="later", end=START + 2 * HOUR)
    api.book(later, x="b", y="a")
    api.book(lease("4", instances("gone", status="deleted"), status="TERMINATED"))
    return roots


@pytest.fixture
def cdbp(api, roots, tmp_path, capsys):
    (tmp_path / "cdbp.conf").write_text(api.config_text())

    def cdbp(*arguments):
        status = main(["--config-file", str(tmp_path / "cdbp.conf"), "leases", *arguments])
        return status, *capsys.readouterr()

    return cdbp


def listed(cdbp, *arguments):
    status, output, _ = cdbp("--format", "json", *arguments)
    assert status == 0
    return {each["id"]: each for each in json.loads(output)["leases"]}


def test_a_lease_has_its_names_its_hosts_and_what_runs(cdbp):
    leases = listed(cdbp)

    assert list(leases) == ["2", "1", "3"]
    assert leases["1"] == {
        "id": "1",
        "name": "training",
        "project_id": "tenant",
        "project": "physics",
        "status": "ACTIVE",
        "start": leases["3"]["start"],
        "end": leases["2"]["end"],
        "hosts": {"a.example.org": 2, "b.example.org": 1},
        "booked_vms": 3,
        "booked_hosts": 0,
        "booked": {"VCPU": 6, "MEMORY_MB": 6144, "DISK_GB": 30, "VGPU": 3},
        "running_vms": 1,
        "running": {"VCPU": 2},
        "unused": False,
    }
    later = leases["3"]
    assert (later["booked_vms"], later["booked_hosts"], later["booked"]["VCPU"]) == (1, 1, 10)
    assert (later["running_vms"], later["unused"]) == (0, False)


@pytest.mark.parametrize(
    ("arguments", "ids"),
    [
        ("--unused", "2"),
        ("--project physics", "13"),
        ("--project other", "2"),
        ("--project quiet", ""),
        ("--host b", "13"),
        ("--host c.example.org", "2"),
        ("--host c --project physics", ""),
    ],
)
def test_leases_can_be_chosen(cdbp, arguments, ids):
    assert "".join(listed(cdbp, *arguments.split())) == ids


@pytest.mark.parametrize("option", ["--project", "--host"])
def test_an_unknown_name_is_not_taken_for_no_leases(cdbp, option):
    status, output, error = cdbp(option, "phsyics")
    assert (status, output, "'phsyics'" in error) == (2, "", True)


def test_only_the_owners_vm_or_one_whose_owner_is_not_known_uses_a_whole_host(api, roots, cdbp):
    boot(api, roots["c"], "preemptible", "tenant")
    assert listed(cdbp)["2"]["unused"]
    api.parts[roots["c"]]["allocations"]["building"] = {"resources": {"VCPU": 1}}
    assert not listed(cdbp)["2"]["unused"]
    boot(api, roots["c"], "own", "other")
    assert listed(cdbp)["2"]["running"] == {"VCPU": 3}


def test_a_maintenance_window_is_not_unused(api, cdbp):
    api.lists["/reservation/leases"][1]["name"] = "maintenance c"
    assert not listed(cdbp, "--unused")


def test_without_keystones_list_projects_are_shown_by_id(api, cdbp):
    api.faults["/identity/projects"] = lambda: (403, {})
    status, output, error = cdbp("--project", "other")
    assert (status, "| other " in output) == (0, True)
    assert "shown by id, since Keystone (GET /projects) answered 403" in error


def test_the_table_says_it_in_words_and_a_name_stays_text(cdbp):
    rows = [[cell.strip() for cell in row.split("|")[1:7]] for row in cdbp()[1].splitlines()[3:5]]
    assert rows == [
        ["=cmd()\\x1b[2J", "art", "ACTIVE", "c.example.org", "1 whole host: 8 vCPUs", "unused"],
        [
            *("training", "physics", "ACTIVE", "a.example.org (2) and b.example.org"),
            *("3 VMs: 3 VGPU, 6 vCPUs", "1 VM: 2 vCPUs"),
        ],
    ]


def test_csv_has_a_column_for_each_resource_and_no_formula(cdbp):
    hostile, training, _ = csv.DictReader(io.StringIO(cdbp("--format", "csv")[1]))
    assert (hostile["name"], hostile["unused"]) == ("'=cmd()\\x1b[2J", "true")
    assert (training["booked_VGPU"], training["running_VCPU"]) == ("3", "2")
    assert training["hosts"] == "a.example.org|b.example.org"

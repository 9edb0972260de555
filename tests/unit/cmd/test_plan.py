import json
import os
import pty
import signal
import subprocess
import sys

import pytest

from cdbp_nova.cmd.main import main

REQUESTS = """id,start,end,vcpus,memory_gb
a,2020-01-01 09:00,2020-01-01 10:00,8,4
b,2020-01-01 10:00,2020-01-01 11:00,8,4
"""
CDBP = [sys.executable, "-c", "import sys, cdbp_nova.cmd.main as m; sys.exit(m.main())"]


@pytest.fixture
def plan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hosts.csv").write_text("name,vcpus,memory_gb,count,cost\nnode,8,32,2,100\n")
    (tmp_path / "owned.csv").write_text("name,vcpus,memory_gb\nold,8,8\n")

    def run(*options, requests=REQUESTS):
        (tmp_path / "requests.csv").write_text(requests)
        status = main(["plan", "requests.csv", "--hosts", "hosts.csv", *options])
        return status, *capsys.readouterr()

    return run


def test_past_leases_that_meet_share_a_host(plan):
    status, out, err = plan()
    assert (status, err) == (0, "")
    assert out.splitlines()[-3:] == [
        "1 host holds all 2 VMs.",
        "Proven optimal: the lower bound is 1 host.",
        "First fit needs 1 host: this plan saves nothing.",
    ]


@pytest.mark.parametrize(
    ("options", "hosts"),
    [
        (["--cleaning-time", "5min"], 2),
        (["--overrun", "1%"], 2),
        (["--overrun", "1", "--time-unit", "m"], 2),
        (["--growth", "100%"], 2),
        (["--growth", "100%", "--overcommit", "cores=2"], 1),
    ],
)
def test_what_if_options_reach_the_plan(plan, options, hosts):
    assert json.loads(plan("--format", "json", *options)[1])["hosts_used"] == hosts


def test_the_purchase_leaves_out_what_is_owned_and_takes_in_the_spare(plan):
    options = ("--owned", "owned.csv", "--survive-host-failure")
    document = json.loads(plan("--format", "json", *options)[1])
    assert document["failover"] == {"old": "node-1"}
    assert (
        document["purchase"]["hosts"] == document["spares"] == [{"name": "node-1", "type": "node"}]
    )
    assert document["purchase"]["cost"] == 100
    assert "2 hosts hold all 2 VMs, with 1 spare among them; buy 1." in plan(*options)[1]


def test_a_pool_that_is_too_small_says_what_would_make_room(plan):
    requests = "id,vcpus,memory_gb,amount\nweb,8,1,3\ngiant,9,1,1\n"
    status, out, _ = plan(requests=requests)
    assert status == 1
    assert "2 VMs are left out.\nTo make room, add 1 more of node." in out
    assert "| giant    |   1 | it needs 9 vCPUs, and no host offers more than 8 vCPUs |" in out
    status, out, err = plan("--format", "json", requests=requests)
    assert (status, json.loads(out)["unplaced"]) == (1, ["web", "giant"])
    assert "2 VMs are left out" in err


def test_a_missing_spare_fails_the_plan(plan):
    status, out, _ = plan("--cleaning-time", "1s", "--survive-host-failure")
    assert (status, "no spare that could stand in for node-1 and node-2" in out) == (1, True)


def test_a_header_alone_needs_no_host(plan):
    assert plan(requests="id,vcpus,memory_gb\n")[:2] == (0, "There are no VMs to place.\n")


@pytest.mark.parametrize(
    ("options", "requests", "message"),
    [
        ([], REQUESTS + "c,soon,,1,1\n", "requests.csv, line 4: start 'soon' is not a date"),
        ([], REQUESTS + "c,,,\x1b[2J,1\n", r"requests.csv, line 4: vcpus '\x1b[2J' is not a"),
        (["--algorithm", "magic"], REQUESTS, "unknown algorithm 'magic'"),
        (["--cleaning-time", "5"], REQUESTS, "--cleaning-time: '5' has no unit"),
        (["--overrun", "x%"], REQUESTS, "--overrun: 'x%' is not a percentage"),
        (["--overcommit", "disk=2"], REQUESTS, "--overcommit: no host has any DISK_GB"),
        (["--growth", "1e9%"], REQUESTS, "--growth: more than 1,000,000 VMs"),
        (["--owned", "lost.csv"], REQUESTS, "lost.csv: cannot be read"),
        (["--column", "id=colour"], REQUESTS, "--column: 'colour' is not the name of a column"),
    ],
)
def test_bad_input_gives_status_2_and_one_message(plan, options, requests, message):
    status, out, err = plan(*options, requests=requests)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith(f"cdbp: {message}")


def test_a_clean_file_loads_no_library_that_it_does_not_need(tmp_path):
    (tmp_path / "requests.csv").write_text(REQUESTS)
    command = [sys.executable, "-X", "importtime", *CDBP[1:], "plan", tmp_path / "requests.csv"]
    done = subprocess.run(
        [*command, "--hosts", "paper"], capture_output=True, text=True, check=True
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "cdbp_nova.model" in loaded
    assert not loaded & {"charset_normalizer", "dateutil", "matplotlib", "openpyxl", "oslo_config"}


def test_a_terminal_sees_progress_and_ctrl_c_prints_the_best_plan_so_far(tmp_path):
    rows = (f"vm{n},{1 + n % 7},{1 + n * n % 29}\n" for n in range(300))
    (tmp_path / "requests.csv").write_text("id,vcpus,memory_gb\n" + "".join(rows))
    terminal, device = pty.openpty()
    options = [
        "--hosts",
        "paper",
        "--algorithm",
        "oemacs+",
        "--time-limit",
        "600",
        "--format",
        "json",
    ]
    command = [*CDBP, "plan", tmp_path / "requests.csv", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=device) as process:
        os.close(device)
        shown = b""
        while b"lower bound" not in shown:
            shown += os.read(terminal, 1000)
        process.send_signal(signal.SIGINT)
        document = json.load(process.stdout)
    os.close(terminal)
    assert (process.returncode, document["interrupted"], document["unplaced"]) == (0, True, [])
    assert len(document["assignments"]) == 300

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
    assert "left out.\nThe hosts cannot hold every VM. To make room, add 1 more of node." in out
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


WIDE_LOG = "".join(
    f"{n} 0 0 100 {cpus} -1 -1 1 1 -1 1 1 1 1 1 1 1 1\n" for n, cpus in enumerate((4, 12))
)


@pytest.mark.parametrize(
    ("format", "shown"),
    [
        ("table", "1 of 2 jobs, with 75% of its CPU time. --wide-jobs split keeps the 1 wider"),
        ("json", '"cpu_time_share": 0.75'),
        ("csv", "end,dropped_cpu_time\n0,node-1,node,0,100,75%"),
    ],
)
def test_what_a_log_loses_stands_beside_the_result(plan, format, shown):
    assert shown in plan("--format", format, requests=WIDE_LOG)[1]
    assert "drop" not in plan("--format", format, "--wide-jobs", "split", requests=WIDE_LOG)[1]


def test_a_file_without_times_says_so(plan):
    assert "The input has no times" in plan(requests="id,vcpus\na,1\n")[1]
    assert not json.loads(plan("--format", "json", requests="id,vcpus\na,1\n")[1])["has_times"]


def test_host_time_is_hours_in_words_and_seconds_in_json(plan):
    assert "for a host-time of 2 h." in plan("--objective", "host-time")[1]
    options = ("--objective", "host-time", "--owned", "owned.csv", "--survive-host-failure")
    document = json.loads(plan("--format", "json", *options)[1])
    assert (document["value"], document["lower_bound"], document["optimal"]) == (7200, 7200, True)


def test_the_output_goes_to_a_file_in_the_format_of_its_name(plan, tmp_path):
    status, out, _ = plan("-o", "plan.json")
    assert (status, out.endswith("See plan.json.\n")) == (0, True)
    assert json.loads((tmp_path / "plan.json").read_text())["value"] == 1
    assert "would be overwritten" in plan("--output", "hosts.csv")[2]


def test_a_column_option_must_match_a_column_of_some_file(plan):
    assert plan("--column", "cost=ignore")[0] == 0
    status, _, err = plan("--column", "t_off=end")
    assert (status, err) == (2, "cdbp: --column: there is no column 't_off' in any file\n")


def test_the_faults_of_both_files_come_in_one_run(plan, tmp_path):
    (tmp_path / "hosts.csv").write_text("name,vcpus\nnode,many\n")
    _, _, err = plan(requests="id,vcpus\na,few\n")
    assert [line.split()[1] for line in err.splitlines()] == ["hosts.csv,", "requests.csv,"]


def test_disk_is_unlimited_only_if_the_hosts_do_not_list_it(plan, tmp_path):
    requests = "id,vcpus,memory_gb,disk_gb\na,1,1,20\n"
    status, _, err = plan(requests=requests)
    assert (status, "disk is not limited" in err) == (0, True)
    (tmp_path / "hosts.csv").write_text("name,vcpus,memory_gb,disk_gb\nnode,8,8,0\n")
    assert plan(requests=requests)[0] == 1


def test_a_price_under_another_heading_is_not_ignored_when_cost_counts(plan, tmp_path):
    (tmp_path / "hosts.csv").write_text("name,vcpus,memory_gb,Our price\nnode,8,8,5\n")
    assert plan()[0] == 0
    assert "give --column 'Our price=cost'" in plan("--objective", "cost")[2]


def test_traits_and_zones_decide_the_hosts(plan, tmp_path):
    requests = "id,vcpus,traits,zone\nfast,1,CUSTOM_SSD,\nslow,1,!CUSTOM_SSD,west\nany,1,,east\n"
    assert "the hosts have no zone column" in plan(requests=requests)[2]
    hosts = "name,vcpus,count,traits,zone\nssd,8,,CUSTOM_SSD,west\nw,8,,,west\ne,8,,,east\n"
    (tmp_path / "hosts.csv").write_text(hosts)
    (tmp_path / "owned.csv").write_text("name,type,vcpus,zone\nold,ssd,8,west\n")
    for options, slow_host in (((), "w-1"), (("--owned", "owned.csv"), "old")):
        document = json.loads(plan("--format", "json", *options, requests=requests)[1])
        assert [one["host"] for one in document["assignments"]] == ["ssd-1", slow_host, "e-1"]


def test_an_inventory_is_compared_with_today_or_told_to_overcommit(plan, tmp_path):
    header = "VM,Powerstate,CPUs,Memory,Host\n"
    small = header + "".join(f"vm,poweredOn,2,1,esx{n}\n" for n in range(4))
    assert "4 hosts are in use today: this plan saves 3 (75%)." in plan(requests=small)[1]
    (tmp_path / "hosts.csv").write_text("Host,# Cores,# Memory\nesx0,3,9\n")
    assert "give --overcommit vcpus=3 or more" in plan(requests=small)[1]


def test_what_was_not_read_stands_beside_the_result_in_every_format(plan, tmp_path):
    (tmp_path / "hosts.csv").write_text("name,vcpus,memory_gb,Rack\nnode,8,32,r1\n")
    requests = "id,start,end,vcpus,memory_gb,Owner\na,0,5,1,1,me\nb,3,3,1,1,me\n"

    def output(format):
        return plan("--format", format, requests=requests)[1]

    document = json.loads(output("json"))
    assert (document["unread_columns"], document["rows_of_no_length"]) == (["Owner", "Rack"], 1)
    assert output("csv").splitlines()[1].endswith(",1,Owner|Rack")
    assert output("table").splitlines()[-4:-1] == [
        "Proven optimal for the rows that have a length and the columns that were read: "
        "the lower bound is 1 host.",
        "Skipped, for a period of no length: 1 row.",
        "Columns not read: 'Owner' and 'Rack'.",
    ]
    main(["report", "requests.csv", "--hosts", "hosts.csv", "-o", "page.html"])
    assert "Columns not read: " in (tmp_path / "page.html").read_text()

"""`cdbp-planner` as a command and as a process."""

import random
import signal
import socket
import subprocess
import sys
import time

import pytest
from oslo_log import log

from cdbp_nova.cmd import planner
from cdbp_nova.model import CDBPError
from tests.unit.planner.site import free_port

PASSWORD = "hunter2hunter2"


@pytest.fixture
def once(site, monkeypatch, capsys):
    monkeypatch.setattr(log, "setup", lambda *_: None)  # It would take over pytest's logging.

    def run():
        capsys.readouterr()
        return planner.main(["--config-file", str(site.config), "--once"]), capsys.readouterr().err

    return run


def test_once_exits_like_cdbp_plan_and_opens_no_port(site, once, monkeypatch):
    monkeypatch.setattr(socket.socket, "listen", lambda *_: pytest.fail("a port was opened"))
    site.leases("x,10,100,8,3")
    assert once()[0] == 0
    site.leases("x,10,100,8,3", "y,10,100,8,1")
    assert once()[0] == 1
    site.leases("x,10,100,8,4")
    assert once()[0] == 1, "the change is refused"
    site.requests.write_text("")
    assert once() == (2, f"cdbp-planner: {site.requests}: the file is empty\n")


def test_once_leaves_the_lead_to_a_running_planner(site, once, monkeypatch):
    site.plan("x,10,100,8,1")
    monkeypatch.setattr(planner, "_WAIT_FOR_LOCK", 0)
    election = planner.Election(planner.loading.load([site.config]), site.store, "daemon")
    assert election.try_lock()
    assert once() == (2, f"cdbp-planner: the planner {site.planner.name} leads\n")
    election.resign()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[cdbp_database]\nconnection mysql//u@h/{secret}", "line 8: No ':' or '='"),
        ("[cdbp_database]\nconnection = mysql+pymysql://u:a${secret}@{closed}/d", "write $$"),
        ("[cdbp_database]\nconnection = u:{secret}", "not a database URL"),
        ("[cdbp_database]\nconnection = mysql+pymysql://u:{secret}@{closed}/d", "Can't connect"),
        ("[coordination]\nbackend_url = mysql://u:{secret}@{closed}/d", "lock failed"),
        ("[coordination]\nbackend_url = mysql://u:{secret}/x@{closed}/d", "malformed"),
        ("[coordination]\nbackend_url = {secret}", "names no back end"),
        ("[planner]\ntime_limit = soon", "[planner] time_limit: could not convert"),
        ("[planner]\ntime_limit = nan", "[planner] time_limit"),
        ("[planner]\ntime_origin = yesterday", "[planner] time_origin"),
        ("[planner]\nlease_source = blazer", "must be one of blazar, file"),
        ("[planner]\nalgorithm = magic", "must be one of dcbb"),
        ("[planner]\nhosts_file =", "hosts_file is not set"),
        ("[files]\ndecimal = dot", "[files] decimal must be one of"),
    ],
)
def test_a_bad_configuration_gets_one_line_without_the_password(site, once, caplog, text, cause):
    caplog.set_level("DEBUG")
    site.leases("x,10,100,8,1")
    site.configure(text.format(secret=PASSWORD, closed=f"127.0.0.1:{free_port()}"))
    status, message = once()
    assert (status, message.count("\n")) == (2, 1)
    assert cause in message
    assert PASSWORD not in message + caplog.text


def test_a_missing_configuration_is_named(site, once):
    site.config.unlink()
    status, message = once()
    assert (status, str(site.config) in message) == (2, True)


def wait_for(condition):
    deadline = time.monotonic() + 300
    while time.monotonic() < deadline:
        try:
            if condition():
                return
        except (CDBPError, TypeError):
            pass  # No store, or no plan, yet.
        time.sleep(0.1)
    pytest.fail("timed out")


def test_sighup_reloads_a_good_configuration_only_and_sigterm_ends_a_solve(site):
    output = site.folder / "log"
    quiet = "[metrics]\nenabled = false\n"
    site.configure(quiet, poll_interval=0.1)
    site.leases("x,1000,9000,8,1")
    code = "import sys; from cdbp_nova.cmd.planner import main; sys.exit(main())"
    with output.open("w") as stream:
        process = subprocess.Popen(
            [sys.executable, "-c", code, "--config-file", site.config], stderr=stream
        )
    try:
        wait_for(lambda: site.assignments)
        site.config.write_text(f"[cdbp_database]\nconnection {PASSWORD}\n")
        process.send_signal(signal.SIGHUP)
        wait_for(lambda: "Keeping the old configuration" in output.read_text())
        site.leases("y,1000,9000,8,1")
        wait_for(lambda: "y" in site.assignments)

        # The ant colony proves nothing, so it would use the whole hour.
        sizes = random.Random(0)
        rows = (f"vm{n},1000,9000,{sizes.randint(2, 8)},{sizes.randint(4, 40)}" for n in range(80))
        hard = site.folder / "hard.csv"
        hard.write_text("\n".join(["id,start,end,vcpus,memory_gb", *rows, ""]))
        hosts = {"hosts_file": "paper", "requests_file": hard, "algorithm": "oemacs+"}
        site.configure(quiet, first_plan_time_limit=0.1, time_limit=3600, **hosts)
        process.send_signal(signal.SIGHUP)
        wait_for(lambda: "vm79" in site.assignments)
        assert not site.facts.settled
        process.terminate()
        assert process.wait(120) == 0
    finally:
        process.kill()
        process.wait()
    assert PASSWORD not in output.read_text()
    assert "Traceback" not in output.read_text()

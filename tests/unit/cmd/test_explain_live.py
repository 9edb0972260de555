"""`cdbp explain` for leases and queue entries, which only the cloud knows."""

import pytest
from oslo_log import log

from cdbp_nova.cmd.main import main
from cdbp_nova.cmd.planner import main as planner
from tests.unit.cmd import test_leases

api, roots = test_leases.api, test_leases.roots
UUID = "0f6c3a52-7d1e-4b8a-9c55-2f1d0e9b7a44"


@pytest.fixture
def explain(api, roots, tmp_path, capsys):
    """Without a planner."""
    config = tmp_path / "cdbp.conf"
    config.write_text(f"{api.config_text()}[planner]\nlease_source = blazar\n")

    def explain(name):
        status = main(["--config-file", str(config), "explain", name])
        return capsys.readouterr().out if status == 0 else None

    return explain


@pytest.mark.parametrize("name", ["3", "later"])
def test_a_lease_is_found_by_id_or_name(explain, name):
    assert explain(name).startswith("Lease 'later' (3) of project physics, from ")


@pytest.mark.parametrize("name", ["absent", UUID, "../os-services"])
def test_what_the_cloud_does_not_know_is_not_found(api, explain, name):
    assert explain(name) is None
    assert sum("/servers/" in path and "detail" not in path for path in api.requests) == (
        name == UUID
    )


def entry(status, **fields):
    window = {"earliest_start": "2090-01-01 10:00", "latest_start": "2090-01-02 10:00"}
    unset = dict.fromkeys(("series_id", "lease_id", "start_date", "reason"))
    terms = {"id": "e", "name": "hope\x1b", "duration": 90, "notice": 60, "servers": []}
    return window | unset | terms | {"status": status} | fields


@pytest.mark.parametrize("name", ["e", "hope\x1b"])
@pytest.mark.parametrize(
    ("listed", "words"),
    [
        (entry("WAITING"), "at least 60 minutes away has had room"),
        (entry("WAITING", reason="It had room, and was refused"), "It had room, and was refused"),
        (entry("LAPSED", reason="The trust has died."), "The trust has died."),
        (entry("PROMISED", lease_id="3", start_date="2090-01-01 10:00"), "Lease 'later' (3)"),
        (
            entry("STARTED", servers=[{"id": "s", "status": "ERROR", "fault": "Oh"}]),
            "s is ERROR: Oh",
        ),
    ],
)
def test_a_queue_entry_has_its_window_and_its_reason(api, explain, name, listed, words):
    api.faults["/reservation/queue"] = lambda: (200, {"entries": [listed]})
    said = explain(name)
    assert f"'hope\\x1b' (e) is {listed['status']}." in said
    assert "90 minutes, starting between 2090-01-01 10:00 and 2090-01-02 10:00 UTC" in said
    assert words in said
    assert ("It waits" in said) == ("has had room" in words)


def plan(api, tmp_path, monkeypatch):
    monkeypatch.setattr(log, "setup", lambda *_: None)  # It would take over pytest's logging.
    config = tmp_path / "cdbp.conf"
    config.write_text(
        f"{api.config_text()}[planner]\nlease_source = blazar\nhost_source = placement\n"
        f"[cdbp_database]\nconnection = sqlite:///{tmp_path}/store.db\n"
    )
    assert main(["--config-file", str(config), "db", "sync"]) == 0
    assert planner(["--config-file", str(config), "--once"]) == 0


def test_the_command_explains_each_reservation_of_a_lease(api, explain, tmp_path, monkeypatch):
    plan(api, tmp_path, monkeypatch)
    said = explain("later")
    assert "Lease 'later' (3)" in said
    assert ("Reservation x: 1 VM" in said, "Reservation y: 1 whole host" in said) == (True, True)
    assert explain("absent") is None

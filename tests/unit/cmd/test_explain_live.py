"""`cdbp explain` for what only the cloud knows. tests/lab fails real boots."""

import pytest
from oslo_log import log

from cdbp_nova.cmd.explain_live import look_up
from cdbp_nova.cmd.main import main
from cdbp_nova.cmd.planner import main as planner
from tests.unit.cmd import test_leases
from tests.unit.sources.replies import START, date

api, roots = test_leases.api, test_leases.roots
UUID = "0f6c3a52-7d1e-4b8a-9c55-2f1d0e9b7a44"
NO_HOST = "No valid host was found. "


def explained(api, name):
    return [line for lines, _ in look_up(api.conf(), name) for line in lines]


def fail(api, reservation, at, message=NO_HOST):
    specs = {"aggregate_instance_extra_specs:reservation": reservation} if reservation else {}
    server = {"id": UUID, "name": "vm", "status": "ERROR", "flavor": {"extra_specs": specs}}
    server["fault"] = {"message": message, "created": date(at)[:19] + "Z"}
    api.faults[f"/compute/servers/{UUID}"] = lambda: (200, {"server": server})


@pytest.mark.parametrize("name", ["3", "later"])
def test_a_lease_is_found_by_id_or_name(api, roots, name):
    [([line], reservations)] = look_up(api.conf(), name)
    assert line.startswith("Lease 'later' (3) of project physics, from ")
    assert reservations == ["x", "y"]


@pytest.mark.parametrize("name", ["absent", UUID, "../os-services"])
def test_what_the_cloud_does_not_know_is_not_found(api, roots, name):
    assert look_up(api.conf(), name) == []
    assert sum("/servers/" in path and "detail" not in path for path in api.requests) == (
        name == UUID
    )


@pytest.mark.parametrize(
    ("reservation", "at", "cause"),
    [
        ("gpus", START - 1, "before the lease's start"),
        ("gpus", START, "no refusal by our filter"),
        ("gone", START, "has ended or been deleted"),
        (None, START, "no refusal by our filter"),
    ],
)
def test_a_failed_boot_gets_its_cause(api, roots, reservation, at, cause):
    fail(api, reservation, at)
    assert cause in explained(api, UUID)[-1]


def test_a_boot_beyond_the_amount_is_named(api, roots):
    test_leases.boot(api, roots["a"], "second", "tenant", "gpus")
    test_leases.boot(api, roots["b"], "third", "tenant", "gpus")
    fail(api, "gpus", START)
    assert explained(api, UUID)[-1] == "Its reservation is for 3 VMs, and every slot is taken now."


def test_a_failure_after_scheduling_is_not_blamed_on_the_lease(api, roots):
    fail(api, "gpus", START - 1, "Image is not active")
    assert explained(api, UUID)[-1] == "Nova says: Image is not active"


def test_the_command_explains_each_reservation_of_a_lease(
    api, roots, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(log, "setup", lambda *_: None)  # It would take over pytest's logging.
    config = tmp_path / "cdbp.conf"
    config.write_text(
        f"{api.config_text()}[planner]\nlease_source = blazar\nhost_source = placement\n"
        f"[cdbp_database]\nconnection = sqlite:///{tmp_path}/store.db\n"
    )
    assert main(["--config-file", str(config), "db", "sync"]) == 0
    assert planner(["--config-file", str(config), "--once"]) == 0
    capsys.readouterr()

    assert main(["--config-file", str(config), "explain", "later"]) == 0
    said = capsys.readouterr().out
    assert said.startswith("Lease 'later' (3)")
    assert ("Reservation x: 1 VM" in said, "Reservation y: 1 whole host" in said) == (True, True)
    assert main(["--config-file", str(config), "explain", "absent"]) == 2

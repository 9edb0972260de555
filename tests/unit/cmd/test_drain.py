"""`cdbp maintenance` with Blazar. tests/lab drains a real host."""

import pytest

from cdbp_nova.cmd.main import main
from tests.unit.cmd import test_leases
from tests.unit.sources.replies import lease, whole_hosts

api, roots = test_leases.api, test_leases.roots
DRAIN, SERVICE = "/reservation/drains/a", "/compute/os-services/1"
TYPES = "/reservation/availability/types"


@pytest.fixture
def cdbp(api, roots, tmp_path, capsys):
    config = tmp_path / "cdbp.conf"
    config.write_text(
        f"{api.config_text()}[planner]\nlease_source = blazar\nhost_source = placement\n"
        f"[cdbp_database]\nconnection = sqlite:///{tmp_path}/store.db\n"
    )
    api.lists["/compute/os-services"][0]["id"] = 1
    api.faults[TYPES] = lambda: (200, {"resource_types": ["physical:host"]})
    api.faults[SERVICE] = lambda: (200, {"service": {}})
    api.faults[DRAIN] = lambda: (200, {"moves": {}, "drained": True})

    def cdbp(*arguments):
        status = main(["--config-file", str(config), *arguments])
        return status, *(text.replace(".example.org", "") for text in capsys.readouterr())

    return cdbp


def changes(api):
    return [path for path in api.requests if path in (DRAIN, SERVICE)]


def test_the_preview_names_moves_and_victims(api, cdbp):
    api.book(lease("5", whole_hosts("m"), name="maintenance a"), m="a")
    moves = {"gpus": [f"{name}.example.org" for name in "abb"], "whole": ["b.example.org"]}
    api.faults[DRAIN] = lambda: (200, {"moves": moves})
    status, said, _ = cdbp("maintenance", "a", "--now")

    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in said.splitlines()]
    assert [(row[0], row[2], *row[4:]) for row in rows if row][1:] == [
        ("=cmd()\\x1b[2J", "art", "c to b", "0", "0"),
        ("training", "physics", "a to b", "1", "1"),
        ("later", "physics", "", "1", "0"),
    ]
    assert "That hurts 2 leases, of physics." in said
    assert "VM vm of project physics, in lease 'training', stays on the host." in said
    assert (status, changes(api)) == (0, [DRAIN])


def test_nova_is_told_first_and_an_earlier_reason_is_kept(api, cdbp):
    assert cdbp("maintenance", "a", "--drain")[0] == 0
    api.lists["/compute/os-services"][0]["status"] = "disabled"
    assert cdbp("maintenance", "a", "--drain")[0] == 0
    assert changes(api) == [SERVICE, DRAIN, DRAIN]


def test_a_drain_that_stops_halfway_says_so(api, cdbp):
    api.faults[DRAIN] = lambda: (503, {"error_message": "busy"})
    status, _, errors = cdbp("maintenance", "a", "--drain")
    assert (status, "a is disabled in Nova, but Blazar refused: busy" in errors) == (2, True)


def stock(api):
    del api.faults[TYPES]


def down(api):
    api.lists["/compute/os-services"][0]["state"] = "down"


def two_nodes(api):
    api.lists["/compute/os-hypervisors/detail"][1]["service"]["host"] = "a"


@pytest.mark.parametrize(
    ("prepare", "arguments", "cause"),
    [
        (stock, "a --drain", "needs the cdbp plugins"),
        (down, "a --back", "does not have a up"),
        (two_nodes, "a --drain", "which also serves b"),
        (bool, "z --drain", "not one of Blazar's hosts"),
        (bool, "a --now --book", "--drain carries out"),
    ],
)
def test_a_refusal_changes_nothing(api, cdbp, prepare, arguments, cause):
    prepare(api)
    status, _, errors = cdbp("maintenance", *arguments.split())
    assert (status, cause in errors, changes(api)) == (2, True, [])


def test_a_window_takes_one_reading_of_blazar(api, cdbp):
    cdbp("db", "sync")
    said = cdbp("maintenance", "c", "--duration", "1h", "--start", "2090-01-01", "--time-limit=0")
    assert said[0] == 0
    assert [api.requests.count(f"/reservation/{each}") for each in ("leases", "os-hosts")] == [1, 1]

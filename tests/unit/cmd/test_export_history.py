import csv
import json
from pathlib import Path

import pytest

from cdbp_nova.cmd.main import main
from cdbp_nova.sources.cloud.client import Cloud
from cdbp_nova.sources.cloud.ledger import read_ledger
from tests.unit.sources.cloud import server
from tests.unit.sources.replies import START, flavors, instances, lease, whole_hosts

api = server.api
LEDGER = "/reservation/usage/history"
COLUMNS = "id,project_id,created,start,end,latest_start,deleted,used,amount,vcpus,memory_mb"


@pytest.fixture(autouse=True)
def cloud(api, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cdbp.conf").write_text(api.config_text())
    root = api.host("a", zone="East")
    api.parts[root]["traits"] = ["CUSTOM_FAST"]
    api.provider("old", root, ["CUSTOM_OLD"], VGPU=1)
    api.provider("new", root, VGPU=1)
    east = {"name": "e", "hosts": ["a"], "metadata": {"availability_zone": "East"}, "uuid": "e"}
    api.lists["/compute/os-aggregates"].append(east)
    api.host("foreign")
    del api.lists["/reservation/os-hosts"][-1]


def row(key, cause=None, **fields):
    return {
        "id": key,
        "lease_id": None if cause else key,
        "project_id": "p",
        "outcome": "refused" if cause else "booked",
        "cause": cause,
        "created": "2020-03-01 09:00",
        "start": "2020-03-02 09:00",
        "end": "2020-03-03 09:00",
        "latest_start": None,
        "deleted": None,
        "used": not cause,
        "amount": 1,
        "whole_host": False,
        "resources": {"VCPU": 8, "MEMORY_MB": 512},
        "traits": [],
        "zone": None,
    } | fields


def keep(api, *rows):
    """A ledger that gives one row a page. Returns the queries that it gets."""
    answer, queries = api.answer, []

    def with_ledger(path, query):
        if path != LEDGER:
            return answer(path, query)
        queries.append(query)
        end = int(query.get("marker", 0)) + 1
        return 200, {"history": rows[end - 1 : end], "next": str(end) if rows[end:] else None}

    api.answer = with_ledger
    return queries


def export(*options):
    return main(["--config-file", "cdbp.conf", "export", "--history", *options])


def exported():
    assert export() == 0
    return {r["id"]: r for r in csv.DictReader(Path("history.csv").read_text().splitlines())}


def simulated(capsys, *options):
    capsys.readouterr()
    assert main(["simulate", "history.csv", "--hosts", "hosts.csv", "--format=json", *options]) == 0
    printed = capsys.readouterr()
    assert not printed.err
    return json.loads(printed.out)


def test_a_refusal_for_lack_of_room_leads_to_a_purchase_and_one_by_a_limit_does_not(api, capsys):
    keep(api, row("got"), row("wanted", "room"), row("greedy", "limit"))
    assert export() == 0

    printed = capsys.readouterr()
    assert printed.out == "history.csv: 2 bookings, 1 refused\nhosts.csv: 2 hosts\n"
    assert "a limit caused them, not the hardware: 1" in printed.err
    assert Path("history.csv").read_text().splitlines() == [
        COLUMNS + ",outcome",
        "got,p,2020-03-01 09:00,2020-03-02 09:00,2020-03-03 09:00,,,true,1,8,512,booked",
        "wanted,p,2020-03-01 09:00,2020-03-02 09:00,2020-03-03 09:00,,,true,1,8,512,refused",
    ]
    Path("shop.csv").write_text("name,vcpus,memory_gb,disk_gb,cost\nbox,8,8,100,900\n")
    outcome = simulated(capsys, "--catalogue", "shop.csv")
    assert (outcome["hosts"], outcome["purchase"]["cost"]) == (1, 900)


def test_the_hosts_are_those_of_a_plain_export(api):
    keep(api, row("got"))
    assert export() == 0
    assert main(["--config-file", "cdbp.conf", "export", "--hosts", "plain.csv"]) == 0

    assert Path("hosts.csv").read_text() == Path("plain.csv").read_text()


def test_every_kind_of_row_reads_back(api, capsys):
    def on(day):
        return {"start": f"2020-04-{day} 09:00", "end": f"2020-04-{day} 19:00"}

    traits = ["CUSTOM_FAST", "!CUSTOM_OLD", "!CUSTOM_SLOW"]
    keep(
        api,
        row("gpu", resources={"VCPU": 1, "DISK_GB": 5, "VGPU": 1}, traits=traits, zone="east"),
        row("whole", whole_host=True, resources={}, zone="nova", project_id="=1+1", **on(10)),
        row("now", created="2020-04-11 09:01", deleted="2020-04-11 10:00", **on(11)),
        row("absent", used=False, latest_start="2020-04-13 09:00", **on(12)),
        row("forever", "room", end="8000-01-01 00:00"),
        row("legion", "room", amount=10**7),
    )
    rows = exported()

    assert "no cloud could serve them: forever and legion" in capsys.readouterr().err
    assert (rows["gpu"]["traits"], rows["gpu"]["zone"]) == ("!CUSTOM_SLOW|CUSTOM_FAST", "East")
    assert (rows["whole"]["project_id"], rows["whole"]["zone"]) == ("'=1+1", "")
    assert (rows["absent"]["used"], rows["now"]["used"]) == ("false", "true")
    outcome = simulated(capsys)
    ends = {each["id"]: each["end"] for each in outcome["started"]}
    assert (ends.keys(), ends["now"]) == (rows.keys(), "2020-04-11 10:00")
    assert not outcome["unread_columns"]


def test_without_a_ledger_it_gives_what_blazar_holds_and_says_what_is_missing(api, capsys):
    ended = lease("1", instances("ended", status="deleted", amount=2), status="TERMINATED")
    api.lists["/reservation/leases"] += [
        ended,
        lease("2", flavors("gpu", {"resources:VGPU": "1", "trait:CUSTOM_FAST": "required"})),
        lease("3", whole_hosts("whole"), start=START + 9000, end=START + 9600),
        lease("4", whole_hosts("window"), name="maintenance a"),
        lease("5", {"id": "ip", "resource_type": "virtual:floatingip"}, {"id": "broken"}),
    ]
    rows = exported()

    errors = capsys.readouterr().err
    assert "Missing are refusals, deleted leases and real use" in errors
    assert errors.count("is left out") == errors.count("broken of lease 5 is left out") == 1
    assert list(rows) == ["ended", "gpu", "whole"]
    assert (rows["ended"]["amount"], rows["ended"]["created"]) == ("2", "2089-12-01 08:00")
    assert (rows["gpu"]["resources:VGPU"], rows["gpu"]["traits"]) == ("1", "CUSTOM_FAST")
    assert len(simulated(capsys)["started"]) == 3


def test_the_history_can_be_piped_and_cut_short(api, capsys):
    queries = keep(api)
    assert export("-o", "-", "--since", "30d") == 0

    assert capsys.readouterr().out == COLUMNS + "\n"
    assert sorted(path.name for path in Path().iterdir()) == ["cdbp.conf", "hosts.csv"]
    assert list(queries[0]) == ["start"]


@pytest.mark.parametrize(
    ("pages", "message"),
    [
        ([(403, {})], "admin role"),
        ([(200, {"history": [], "next": "x"}), (404, {})], "answered 404"),
        ([(200, {"history": [], "next": "x"})] * 2, "the same page twice"),
        ([(200, {"history": [{"id": "a"}], "next": None})], "makes no sense"),
    ],
)
def test_a_ledger_that_fails_is_not_taken_for_none(api, capsys, pages, message):
    api.faults[LEDGER] = iter(pages).__next__
    assert export() == 2

    assert message in capsys.readouterr().err
    assert not Path("history.csv").exists()


def test_each_page_is_asked_for_with_the_same_filters(api):
    queries = keep(api, row("a"), row("b"))
    rows = read_ledger(Cloud(api.conf()), outcome="refused", start=START)

    filters = {"outcome": "refused", "start": "2090-01-01 10:00"}
    assert (len(rows), queries) == (2, [filters, filters | {"marker": "1"}])

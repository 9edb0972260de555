"""`cdbp maintenance` with a lease file. tests/lab books a window in Blazar."""

import csv
import io

import pytest

from tests.unit.planner.site import T0

HEADER = "id,start,end,vcpus,host,whole_host"
HOUR = 3600
# The clock stands at 03:33:20.


def rows(*leases):
    return [
        f"{id_},{T0 + start},{T0 + end},{vcpus},{host}," for id_, start, end, vcpus, host in leases
    ]


@pytest.fixture
def busy(site):
    """A VM runs on a until 04:00, and a lease that has not started is planned there after it."""
    site.hosts("a", "b")
    leases = rows(("runs", 0, 1600, 8, ""), ("next", 1600, 1600 + 2 * HOUR, 8, ""))
    host = site.plan(*leases, header=HEADER)["runs"][0]
    site.boot("vm", host, 8, "runs")
    return leases, host, "ab".strip(host)


def test_the_window_follows_what_runs_and_the_rest_moves(site, busy):
    _, host, other = busy
    assert site.cdbp("maintenance", host, "--duration", "1h")[:2] == (
        0,
        f"{host} can be empty from 2033-05-18 04:00 to 2033-05-18 05:00 UTC.\n"
        "It waits for reservation runs, until 2033-05-18 04:00: it has started.\n"
        f"Reservation next would move from {host} to {other}.\n",
    )
    said = site.cdbp("maintenance", other, "--duration", "90", "--start", "2033-05-18T12:00+02:00")
    assert "from 2033-05-18 10:00 to 2033-05-18 11:30 UTC.\nNothing has to move." in said[1]


def test_the_window_waits_if_nothing_else_has_room(site, busy):
    leases, host, other = busy
    site.plan(*leases, *rows(("held", 1600, 1600 + HOUR, 8, other)), header=HEADER)
    assert site.cdbp("maintenance", host, "--duration", "1h")[1].splitlines() == [
        f"{host} can be empty from 2033-05-18 06:00 to 2033-05-18 07:00 UTC.",
        "It waits for reservation runs, until 2033-05-18 04:00: it has started.",
        "It waits for reservation next, until 2033-05-18 06:00: no other room was found for it.",
        "Nothing has to move.",
    ]


def test_the_window_waits_for_a_vm_outside_any_reservation(site):
    site.plan(*rows(("r", 9000, 9060, 1, "b")), header=HEADER)
    site.boot("vm", "a", 1, end=1600)
    said = site.cdbp("maintenance", "a", "--duration", "1h")[1]
    assert "It waits for instance vm, until 2033-05-18 04:00: it has started." in said


def test_the_printed_row_empties_the_host(site, busy):
    leases, host, other = busy
    (row,) = csv.DictReader(
        io.StringIO(site.cdbp("maintenance", host, "--duration", "1h", "--book")[1])
    )
    added = ",".join(row.get(column, "") for column in HEADER.split(","))
    plan = site.plan(*leases, added, header=HEADER)
    assert (plan[row["id"]], plan["next"], plan["runs"]) == ((host,), (other,), (host,))


@pytest.mark.parametrize(("host", "cause"), [("a", "can never be emptied"), ("z", "no host is")])
def test_a_host_that_has_no_window_is_an_error(site, host, cause):
    site.plan(*rows(("r", 0, 60, 1, "")), header=HEADER)
    site.boot("vm", "a", 1)
    status, _, errors = site.cdbp("maintenance", host, "--duration", "1h")
    assert (status, cause in errors) == (2, True)


def test_no_lack_of_room_is_claimed_where_none_was_sought(site, busy):
    said = site.cdbp("maintenance", busy[1], "--duration", "1h", "--time-limit", "0")[1]
    assert "reservation next, until 2033-05-18 06:00: no move was tried." in said

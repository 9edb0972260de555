"""What the ledger keeps, as ``/v1/usage`` tells it. Most leases are of 2 vCPUs."""

import pytest
from blazar import exceptions
from blazar.manager.exceptions import InvalidDate, NotEnoughHostsAvailable
from oslo_messaging import ExpectedException

from cdbp_nova.blazar.errors import NoRoom
from cdbp_nova.blazar.repository import bookings
from tests.unit.blazar import background
from tests.unit.blazar.site import date, minute, only, vms, whole_host

HOUR, DAY = 60, 1440


def usage(blazar, start=0, end=100 * DAY, project=None):
    return blazar.call(
        "get_usage", query={"start": date(start), "end": date(end)}, project_id=project
    )


def hours(blazar, name="VCPU", project="tenant", **period):
    """Booked, used and refused."""
    rows = [
        r for r in usage(blazar, project=project, **period)["usage"] if r["resource_class"] == name
    ]
    assert {each["project_id"] for each in rows} <= {project}
    kinds = ("booked", "used", "refused")
    return tuple(round(sum(each[f"{kind}_hours"] for each in rows), 1) for kind in kinds)


def history(blazar, **query):
    return blazar.call("get_usage_history", query=query)["history"]


def times(row):
    return [row[name] and minute(row[name]) for name in ("start", "end", "latest_start", "deleted")]


def at(blazar, moment):
    blazar.advance_to(moment)
    blazar.recover()


def refuse(blazar, *reservations, **terms):
    with pytest.raises(NotEnoughHostsAvailable):
        blazar.book(*reservations, **terms)


@pytest.fixture
def full(queue):
    """Another project's lease has the one host for ten days."""
    with queue.acting_as("other"):
        return queue.book(vms(8), start=0, end=10 * DAY)


def test_hours_are_those_booked_and_used_and_outlive_the_lease(queue):
    lease = queue.book(vms(2, amount=3), start=HOUR, end=11 * HOUR)
    assert hours(queue) == (60, 0, 0)
    at(queue, HOUR)
    assert usage(queue)["leases"] == {"accepted": 1, "refused": 0, "waiting": 0, "unused": 1}
    at(queue, 2 * HOUR)
    first, _ = queue.boot(lease), queue.boot(lease)
    queue.recover()
    at(queue, 4 * HOUR)
    assert (hours(queue), usage(queue)["leases"]["unused"]) == ((60, 8, 0), 0)
    queue.nova.remove_server(first)
    queue.recover()
    at(queue, 5 * HOUR)
    queue.delete(lease)
    at(queue, 20 * HOUR)
    assert hours(queue) == (24, 10, 0)
    assert hours(queue, start=3 * HOUR, end=4 * HOUR + 30) == (9, 5, 0)
    assert hours(queue, project="other") == (0, 0, 0)
    (row,) = history(queue)
    assert (times(row), row["used"], row["amount"]) == ([HOUR, 11 * HOUR, None, 5 * HOUR], True, 3)
    assert row["resources"] == {"VCPU": 2, "MEMORY_MB": 1024, "DISK_GB": 1}


def test_a_change_leaves_the_past_as_it_was(queue):
    lease = queue.book(vms(2, amount=3), start=0, end=4 * HOUR)
    at(queue, 0)
    at(queue, 2 * HOUR)
    queue.update(lease, {"id": only(lease), "amount": 1}, end=6 * HOUR)
    assert hours(queue) == (12 + 8, 0, 0)
    at(queue, 6 * HOUR)
    (row,) = history(queue)
    assert (times(row), row["used"], row["amount"]) == ([0, 6 * HOUR, None, None], False, 3)
    assert [(minute(c["at"]), c["amount"]) for c in row["changes"]] == [(0, 3), (2 * HOUR, 1)]


def test_a_lease_that_is_moved_or_cancelled_before_its_start_leaves_no_hours_there(queue):
    lease = queue.book(vms(2), start=HOUR, end=2 * HOUR)
    queue.update(lease, start=DAY, end=DAY + 2 * HOUR)
    assert (hours(queue, end=DAY), hours(queue)) == ((0, 0, 0), (4, 0, 0))
    at(queue, 30)
    queue.delete(lease)
    assert hours(queue) == (0, 0, 0)
    assert times(history(queue)[0]) == [DAY, DAY + 2 * HOUR, None, 30]


def test_a_long_lease_counts_in_a_period_long_after_its_start(queue):
    queue.book(whole_host(), start=0, end=4000 * DAY)
    assert hours(queue, "hosts", start=3000 * DAY, end=3001 * DAY) == (24, 0, 0)


def test_absurd_requests_spoil_no_answer(queue):
    for name, most in (("one", 2**31 - 1), ("two", 2**31 - 2)):
        refuse(queue, vms(1, amount=most), start=0, end=40_000 * DAY, name=name)
    assert hours(queue, end=40_000 * DAY)[2] == pytest.approx(2**32 * 40_000 * 24)


def test_a_whole_host_is_used_while_it_has_any_vm(queue):
    lease = queue.book(whole_host(), start=0, end=2 * HOUR)
    at(queue, 0)
    at(queue, HOUR)
    queue.boot(lease), queue.boot(lease)
    queue.recover()
    at(queue, 3 * HOUR)
    assert hours(queue, "hosts") == (2, 1, 0)
    assert (history(queue)[0]["whole_host"], history(queue)[0]["resources"]) == (True, {})


def test_a_reclaimed_lease_was_not_given_back(queue):
    queue.set("cdbp_blazar", reclaim_after=HOUR)
    lease = queue.book(vms(2), start=0, end=DAY)
    for moment in (0, 30, 30, 61, 62):
        at(queue, moment)
    assert queue.status(lease) == "TERMINATED"
    assert hours(queue) == (2, 0, 0)
    (row,) = history(queue)
    assert (times(row), row["used"]) == ([0, DAY, None, None], False)


def test_repeats_of_a_refusal_count_once(queue, full):
    for moment in (0, 10, 20):
        at(queue, moment)
        refuse(queue, vms(2, amount=2), start=moment, end=moment + HOUR, name=f"try {moment}")
    refuse(queue, vms(2), start=20, end=20 + HOUR, name="try 0")
    refuse(queue, vms(2, amount=2), start=DAY, end=DAY + HOUR, name="try 0")
    assert (hours(queue), usage(queue)["leases"]["refused"]) == ((0, 0, 4), 1)
    refuse(queue, vms(2, amount=3), start=20, end=20 + HOUR, name="try 0")
    assert (hours(queue), usage(queue)["leases"]["refused"]) == ((0, 0, 6), 1)


def test_other_requests_count_each(queue, full):
    refuse(queue, vms(2), vms(1), start=0, end=HOUR)
    refuse(queue, vms(4), start=0, end=HOUR)
    refuse(queue, vms(2), start=DAY, end=DAY + HOUR, name="another")
    with queue.acting_as("third"):
        refuse(queue, vms(2), start=0, end=HOUR)
    assert (hours(queue), hours(queue, project="third")) == ((0, 0, 9), (0, 0, 2))
    assert usage(queue, project="tenant")["leases"]["refused"] == 3
    assert {(row["cause"], row["lease_id"]) for row in history(queue, outcome="refused")} == {
        ("room", None)
    }


@pytest.mark.parametrize(
    ("amount", "start", "end", "name", "left"),
    [
        (3, 0, HOUR, "other name", 0),
        (3, 20 * DAY, 20 * DAY + HOUR, "lease", 0),
        (1, 0, HOUR, "lease", 4),
        (3, 0, 10, "lease", 6),
        (3, 20 * DAY, 20 * DAY + HOUR, "other name", 6),
    ],
)
def test_what_the_project_then_gets_is_not_refused(queue, full, amount, start, end, name, left):
    refuse(queue, vms(2, amount=3), start=0, end=HOUR)
    queue.delete(full)
    queue.book(vms(2, amount=amount), start=start, end=end, name=name)
    assert hours(queue)[2] == left


def test_a_refused_extension_counts_only_what_it_adds(queue):
    lease, other = queue.book(vms(8), start=0, end=HOUR), queue.book(vms(7), start=HOUR, end=DAY)
    with pytest.raises(NotEnoughHostsAvailable):
        queue.update(lease, end=3 * HOUR)
    assert hours(queue)[2] == 16
    queue.delete(other)
    queue.update(lease, end=3 * HOUR)
    assert hours(queue) == (24, 0, 0)


def test_an_entry_is_refused_only_when_it_lapses(queue, full):
    queue.enqueue(vms(2), start=0, end=HOUR, latest=2 * HOUR)
    assert (hours(queue), usage(queue)["leases"]["waiting"]) == ((0, 0, 0), 1)
    at(queue, 3 * HOUR)
    assert (hours(queue), usage(queue)["leases"]["waiting"]) == ((0, 0, 2), 0)
    (row,) = history(queue, outcome="refused")
    assert (times(row), minute(row["created"])) == ([0, HOUR, 2 * HOUR, None], 0)


def test_an_entry_keeps_the_window_that_it_asked_for_and_its_hours_move_with_it(queue, full):
    refuse(queue, vms(2), start=DAY, end=DAY + HOUR, name="entry")
    queue.enqueue(vms(2), start=DAY, end=DAY + HOUR, latest=20 * DAY)
    assert (hours(queue, end=10 * DAY), hours(queue)) == ((0, 0, 0), (2, 0, 0))
    queue.delete(full)
    assert hours(queue, end=2 * DAY) == hours(queue) == (2, 0, 0)
    (row,) = (each for each in history(queue) if each["project_id"] == "tenant")
    assert times(row) == [DAY, DAY + HOUR, 20 * DAY, None]


def test_each_date_of_a_refused_series_counts_once(queue, full):
    series = {"start": 7 * DAY, "end": 7 * DAY + HOUR, "repeat": "FREQ=DAILY;COUNT=5"}
    refuse(queue, vms(2), start=7 * DAY, end=7 * DAY + HOUR, name="entry")
    for _ in range(2):
        with pytest.raises(NoRoom):
            queue.enqueue(vms(2), **series)
    assert hours(queue) == (0, 0, 6)
    queue.delete(full)
    queue.enqueue(vms(2), **series)
    assert hours(queue) == (10, 0, 0)


def test_maintenance_is_no_demand_but_a_tenants_name_makes_none(queue):
    with queue.acting_as("admin"):
        queue.book(whole_host(), start=0, end=HOUR, name="Maintenance")
        refuse(queue, whole_host(), start=0, end=HOUR, name="maintenance 2")
    queue.book(whole_host(), start=HOUR, end=2 * HOUR, name="maintenance")
    at(queue, 0)
    assert [each["project_id"] for each in (*usage(queue)["usage"], *history(queue))] == [
        "tenant"
    ] * 2


def test_it_catches_up_with_what_the_stock_plugins_did(queue):
    gone, moved = (queue.book(vms(2), start=HOUR, end=2 * HOUR) for _ in range(2))
    queue.use_plugins("stock")
    queue.delete(gone)
    queue.update(moved, end=3 * HOUR)
    queue.book(vms(1), start=HOUR, end=2 * HOUR)
    queue.use_plugins("cdbp")
    at(queue, 1)
    assert hours(queue) == (5, 0, 0)


def test_leases_from_before_the_ledger_are_history_with_no_hours_before_it(blazar):
    blazar.add_hosts(a=8)
    blazar.book(vms(2), start=0, end=HOUR), blazar.book(vms(1), start=0, end=5 * HOUR)
    for moment in (0, HOUR, 2 * HOUR):
        at(blazar, moment)
    with pytest.raises(exceptions.NotFound, match="cdbp db sync --blazar"):
        usage(blazar)
    background.make_tables()
    blazar.recover()
    assert hours(blazar) == (3, 0, 0)
    assert [(row["used"], row["deleted"]) for row in history(blazar)] == [(True, None)] * 2


def test_the_queue_goes_on_until_the_ledgers_tables_are_made(blazar):
    blazar.add_hosts(a=8)
    background.make_tables("0001")
    entry = blazar.enqueue(vms(2), start=HOUR, end=2 * HOUR)
    with pytest.raises(exceptions.NotFound, match="no ledger") as raised:
        usage(blazar)
    assert isinstance(raised.value, ExpectedException), "or the manager logs a traceback"
    background.make_tables()
    blazar.recover()
    assert (blazar.state(entry), hours(blazar)) == (("PROMISED", HOUR), (2, 0, 0))


def test_a_ledger_that_fails_stops_no_lease_and_is_mended(queue, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(bookings, "write", lambda _: 1 / 0)
        queue.book(vms(8), start=HOUR, end=2 * HOUR)
        refuse(queue, vms(8), start=HOUR, end=2 * HOUR)
    assert hours(queue) == (0, 0, 0)
    queue.recover()
    assert hours(queue) == (8, 0, 0)


def test_what_is_past_the_retention_goes_and_does_not_come_back(queue):
    queue.book(vms(8), start=0, end=HOUR), queue.book(vms(1), start=HOUR, end=900 * DAY)
    refuse(queue, vms(2), start=0, end=HOUR)
    for moment in (0, HOUR, 799 * DAY):
        at(queue, moment)
    assert len(history(queue)) == 3
    at(queue, 801 * DAY), queue.recover()
    assert [row["resources"]["VCPU"] for row in history(queue)] == [1]
    assert hours(queue, end=HOUR) == (0, 0, 0)


def test_the_history_comes_in_pages(queue):
    made = {only(queue.book(vms(1))) for _ in range(5)}
    query, seen = {"limit": "2"}, []
    while query.get("marker", True):
        page = queue.call("get_usage_history", query=query)
        seen, query["marker"] = seen + [row["id"] for row in page["history"]], page["next"]
    assert sorted(seen) == sorted(made)


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"start": "soon"}, "soon"),
        ({"start": "2040-01-02", "end": "2040-01-01"}, "later than start"),
        ({"project_id": "other"}, "no parameter project_id"),
    ],
)
def test_a_bad_question_names_its_fault(queue, query, words):
    with pytest.raises((exceptions.InvalidInput, InvalidDate), match=words):
        queue.call("get_usage", query=query, project_id="tenant")

"""Promises, the waiting list, moving up and making way."""

import itertools
import threading

import pytest
import sqlalchemy as sa
from blazar import exceptions
from blazar.enforcement.exceptions import ExternalServiceFilterException
from blazar.enforcement.filters.external_service_filter import ExternalServiceFilter
from blazar.manager.exceptions import NotEnoughHostsAvailable

from cdbp_nova.blazar.errors import NoRoom
from cdbp_nova.blazar.repository import tables
from tests.unit.blazar import background, mishaps, site
from tests.unit.blazar.site import addresses, date, flavored, vms, whole_host

DAYS = 24 * 60


def events(notified, kind="lease.queue"):
    return [
        (event.rpartition(".")[2], payload["name"]) for event, payload in notified if kind in event
    ]


def listed(blazar, project=None):
    return blazar.call("list_queue_entries", project_id=project)


def test_until_the_tables_are_made_leases_work_and_the_routes_say_what_to_run(blazar):
    blazar.add_hosts(a=8)
    blazar.set("cdbp_blazar", reclaim_after=1)
    lease = blazar.book(vms(8))
    with blazar.refusal(exceptions.NotFound) as refusal:
        blazar.enqueue(vms(8), latest=100)
    refusal.match("cdbp db sync --blazar")
    blazar.update(lease, end=30)
    for minute in (10, 15, 20):
        blazar.advance_to(minute)
        blazar.recover()
    assert blazar.status(lease) == "ACTIVE"
    background.make_tables()
    assert blazar.state(blazar.enqueue(vms(8), start=20, end=25, latest=100)) == ("PROMISED", 30)


def test_the_migration_makes_the_tables_that_the_code_uses_and_can_be_repeated(queue):
    entry = queue.enqueue(vms(8))
    background.make_tables()
    assert queue.entry(entry) == entry
    for name, table in tables.METADATA.tables.items():
        made = {column["name"] for column in sa.inspect(site.engine()).get_columns(name)}
        assert made == set(table.columns.keys())


@pytest.mark.parametrize("kind", ["vms", "flavor", "host"])
def test_an_entry_is_promised_the_earliest_start_and_moves_up_into_freed_room(
    queue, notified, kind
):
    asked = {"vms": vms(8), "flavor": flavored(queue.nova.add_flavor(8)), "host": whole_host()}[
        kind
    ]
    queue.set("manager", minutes_before_end_lease=2)
    first, _ = queue.book(vms(1), start=10, end=100), queue.book(vms(1), start=105, end=200)
    entry = queue.enqueue(asked, start=10, end=20, latest=500, notice=0)
    assert (queue.state(entry), entry["latest_start"]) == (("PROMISED", 200), date(500))
    queue.update(first, end=50)
    assert queue.state(entry) == ("PROMISED", 50)
    times = {e["event_type"]: site.minute(str(e["time"])) for e in queue.lease_of(entry)["events"]}
    assert times == {"start_lease": 50, "before_end_lease": 58, "end_lease": 60}
    queue.delete(first)
    queue.advance_to(10)
    assert queue.state(entry) == ("STARTED", 10)
    queue.boot(queue.lease_of(entry))
    assert events(notified) == [("promised", "entry"), ("moved", "entry"), ("moved", "entry")]


def test_a_start_moves_neither_within_the_notice_nor_to_a_time_nearer_than_that(queue):
    first = queue.book(vms(8), start=0, end=100)
    entry = queue.enqueue(vms(8), start=0, end=10, latest=500)
    assert (entry["notice"], queue.state(entry)) == (60, ("PROMISED", 100))
    queue.advance_to(20)
    queue.delete(first)
    assert queue.state(entry) == ("PROMISED", 81)
    queue.advance_to(22)
    with queue.refusal(NotEnoughHostsAvailable):
        queue.book(vms(8), start=80, end=90)
    at_once = queue.enqueue(vms(8), start=22, end=30, latest=500)
    assert queue.state(at_once) == ("PROMISED", 22)


def test_an_entry_waits_until_room_comes_free_or_lapses(queue, notified):
    first = queue.book(vms(8), start=0, end=100)
    early = queue.enqueue(vms(8), start=0, end=10, latest=5, notice=0, name="early")
    late = queue.enqueue(vms(8), start=0, end=10, latest=50, notice=0, name="late")
    assert (queue.state(late), late["lease_id"]) == (("WAITING", None), None)
    queue.advance_to(6)
    assert queue.state(early) == ("LAPSED", None)
    queue.recover()
    queue.delete(first)
    assert (queue.state(early), queue.state(late)) == (("LAPSED", None), ("PROMISED", 6))
    assert "No room" in queue.entry(early)["reason"]
    assert events(notified) == [("lapsed", "early"), ("promised", "late")]


def test_entries_make_way_for_a_booking_and_an_extension_but_never_beyond_their_windows(queue):
    running = queue.book(vms(8), start=0, end=10)
    loose = queue.enqueue(vms(8), start=10, end=20, latest=60, notice=0)
    tight = queue.enqueue(vms(8), start=20, end=30, latest=30, notice=0)
    queue.advance_to(0)
    queue.update(running, end=15)
    assert [queue.state(each)[1] for each in (loose, tight)] == [30, 20]
    with queue.acting_as("other"):
        queue.book(vms(8), start=15, end=30)
        assert [queue.state(each)[1] for each in (loose, tight)] == [40, 30]
        with queue.refusal(NotEnoughHostsAvailable):
            queue.book(vms(8), start=30, end=35)
        with queue.refusal(NotEnoughHostsAvailable):
            queue.book(vms(8), start=40, end=61)


def test_dates_that_the_tenant_has_set_are_never_moved(queue):
    first = queue.book(vms(8), start=0, end=100)
    entry = queue.enqueue(vms(8), start=0, end=10, latest=500, notice=0)
    queue.update(queue.lease_of(entry), start=100, end=110)
    queue.delete(first)
    assert (queue.state(entry), queue.entry(entry)["latest_start"]) == (
        ("PROMISED", 100),
        date(100),
    )
    with queue.refusal(NotEnoughHostsAvailable):
        queue.book(vms(8), start=100, end=110)


def test_with_the_stock_plugins_a_promise_stands_and_dates_set_meanwhile_stay(queue):
    first = queue.book(vms(8), start=0, end=100)
    entry = queue.enqueue(vms(8), start=0, end=10, latest=500, notice=0)
    lease = queue.lease_of(entry)
    queue.use_plugins("stock")
    queue.update(lease, start=200, end=210)
    queue.delete(first)
    queue.use_plugins("cdbp")
    queue.recover()
    assert queue.state(entry) == ("PROMISED", 200)


def test_deleting_either_the_entry_or_its_lease_deletes_both(queue):
    before = queue.everything()
    one, two, waiting = (queue.enqueue(vms(4), name=name) for name in "abc")
    queue.call("delete_queue_entry", entry_id=waiting["id"])
    queue.delete(queue.lease_of(one))
    queue.call("delete_queue_entry", entry_id=two["id"])
    assert (listed(queue), queue.everything()) == ([], before)


@pytest.mark.parametrize("modest_is_first", [True, False])
def test_freed_room_goes_to_the_project_that_has_lately_had_least(queue, modest_is_first):
    with queue.acting_as("greedy"):
        past = queue.book(vms(8), start=0, end=9 * DAYS)
    for minute in (0, 60):
        queue.advance_to(minute)
        queue.recover()
    queue.delete(past)
    blocker, entries = queue.book(vms(8), start=60, end=9 * DAYS), {}
    for project in ["modest", "greedy"][:: 1 if modest_is_first else -1]:
        with queue.acting_as(project):
            entries[project] = queue.enqueue(
                vms(8), start=61, end=5 * DAYS, latest=2 * DAYS, notice=0
            )
    queue.delete(blocker)
    assert {p: queue.state(e)[0] for p, e in entries.items()} == {
        "modest": "PROMISED",
        "greedy": "WAITING",
    }
    assert [each["project_id"] for each in listed(queue, "greedy")] == ["greedy"]


def test_freed_room_goes_to_a_degraded_lease_before_any_entry(queue):
    queue.add_hosts(b=8)
    hurt, other = (queue.book_on(host, vms(8), start=0, end=100) for host in "ab")
    queue.advance_to(0)
    queue.fail("a")
    entry = queue.enqueue(vms(8), start=1, end=10, latest=50, notice=0)
    queue.delete(other)
    assert (queue.hosts(hurt), queue.state(entry)[0]) == ({"b": 1}, "WAITING")


def test_a_repack_gives_an_earlier_start(queue):
    queue.add_hosts(b=8)
    for host in "ab":
        queue.book_on(host, vms(4))
    assert queue.state(queue.enqueue(vms(8), latest=100)) == ("PROMISED", 10)


def test_enforcement_is_asked_of_a_promise_and_of_a_move_and_may_refuse_either(queue, monkeypatch):
    heard, refusing = queue.use_enforcement_service(monkeypatch), set()
    post = ExternalServiceFilter._post

    def judge(self, url, body):
        if url.rpartition("/")[2] in refusing:
            raise ExternalServiceFilterException("over budget")
        post(self, url, body)

    monkeypatch.setattr(ExternalServiceFilter, "_post", judge)
    first = queue.book(vms(8), start=0, end=100)
    entry = queue.enqueue(vms(8), start=0, end=10, latest=500, notice=0)
    waiting = queue.enqueue(vms(8), start=0, end=10, latest=50, notice=0)
    assert [route for route, *_ in heard] == ["check-create"] * 2
    refusing |= {"check-create", "check-update"}
    with queue.refusal(ExternalServiceFilterException):
        queue.enqueue(vms(8), start=200, end=210)
    queue.delete(first)
    assert (queue.state(entry), queue.state(waiting)) == (("PROMISED", 100), ("WAITING", None))
    assert "over budget" in queue.entry(waiting)["reason"] and len(listed(queue)) == 2
    refusing.clear()
    queue.advance_to(6)
    queue.recover()
    assert sorted(queue.state(each)[1] for each in (entry, waiting)) == [6, 16]
    refusing.add("check-update")
    with queue.refusal(NotEnoughHostsAvailable):
        queue.book(vms(8), start=16, end=20)


@pytest.mark.parametrize("cause", ["trust", "flavor"])
def test_an_entry_that_can_no_longer_be_booked_lapses_and_says_why(queue, cause):
    first, flavor = queue.book(vms(8), start=0, end=100), queue.nova.add_flavor(8)
    with queue.acting_as("other"):
        entry = queue.enqueue(flavored(flavor), start=0, end=10, latest=50, notice=0)
    behind = queue.enqueue(vms(8), start=0, end=60, latest=55, notice=0)
    if cause == "trust":
        queue.cloud.keystone.dead_trusts.add("trust-other")
    else:
        del queue.nova.flavors[flavor]
    queue.delete(first)
    assert queue.state(entry)[0] == "LAPSED" and cause in queue.entry(entry)["reason"]
    assert queue.state(behind) == ("PROMISED", 0)


def test_an_entry_with_a_floating_ip_waits_for_one_and_then_keeps_its_dates(queue):
    queue.add_addresses("192.0.2.1")
    holder = queue.book(addresses(), start=0, end=100)
    entry = queue.enqueue(vms(8), addresses(), latest=50, notice=0)
    assert queue.state(entry)[0] == "WAITING"
    queue.delete(holder)
    assert (queue.state(entry), queue.addresses(queue.lease_of(entry))) == (
        ("PROMISED", 10),
        ["192.0.2.1"],
    )
    with queue.refusal(NotEnoughHostsAvailable):
        queue.book(vms(8))


def test_only_so_many_entries_of_a_project_wait_but_one_that_fits_is_never_refused(queue):
    queue.set("cdbp_blazar", max_waiting_entries=1)
    queue.book(vms(8))
    queue.enqueue(vms(8))
    with queue.refusal(exceptions.InvalidInput) as refusal:
        queue.enqueue(vms(8))
    refusal.match("at most 1 entries")
    assert queue.enqueue(vms(8), latest=30)["status"] == "PROMISED"
    with queue.acting_as("other"):
        assert queue.enqueue(vms(8))["status"] == "WAITING"
    with queue.refusal(NoRoom) as refusal:
        queue.enqueue(vms(8, 2), latest=1000)
    refusal.match("room for only 1 of these 2 VMs")
    assert len(listed(queue)) == 3


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"latest_start": date(9)}, "latest_start must not be before"),
        ({"latest_start": "soon"}, "soon"),
        ({"latest_start": 5}, "5"),
        ({"latest_start": date(400 * DAYS)}, "366 days"),
        ({"latest_start": date(30), "within": 5}, "not both"),
        ({"start_date": date(-1)}, "past"),
        ({"end_date": date(10)}, "end_date must be later"),
        ({"end_date": None}, "end_date"),
        ({"before_end_date": date(25)}, "before_end_date"),
        ({"notice": -1}, "notice"),
        ({"notice": "an hour"}, "notice"),
        ({"lastest_start": date(30)}, "lastest_start"),
        ({"project_id": "other"}, "project_id"),
        ({"reservations": []}, "needs a reservation"),
        ({"reservations": [vms(0)]}, "vcpus"),
        ({"reservations": [{"resource_type": "yacht"}]}, "yacht"),
        ({"repeat": "FREQ=WEEKLY"}, "COUNT or UNTIL"),
        ({"repeat": "FREQ=DAILY;COUNT=54"}, "more than 53"),
        ({"timezone": "Mars/Olympus"}, "Mars/Olympus"),
        ({"server": {"user_data": "x" * 2**18}}, "256 KB"),
    ],
)
def test_a_bad_entry_gets_400_with_the_cause(queue, values, cause):
    good = {"name": "n", "trust_id": "trust-tenant", "reservations": [vms(1)]}
    good |= {"start_date": date(10), "end_date": date(20)}
    with queue.refusal(exceptions.BlazarException) as refusal:
        queue.call("create_queue_entry", values=good | values)
    assert (refusal.value.code, listed(queue)) == (400, []) and cause in str(refusal.value)


@pytest.mark.parametrize("step", range(1, 5))
def test_an_entry_for_now_is_promised_although_the_minute_turns_meanwhile(queue, step):
    with mishaps.at_step(queue, step, lambda: queue.advance_to(1, events=False)) as struck:
        entry = queue.enqueue(vms(8), start=0, end=10)
    assert struck and entry["status"] == "PROMISED"
    assert entry["start_date"] <= entry["latest_start"] <= date(1)


def test_an_enforcement_service_that_hangs_keeps_one_entry_in_place_and_no_other(
    queue, monkeypatch
):
    queue.use_enforcement_service(monkeypatch)
    first = queue.book(vms(8), start=0, end=100)
    stuck, free = (queue.enqueue(vms(4), start=0, end=10, latest=n, notice=0) for n in (200, 300))
    answer, asked = threading.Event(), itertools.count()
    monkeypatch.setattr(
        ExternalServiceFilter, "check_update", lambda *_: next(asked) or answer.wait()
    )
    queue.set("cdbp_blazar", call_timeout=1)
    queue.delete(first)
    answer.set()
    assert [queue.state(each)[1] for each in (stuck, free)] == [100, 0]


def test_a_series_is_booked_whole_or_not_at_all(queue):
    blockers = [queue.book(vms(1), start=n * DAYS, end=n * DAYS + 15) for n in (1, 3)]
    with queue.refusal(NoRoom) as refusal:
        queue.enqueue(vms(8), repeat="FREQ=DAILY;COUNT=5")
    refusal.match(f"at {date(DAYS + 10)}, {date(3 * DAYS + 10)} \\(UTC")
    assert listed(queue) == []
    first = queue.enqueue(vms(8), latest=15, repeat="FREQ=DAILY;COUNT=5")
    series = listed(queue)
    assert series[0] == first and {each["series_id"] for each in series} == {first["series_id"]}
    assert [queue.state(each)[1] % DAYS for each in series] == [10, 15, 10, 15, 10]
    queue.delete(blockers[0])
    assert queue.state(series[1]) == ("PROMISED", DAYS + 10)


def settle(blazar):
    for _ in range(2):
        blazar.advance_to(blazar.minute + 2, events=False)
        blazar.recover()


@pytest.mark.parametrize("mishap", ["kill", "failed call"])
def test_whatever_befalls_a_series_it_is_whole_or_gone(queue, mishap):
    outcomes, before = set(), queue.everything()
    for step in itertools.count(1, 3):
        befalling = (
            mishaps.killed_at(queue, step)
            if mishap == "kill"
            else mishaps.at_step(queue, step, lambda: 503)
        )
        with befalling as struck:
            try:
                queue.enqueue(vms(8), start=1000, end=1010, repeat="FREQ=DAILY;COUNT=2")
            except Exception:
                assert struck
        settle(queue)
        entries, leases = listed(queue), queue.call("list_leases")
        assert sorted(each["lease_id"] for each in entries) == sorted(each["id"] for each in leases)
        outcomes.add(len(entries))
        for lease in leases:
            queue.delete(lease)
        assert queue.everything() == before
        if not struck:
            break
    assert outcomes == {0, 2}


@pytest.mark.parametrize("mishap", ["kill", "other manager"])
def test_a_waiting_entry_gets_one_lease_whatever_happens_meanwhile(queue, notified, mishap):
    other, _ = queue.manager, queue.use_plugins("cdbp")

    def meanwhile():
        assert not mishaps.on_another_thread(lambda: background.run_timers(other))

    for step in itertools.count(1, 2):
        notified.clear()
        first = queue.book(vms(8), start=1000, end=2000)
        entry = queue.enqueue(vms(4), start=1000, end=1010, latest=1500)
        background.delete_without_a_round(queue.manager, first)
        befalling = (
            mishaps.killed_at(queue, step)
            if mishap == "kill"
            else mishaps.at_step(queue, step, meanwhile)
        )
        with befalling as struck:
            queue.recover()
        settle(queue)
        (lease,) = queue.call("list_leases")
        assert (queue.state(entry), queue.entry(entry)["lease_id"]) == (
            ("PROMISED", 1000),
            lease["id"],
        )
        assert set(events(notified)) == {("promised", "entry")}
        queue.delete(lease)
        if not struck:
            break
    assert step > 8

"""Several scheduler workers, and several threads in each."""

import collections
import concurrent.futures
import threading
import types
import uuid

import pytest
import sqlalchemy
from nova.scheduler.manager import SchedulerManager

from tests.functional.site import hint, reservation


def all_at_once(site, specs, managers):
    barrier = threading.Barrier(len(specs))

    def select(index):
        barrier.wait()
        return site.select(specs[index], managers[index % len(managers)])

    with concurrent.futures.ThreadPoolExecutor(len(specs)) as pool:
        return [hosts and hosts[0] for hosts in pool.map(select, range(len(specs)))]


@pytest.fixture
def two_workers(site, cloud):
    return [cloud.scheduler.manager, SchedulerManager()]


def test_one_of_two_workers_gets_the_last_slot(site, two_workers):
    names = [f"r{number}" for number in range(8)]
    site.publish(*(reservation(name, 1, "cmp2") for name in names))
    for name in names:
        hosts = all_at_once(site, [site.spec(1, hint(name)) for _ in range(2)], two_workers)
        assert collections.Counter(hosts) == {"cmp2": 1, None: 1}


def test_racing_unreserved_vms_take_the_spare_room_and_no_more(site, two_workers):
    site.publish(reservation("r", 8, "cmp1 cmp4"), reservation("s", 6, "cmp2 cmp3"))
    hosts = all_at_once(site, [site.spec(1) for _ in range(8)], two_workers)
    assert collections.Counter(hosts) == {"cmp2": 2, "cmp3": 2, None: 4}


def test_parallel_requests_through_one_filter_do_not_mix(site, cloud):
    homes = ["cmp1", "cmp2", "cmp3", "cmp4"] * 2
    site.publish(*(reservation(f"r{n}", 2, host) for n, host in enumerate(homes)))
    specs = [site.spec(2, hint(f"r{n}")) for n in range(len(homes) + 1)]
    assert all_at_once(site, specs, [cloud.scheduler.manager]) == [*homes, None]


def test_a_vm_that_is_scheduled_twice_holds_one_slot(site, two_workers):
    site.publish(reservation("r", 2, "cmp2"))
    first, again = site.spec(2, hint("r")), site.spec(2, hint("r"))
    again.instance_uuid = first.instance_uuid
    assert site.select(first, two_workers[0]) == ["cmp2"]
    two_workers[0]._cleanup_allocations(first.obj_context, [first.instance_uuid])
    assert site.select(again, two_workers[1]) == ["cmp2"]
    assert site.claims() == {(first.instance_uuid, "cmp2")}


def test_a_worker_sees_a_new_plan_at_once(site):
    for name, host in [("r", "cmp2"), ("s", "cmp3")]:
        site.publish(reservation(name, 2, host))
        assert site.select(site.spec(2, hint(name))) == [host]


@pytest.fixture
def statements(site):
    """What is sent to the store from now on."""
    sent = []

    def note(connection, cursor, statement, *_):
        if connection.engine.url.database == str(site.file):
            sent.append(statement)

    sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", note)
    yield sent
    sqlalchemy.event.remove(sqlalchemy.Engine, "before_cursor_execute", note)


def test_nothing_is_opened_before_nova_forks_and_nothing_is_shared_after(
    site, statements, monkeypatch
):
    def sweepers():
        return {thread for thread in threading.enumerate() if thread.name == "cdbp-sweep"}

    before = sweepers()
    SchedulerManager()
    assert (statements, sweepers() - before) == ([], set())
    parents = site.worker
    # For our module alone: oslo.db would drop the connection that holds an in-memory database.
    monkeypatch.setattr("cdbp_nova.scheduler.worker.os", types.SimpleNamespace(getpid=lambda: -1))
    assert site.worker is not parents


def test_a_thousand_vms_in_one_request_cost_five_statements_each(site, cloud, statements):
    slots = {"cmp1": 400, "cmp2": 300, "cmp3": 200, "cmp4": 100}
    site.publish(reservation("r", 1, " ".join(collections.Counter(slots).elements())))
    site.worker.sweep()
    statements.clear()
    spec, uuids = site.spec(1, hint("r"), count=1000), [str(uuid.uuid4()) for _ in range(1000)]
    # Without allocation candidates Nova runs its loop but not Placement, which would take minutes.
    selections = cloud.scheduler.manager._schedule(spec.obj_context, spec, uuids, None, None)
    assert collections.Counter(selection[0].service_host for selection in selections) == slots
    # Begin, lock, read the head, try an update, insert.
    assert len(statements) <= 5 * 1000 + 2

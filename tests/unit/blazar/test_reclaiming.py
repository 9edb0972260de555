"""Taking back what is unused, and giving back part of a running lease. Neither costs a VM."""

import functools
import itertools

import pytest
from blazar.manager.exceptions import CantUpdateParameter, NotEnoughHostsAvailable

from cdbp_nova.blazar.errors import ServiceBusy
from tests.unit.blazar import background, mishaps, site
from tests.unit.blazar.site import addresses, flavored, only, vms, whole_host

KINDS = pytest.mark.parametrize("asked", [vms(8), whole_host()], ids=["vms", "host"])


@pytest.fixture
def reclaiming(queue):
    queue.set("cdbp_blazar", reclaim_after=20)
    return queue


def run_until(blazar, *minutes):
    for minute in minutes:
        blazar.advance_to(minute)
        blazar.recover()


def told(notified):
    return [event.rpartition(".")[2] for event, _ in notified if "reclaim" in event]


def try_to_boot(blazar, lease, booted):
    """Adds the id of a VM that runs to the list."""
    try:
        booted.append(blazar.boot(lease))
    except Exception:
        for key in [k for k, each in blazar.nova.servers.items() if each["status"] == "ERROR"]:
            blazar.nova.remove_server(key)


@KINDS
def test_an_unused_lease_is_warned_halfway_and_its_room_goes_to_the_queue(
    reclaiming, notified, asked
):
    lease = reclaiming.book(asked, start=0, end=1000)
    with reclaiming.acting_as("other"):
        entry = reclaiming.enqueue(vms(8), start=0, end=30, latest=100, notice=0)
    run_until(reclaiming, 0, 9)
    assert told(notified) == []
    run_until(reclaiming, 10, 19)
    assert (told(notified), reclaiming.status(lease)) == (["warning"], "ACTIVE")
    run_until(reclaiming, 20)
    assert (told(notified), reclaiming.status(lease)) == (["warning", "done"], "TERMINATED")
    assert site.minute(str(reclaiming.read(lease)["end_date"])) == 20
    assert reclaiming.state(entry) == ("PROMISED", 20)


@pytest.mark.parametrize(
    "case", ["off", "exempt", "maintenance", "degraded", "address in use", "addresses alone"]
)
def test_what_is_spared(reclaiming, notified, case):
    reclaiming.add_addresses("192.0.2.1")
    asked = {"address in use": [whole_host(), addresses()], "addresses alone": [addresses()]}
    name = "Maintenance of a" if case == "maintenance" else "lease"
    lease = reclaiming.book(*asked.get(case, [whole_host()]), start=0, end=1000, name=name)
    options = {"off": {"reclaim_after": None}, "exempt": {"reclaim_exempt_projects": ["tenant"]}}
    reclaiming.set("cdbp_blazar", **options.get(case, {}))
    run_until(reclaiming, 0)
    if case == "degraded":
        reclaiming.fail("a")
    if case == "address in use":
        reclaiming.cloud.neutron.addresses["192.0.2.1"]["port_id"] = "port"
    run_until(reclaiming, 10, 20, 30, 40)
    assert (told(notified), reclaiming.status(lease)) == ([], "ACTIVE")


def test_reporting_takes_nothing_and_switching_on_warns_first(reclaiming, notified):
    reclaiming.set("cdbp_blazar", reclaim_report_only=True)
    lease = reclaiming.book(vms(8), start=0, end=1000)
    run_until(reclaiming, 0, 10, 20, 30, 100)
    assert told(notified) == ["unused"]
    reclaiming.set("cdbp_blazar", reclaim_report_only=False)
    run_until(reclaiming, 101, 110)
    assert (told(notified), reclaiming.status(lease)) == (["unused", "warning"], "ACTIVE")
    run_until(reclaiming, 111)
    assert reclaiming.status(lease) == "TERMINATED"


@KINDS
@pytest.mark.parametrize("seen", [True, False])
def test_the_time_counts_from_the_last_vms_deletion_also_if_nobody_saw_that_vm(
    reclaiming, asked, seen
):
    lease = reclaiming.book(asked, start=0, end=1000)
    run_until(reclaiming, 0, 10)
    server = reclaiming.boot(lease)
    if seen:
        run_until(reclaiming, 20, 50)
    reclaiming.advance_to(50)
    reclaiming.nova.remove_server(server)
    run_until(reclaiming, 51, 60, 69)
    assert reclaiming.status(lease) == "ACTIVE"
    run_until(reclaiming, 70)
    assert reclaiming.status(lease) == "TERMINATED"


def test_a_shelved_vm_or_a_vm_in_another_reservation_keeps_the_whole_lease(reclaiming):
    lease = reclaiming.book(vms(2), vms(4), start=0, end=1000)
    run_until(reclaiming, 0)
    server = reclaiming.nova.boot(site.id_of(lease, vcpus=2))
    reclaiming.placement.release(server)
    reclaiming.nova.servers[server] |= {"status": "SHELVED_OFFLOADED", "host": None}
    run_until(reclaiming, *range(10, 100, 10))
    assert (reclaiming.status(lease), list(reclaiming.nova.servers)) == ("ACTIVE", [server])


@KINDS
def test_a_boot_that_races_either_wins_or_is_refused(reclaiming, asked):
    outcomes = set()
    for step in itertools.count(1):
        now, booted = reclaiming.minute, []
        lease = reclaiming.book(asked, start=now, end=now + 1000)
        run_until(reclaiming, now, now + 10)
        reclaiming.advance_to(now + 20)
        with mishaps.at_step(
            reclaiming, step, functools.partial(try_to_boot, reclaiming, lease, booted)
        ) as struck:
            background.watch_leases(reclaiming.manager)
        if not struck:
            break
        run_until(reclaiming, now + 21)
        assert list(reclaiming.nova.servers) == booted
        outcomes.add((bool(booted), reclaiming.status(lease)))
        if booted:
            reclaiming.nova.remove_server(booted[0])
            reclaiming.boot(lease)
        reclaiming.delete(lease)
    assert (True, "ACTIVE") in outcomes and (False, "TERMINATED") in outcomes
    assert (True, "TERMINATED") not in outcomes


@KINDS
@pytest.mark.parametrize("mishap", ["kill", "failed call"])
def test_after_a_mishap_the_lease_is_either_taken_or_usable(reclaiming, asked, mishap):
    outcomes = set()
    for step in itertools.count(1, 2):
        now = reclaiming.minute
        reclaiming.set("cdbp_blazar", reclaim_after=20)
        lease = reclaiming.book(asked, start=now, end=now + 1000)
        run_until(reclaiming, now, now + 10)
        reclaiming.advance_to(now + 20)
        befalling = (
            mishaps.killed_at(reclaiming, step)
            if mishap == "kill"
            else mishaps.at_step(reclaiming, step, lambda: 503)
        )
        with befalling as struck:
            background.watch_leases(reclaiming.manager)
        reclaiming.set("cdbp_blazar", reclaim_after=None)
        run_until(reclaiming, now + 21, now + 22)
        outcomes.add(reclaiming.status(lease))
        if reclaiming.status(lease) == "ACTIVE":
            reclaiming.boot(lease)
        reclaiming.delete(lease)
        if not struck:
            break
    assert outcomes == {"ACTIVE", "TERMINATED"}


@pytest.mark.parametrize("outage", ["placement", "cell"])
def test_nothing_is_taken_while_it_cannot_be_seen(reclaiming, outage):
    lease = reclaiming.book(vms(8), start=0, end=1000)
    run_until(reclaiming, 0, 10)
    if outage == "cell":
        reclaiming.nova.down_cells.add("cell1")
    else:
        reclaiming.cloud.before.append(("/placement", lambda: 503))
    run_until(reclaiming, 20, 30)
    assert reclaiming.status(lease) == "ACTIVE"


def test_the_end_of_a_reclaimed_lease_deletes_no_vm_that_has_slipped_in(reclaiming, monkeypatch):
    lease = reclaiming.book(whole_host(), start=0, end=1000)
    run_until(reclaiming, 0, 10)
    slipped = []
    monkeypatch.setattr(
        reclaiming.manager.cdbp.listeners,
        "ended",
        lambda lease: slipped.append(reclaiming.force("a", project="tenant")),
    )
    run_until(reclaiming, 20, 21, 22)
    assert list(reclaiming.nova.servers) == slipped != []
    reclaiming.nova.remove_server(*slipped)
    run_until(reclaiming, 23)
    assert reclaiming.status(lease) == "TERMINATED"


def shrink(blazar, lease, amount):
    whole = "min" in lease["reservations"][0]
    blazar.update(
        lease,
        {"id": only(lease)} | ({"min": amount, "max": amount} if whole else {"amount": amount}),
    )


@pytest.mark.parametrize("kind", ["vms", "flavor", "hosts"])
def test_a_running_lease_gives_back_what_has_no_vm(queue, kind):
    queue.add_hosts(b=8, c=8)
    asked = {
        "vms": vms(8, 3),
        "flavor": flavored(queue.nova.add_flavor(8), 3),
        "hosts": whole_host(min=3, max=3),
    }
    lease = queue.book(asked[kind], start=0, end=100)
    queue.advance_to(0)
    servers = [queue.boot(lease, host) for host in "bc"]
    with queue.acting_as("other"):
        entry = queue.enqueue(vms(8), start=0, end=10, latest=50, notice=0)
    with queue.refusal(CantUpdateParameter) as refusal:
        shrink(queue, lease, 1)
    refusal.match("cannot shrink to 1, since 2")
    shrink(queue, lease, 2)
    assert (queue.hosts(lease), queue.aggregates()[only(lease)]) == ({"b": 1, "c": 1}, ["b", "c"])
    assert (list(queue.nova.servers), queue.flags(lease)) == (servers, set())
    queue.recover()
    queue.advance_to(0)
    assert queue.hosts(queue.lease_of(entry)) == {"a": 1}
    queue.boot(queue.lease_of(entry))


def test_the_amount_of_a_flavors_reservation_grows_or_is_refused_whole(queue):
    lease = queue.book(flavored(queue.nova.add_flavor(2), 2))
    shrink(queue, lease, 1)
    queue.advance_to(10)
    shrink(queue, lease, 4)
    with queue.refusal(NotEnoughHostsAvailable):
        shrink(queue, lease, 5)
    assert queue.slots(only(lease)) == {"a": 4}


def test_a_boot_that_races_with_giving_back_wins_or_is_refused_and_nothing_is_sold_twice(queue):
    queue.add_hosts(b=8)
    outcomes = set()
    for step in itertools.count(1):
        lease, booted = queue.book(vms(8, 2), start=0, end=100), []
        queue.advance_to(0)
        queue.boot(lease, "a")
        with mishaps.at_step(
            queue, step, functools.partial(try_to_boot, queue, lease, booted)
        ) as struck:
            try:
                shrink(queue, lease, 1)
            except (CantUpdateParameter, ServiceBusy):
                assert queue.slots(only(lease)) == {"a": 1, "b": 1}
        if not struck:
            break
        outcomes.add((len(queue.nova.servers), queue.hosts(lease).total()))
        queue.delete(lease)
    assert outcomes == {(1, 1), (2, 2)}

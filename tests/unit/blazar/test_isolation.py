"""What hangs, or asks too much, holds up nobody else."""

import concurrent.futures
import threading
from unittest import mock

import pytest
from blazar.enforcement.filters.external_service_filter import ExternalServiceFilter
from blazar.notification import api as notifications

from cdbp_nova.blazar import listeners, turns
from cdbp_nova.blazar.errors import ServiceBusy
from cdbp_nova.blazar.operations import request
from cdbp_nova.blazar.workers import wait_until
from tests.unit.blazar import background
from tests.unit.blazar.site import only, vms, whole_host


class Hang:
    """The first call waits until the block is over."""

    def __init__(self):
        self.reached, self._over = threading.Event(), threading.Event()

    def __call__(self, *_, **__):
        if not self.reached.is_set():
            self.reached.set()
            self._over.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._over.set()


@pytest.mark.parametrize(
    "where",
    ["auth/tokens", "limits", "POST /nova/os-aggregates$", "PUT /placement", "enforcement", "bus"],
)
def test_a_creation_that_hangs_keeps_no_other_waiting(blazar, where, monkeypatch):
    blazar.add_hosts(a=8, b=8)
    blazar.set("cdbp_blazar", lock_timeout=1)
    blazar.recover()  # The manager has logged in, so the login that hangs is the lease's own.
    with concurrent.futures.ThreadPoolExecutor() as pool:
        with Hang() as hang:
            if where == "enforcement":
                blazar.use_enforcement_service(monkeypatch)
                monkeypatch.setattr(ExternalServiceFilter, "_post", hang)
            elif where == "bus":
                monkeypatch.setattr(notifications, "send_lease_notification", hang)
            else:
                blazar.cloud.before.append((where, hang))
            first = pool.submit(blazar.book, vms(8))
            hang.reached.wait()
            second = blazar.book(vms(8))
        assert blazar.hosts(first.result()) + blazar.hosts(second) == {"a": 1, "b": 1}


def test_a_bus_that_hangs_keeps_no_lease_from_its_start_and_end(blazar, monkeypatch):
    blazar.add_hosts(a=8)
    lease, over = blazar.book(vms(8)), threading.Event()
    monkeypatch.setattr(listeners, "_PATIENCE", 0)
    monkeypatch.setattr(notifications, "send_lease_notification", lambda *_: over.wait())
    try:
        blazar.update(lease, end=30)
        blazar.advance_to(10)
        blazar.advance_to(30)
        assert blazar.status(lease) == "TERMINATED"
    finally:
        over.set()


@pytest.mark.parametrize("call", ["DELETE /nova/servers", "PUT /placement/resource_providers"])
def test_a_start_or_an_end_that_hangs_holds_up_no_other(blazar, call):
    blazar.add_hosts(a=8, b=8, c=8)
    ending = blazar.book(whole_host(), start=0, end=10)
    blazar.advance_to(0)
    blazar.boot(ending)
    starting = [blazar.book_on(host, vms(8)) for host in "bc"]
    with background.on_threads(blazar.manager), Hang() as hang:
        blazar.cloud.before.append((call, hang))
        blazar.advance_to(10)
        hang.reached.wait()

        def busy():
            return [each for each in (ending, *starting) if blazar.status(each).endswith("ING")]

        assert wait_until(lambda: len(busy()) == 1, 60)
        assert blazar.hosts(blazar.book(vms(8), start=30, end=40))
    assert list(map(blazar.status, (ending, *starting))) == ["TERMINATED", "ACTIVE", "ACTIVE"]
    assert [blazar.slots(only(each)) for each in starting] == [{"b": 1}, {"c": 1}]


@pytest.mark.parametrize("call", ["auth/tokens", "POST /nova/flavors$"])
def test_no_lease_appears_after_its_caller_has_had_a_time_out(blazar, call):
    blazar.add_hosts(a=8)

    def let_the_time_run_out():
        request.current().deadline = 0

    blazar.availability(vms(1), 1)
    blazar.cloud.before.append((call, let_the_time_run_out))
    with blazar.refusal(ServiceBusy):
        blazar.book(vms(8))


def test_a_project_that_floods_the_manager_is_told_so_and_another_is_served(blazar):
    blazar.add_hosts(a=8)
    with mock.patch.object(turns, "_MOST_WAITING", 1), blazar.manager.cdbp.turns.taken("tenant"):
        with pytest.raises(ServiceBusy, match="too many requests") as refusal:
            blazar.book(vms(1))
        with blazar.acting_as("other"):
            assert blazar.hosts(blazar.book(vms(1))) == {"a": 1}
    assert refusal.value.code == 503

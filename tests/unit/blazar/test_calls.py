import concurrent.futures
import threading

import pytest
from keystoneauth1.exceptions import ConnectTimeout

from tests.unit.blazar.site import only, vms


@pytest.fixture
def hang(blazar):
    """Makes the first call that matches hang until the test lets it go on."""
    reached, go_on = threading.Event(), threading.Event()

    def at(pattern):
        def action():
            if not reached.is_set():
                reached.set()
                go_on.wait()

        blazar.set("cdbp_blazar", call_timeout=1)
        blazar.cloud.before.append((pattern, action))
        return reached, go_on

    yield at
    go_on.set()


@pytest.mark.parametrize("call", ["auth/tokens", "POST /nova/os-aggregates$", "POST /placement"])
def test_a_creation_that_hangs_is_undone_and_the_next_gets_its_room(blazar, hang, call):
    blazar.add_hosts(a=8)
    hang(call)
    with blazar.refusal(ConnectTimeout):
        blazar.book(vms(8, affinity=True))
    assert blazar.hosts(blazar.book(vms(8))) == {"a": 1}


def test_a_service_that_hangs_costs_two_time_outs_for_any_number_of_leases(blazar):
    blazar.add_hosts(a=8, b=8)
    leases = [blazar.book_on("a", vms(2)) for _ in range(4)]
    blazar.advance_to(10)
    calls, go_on = [], threading.Event()
    blazar.set("cdbp_blazar", call_timeout=1)
    blazar.cloud.before.append(("POST /nova", lambda: calls.append(1) or (go_on.wait() and 503)))
    try:
        blazar.fail("a")
    finally:
        go_on.set()
    assert len(calls) == 2
    blazar.cloud.before.clear()
    blazar.recover()
    assert [blazar.slots(only(lease)) for lease in leases] == [{"b": 1}] * 4


def test_a_start_that_hangs_lets_bookings_go_on_and_still_succeeds(blazar, hang):
    blazar.add_hosts(a=8, b=8)
    lease = blazar.book_on("a", vms(8))
    reached, go_on = hang("PUT /placement")
    with concurrent.futures.ThreadPoolExecutor() as pool:
        start = pool.submit(blazar.advance_to, 10)
        try:
            reached.wait()
            assert blazar.hosts(blazar.book(vms(8))) == {"b": 1}
        finally:
            go_on.set()
        start.result()
    assert (blazar.status(lease), blazar.slots(only(lease))) == ("ACTIVE", {"a": 1})

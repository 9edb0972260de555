import concurrent.futures
import contextlib
import socket
import subprocess
import sys

import pytest
from blazar import exceptions
from blazar.config import CONF
from oslo_log import formatters

from cdbp_nova.blazar.lock import AllocationLock
from tests.unit.blazar.site import only, vms, whole_host
from tests.unit.planner.site import free_port

HOLD = (
    "import fcntl, sys; fcntl.lockf(f := open(sys.argv[1], 'w'), fcntl.LOCK_EX); print(); input()"
)


@contextlib.contextmanager
def held_by_another_process(folder):
    command = [sys.executable, "-uc", HOLD, folder / "locks" / "cdbp-blazar-allocations"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        try:
            yield
        finally:
            process.communicate(b"\n")


def test_one_of_several_threads_gets_the_last_host(blazar):
    blazar.add_hosts(a=8)
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        attempts = [pool.submit(blazar.book, wish) for wish in (vms(8), whole_host()) * 3]
    refusals = [
        str(error).partition(".")[0] for attempt in attempts if (error := attempt.exception())
    ]
    assert refusals == ["Not enough hosts available"] * 5


def test_while_another_manager_hangs_leases_start_and_none_is_made(blazar, blazar_folder):
    blazar.add_hosts(a=8)
    lease = blazar.book(vms(4))
    blazar.set("cdbp_blazar", lock_timeout=1)
    with held_by_another_process(blazar_folder):
        with pytest.raises(exceptions.Timeout, match="busy"):
            blazar.book(vms(4))
        blazar.advance_to(10)
    assert blazar.slots(only(lease)) == {"a": 1}
    blazar.set("cdbp_blazar", lock_timeout=60)
    assert blazar.hosts(blazar.book(vms(4))) == {"a": 1}


def test_a_backend_that_never_answers_costs_only_the_time_out(blazar):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"mysql://user:word@127.0.0.1:{silent.getsockname()[1]}/blazar"
        blazar.set("cdbp_blazar", lock_url=url, lock_timeout=1)
        with pytest.raises(exceptions.Timeout), AllocationLock(CONF).held():
            pass


def test_a_bad_url_is_logged_without_its_password(blazar, caplog):
    blazar.set("cdbp_blazar", lock_url="mysql://user:hunter2/more@127.0.0.1/blazar")
    with pytest.raises(exceptions.Timeout), AllocationLock(CONF).held():
        pass
    assert "lock_url" in caplog.text
    assert "hunter2" not in caplog.text


def test_a_drivers_own_words_are_not_appended_to_the_log(blazar, caplog, monkeypatch):
    monkeypatch.setattr(caplog.handler, "formatter", formatters.ContextFormatter(config=CONF))
    blazar.set("cdbp_blazar", lock_url=f"mysql://user:word@127.0.0.1:{free_port()}/blazar")
    with pytest.raises(exceptions.Timeout), AllocationLock(CONF).held():
        pass
    assert "lock_url failed or timed out: ToozConnectionError\n" in caplog.text

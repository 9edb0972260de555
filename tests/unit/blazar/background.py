"""What a manager does on threads and timers of its own, in a form that a test can drive."""

import contextlib
import time
from unittest import mock

from tooz import coordination

from cdbp_nova.blazar import claims, ledger, workers
from cdbp_nova.blazar.errors import OvertakenError
from cdbp_nova.blazar.lock import AllocationLock
from cdbp_nova.blazar.operations import adoption, deletion
from cdbp_nova.blazar.queue import rounds, settling
from cdbp_nova.blazar.reconciler import (
    ending,
    events,
    orphans,
    reclaiming,
    servers,
    starting,
    sweep,
)
from cdbp_nova.blazar.schema import BlazarDatabase
from cdbp_nova.model import Request
from cdbp_nova.model.offer import Offer
from tests.unit.blazar import site

_ON_A_THREAD = workers.Workers._start
LOCK = AllocationLock


@contextlib.contextmanager
def running_site():
    """Each lease's work runs at once, on the caller's thread, and gives up at its first try."""
    with contextlib.ExitStack() as stack:
        for owner, name, value in (
            (workers.Workers, "_start", lambda self, run: run()),
            # A long run makes thousands of managers, each of which would leave a thread behind.
            (coordination.Heart, "start", lambda *_, **__: None),
            (claims, "SECONDS_FOR_TURN", 0),
            (ending, "SECONDS_TO_RETRY", 0),
            (servers, "SECONDS_TO_DELETE", 0),
            (servers, "SECONDS_TO_EVICT", 0),
            (orphans, "SECONDS_TO_SETTLE", 0),
            (starting, "SECONDS_FOR_PREDECESSORS", 0),
        ):
            stack.enter_context(mock.patch.object(owner, name, value))
        yield stack.enter_context(site.running(run_timers))


@contextlib.contextmanager
def on_threads(manager):
    """As in a real manager. The block ends when all its work has."""
    with mock.patch.object(workers.Workers, "_start", _ON_A_THREAD):
        yield
    while manager.cdbp.workers.under_way:
        time.sleep(0.01)


def run_timers(manager):
    events.retry_unfinished(manager.cdbp)
    manager.cdbp.timelines.refresh(thoroughly=True)
    sweep.Sweep(manager.cdbp).run()
    watch_leases(manager)
    run_queue(manager)
    ledger.catch_up()
    manager.cdbp.limits.read_registered()


def watch_leases(manager):
    reclaiming.watch(manager.cdbp)


def run_queue(manager):
    settling.settle(manager.cdbp)
    rounds.run(manager.cdbp)


def delete_without_a_round(manager, lease):
    deletion.delete_lease(manager.cdbp, lease["id"])


def make_tables(revision="head"):
    with contextlib.closing(BlazarDatabase(str(site.engine().url))) as database:
        database.upgrade(revision)


def show_life(manager):
    manager.cdbp.claims.renew()


def is_locked(manager):
    return manager.cdbp.lock.is_held


def offer_of(manager, moves):
    """As a planner that has just read Blazar would make it. ``moves`` has hypervisors' names."""
    nodes = {host.id: host.node for host in manager.cdbp.timelines.fleet().hosts}
    held = [r for r in manager.cdbp.timelines.read().reservations.values() if not r.stand_in]
    requests = (
        Request(r.id, {} if r.whole_hosts else r.needs.resources, r.start, r.end) for r in held
    )
    return Offer.of(requests, {r.id: [nodes[host] for host in r.hosts] for r in held}, moves)


def adopt(manager, moves):
    """Whether it has taken them."""
    offer = offer_of(manager, moves)
    with contextlib.suppress(OvertakenError, adoption.InvalidOfferError):
        adoption.adopt(manager.cdbp, offer)
        return bool(offer.moves)
    return False

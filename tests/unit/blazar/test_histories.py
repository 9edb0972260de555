"""Random histories of leases, servers and failures on Blazar's real manager and database.

``CDBP_STEPS`` and ``CDBP_SEED`` give a longer or another run. Each rule that is broken here on
purpose must then be missed: the first in every run, and the others in a longer one.
"""

import collections
import contextlib
import itertools
import logging
import math
import os

import hypothesis
import pytest
from hypothesis import stateful

from cdbp_nova.blazar import claims, solving
from cdbp_nova.blazar.cloud.nova import Nova
from cdbp_nova.blazar.cloud.placement import Placement
from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.blazar.reconciler import healing, reclaiming, servers
from cdbp_nova.blazar.repository import leases, uses
from cdbp_nova.reservations import stand_ins
from cdbp_nova.reservations.entry import Entry
from tests.unit.blazar.history import History

STEPS = int(os.environ.get("CDBP_STEPS", "600"))
SEED = int(os.environ.get("CDBP_SEED", "1"))
STEPS_EACH = 50


def run_histories(folder, steps=STEPS):
    tally = collections.Counter()
    settings = hypothesis.settings(
        max_examples=min(10, math.ceil(steps / STEPS_EACH)),
        stateful_step_count=STEPS_EACH,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
        deadline=None,
        database=None,
    )
    solving.warm_up()
    logging.disable()
    try:
        # In short runs, since Hypothesis would go on to vary the histories that it has.
        for seed in itertools.count(SEED * 10**6):
            machine = hypothesis.seed(seed)(lambda: History(folder, tally))
            # Blazar prints a line for each property of a host that it looks at.
            with contextlib.redirect_stdout(None):
                stateful.run_state_machine_as_test(machine, settings=settings)
            if tally["steps"] >= steps:
                break
    except hypothesis.errors.FlakyFailure as failure:
        # The solver has a time limit, so a history need not take the same course twice.
        raise failure.exceptions[0] from failure
    finally:
        logging.disable(logging.NOTSET)
        print(dict(tally))
    return tally


@pytest.mark.timeout(max(900, STEPS))
def test_no_tenant_is_harmed_no_slot_is_lost_and_none_is_sold_twice(blazar_folder):
    tally = run_histories(blazar_folder)
    for outcome in ("accepted", "refused", "boots", "VMs ended with their lease", "kill", "delay"):
        assert tally[outcome] >= max(1, STEPS // 1000), outcome
    for outcome in ("entries PROMISED", "entries WAITING", "entries STARTED"):
        assert tally[outcome] >= max(1, STEPS // 1000), outcome
    # These are rare enough for a short run to miss one.
    rare = [tally[each] for each in ("made way", "moved up", "servers of entries", "reclaimed")]
    assert sum(rare) and min(rare) >= STEPS // 2000, tally


def let_an_end_pass_a_waiting_update(monkeypatch):
    """The lease is claimed only once the lock has been had."""
    held = contextlib.contextmanager(lambda self, lease_id, *_: (yield leases.get(lease_id)))
    monkeypatch.setattr(claims.Claims, "awaited", held)


def end_every_server_on_a_whole_host(monkeypatch):
    listing, is_of = Nova.servers, servers.is_of
    monkeypatch.setattr(
        Nova, "servers", lambda self, project_id=None, **more: listing(self, **more)
    )

    def on_its_hosts(server, lease, reservation, pools):
        whole = reservation.whole_hosts and server.host in pools.hosts_of(reservation.id)
        return whole or is_of(server, lease, reservation, pools)

    monkeypatch.setattr(servers, "is_of", on_its_hosts)


def sell_a_host_that_has_not_left_its_aggregate(monkeypatch):
    monkeypatch.setattr(Pools, "is_taken", lambda *_, **__: False)
    monkeypatch.setattr(stand_ins, "_leftover_hosts", lambda *_: ())


def take_an_empty_list_for_no_servers(monkeypatch):
    monkeypatch.setattr(servers, "has_unseen_servers", lambda *_: False)
    monkeypatch.setattr(Placement, "withdraw", lambda *_: [])


def give_no_slots_back(monkeypatch):
    monkeypatch.setattr(healing, "heal_leases", lambda *_: None)


def move_a_start_past_its_window(monkeypatch):
    window = Entry.window

    def wider(self, now, **more):
        first, last = window(self, now, **more)
        return first, last + 3600 * (first < last)

    monkeypatch.setattr(Entry, "window", wider)


def reclaim_without_looking_for_vms(monkeypatch):
    monkeypatch.setattr(reclaiming, "_notes_a_use", lambda *_: False)
    monkeypatch.setattr(uses, "note_use", lambda *_: None)
    monkeypatch.setattr(reclaiming, "any", lambda _: False, raising=False)


LONG = pytest.mark.skipif("CDBP_STEPS" not in os.environ, reason="takes thousands of steps")


@pytest.mark.timeout(max(900, STEPS))
@pytest.mark.parametrize(
    "break_a_rule",
    [
        let_an_end_pass_a_waiting_update,
        pytest.param(end_every_server_on_a_whole_host, marks=LONG),
        pytest.param(sell_a_host_that_has_not_left_its_aggregate, marks=LONG),
        pytest.param(take_an_empty_list_for_no_servers, marks=LONG),
        pytest.param(give_no_slots_back, marks=LONG),
        pytest.param(move_a_start_past_its_window, marks=LONG),
        pytest.param(reclaim_without_looking_for_vms, marks=LONG),
    ],
)
def test_the_histories_find_a_rule_that_is_broken(blazar_folder, monkeypatch, break_a_rule):
    break_a_rule(monkeypatch)
    with pytest.raises(AssertionError) as failure:
        run_histories(blazar_folder, max(STEPS, 5000))
    print(failure.traceback[-1].name, failure.value)
    if break_a_rule is let_an_end_pass_a_waiting_update:
        failure.match("a VM went while its lease's update waited")

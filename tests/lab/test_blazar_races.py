"""Races through Blazar's API. LAB_RACES is how many are run for a last slot."""

import collections
import concurrent.futures
import os
import time
from datetime import timedelta

import pytest

from tests.lab.leases import ON_CPU_HOSTS, REFUSAL, inventories, on, only, remove
from tools.lab import settings
from tools.lab.client import ApiError, in_minutes, instances, whole_hosts

RACES = int(os.environ.get("LAB_RACES", "16"))

pytestmark = pytest.mark.lab(plugins="cdbp")


def attempt(client, reservation, delay, **period):
    """The lease, or ``None`` if there is no room."""
    time.sleep(delay)
    try:
        return client.create_lease(reservation, **period)
    except ApiError as error:
        if REFUSAL not in str(error):
            raise
        return None


def test_a_repack_that_races_with_a_start_books_no_host_twice(lab):
    def half(where=ON_CPU_HOSTS):
        return instances(8, 1024, 1, resource_properties=where)

    lab.tenant.wait_for_lease(lab.tenant.create_lease(half(on("cpu-1")))["id"])
    cpu_2 = lab.hosts.blazar_ids()["cpu-2"]
    outcomes = collections.Counter()
    rounds = 4
    for number in range(rounds):
        began = time.monotonic()
        lease = lab.tenant.create_lease(half(), start=in_minutes(30))
        creation_time = time.monotonic() - began
        lab.sql(
            f"UPDATE blazar.computehost_allocations SET compute_host_id = '{cpu_2}'"
            f" WHERE reservation_id = '{only(lease)}'"
        )
        # The manager looks for due events once a second. From round to round the lease falls due
        # later: at first a second before the rival's creation, and at last at its end.
        lead = 1 - (1 + creation_time) * number / (rounds - 1)
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            whole = instances(16, 1024, 1)
            creating = pool.submit(attempt, lab.other, whole, max(0, lead), start=in_minutes(30))
            time.sleep(max(0, -lead))
            lab.sql(
                "UPDATE blazar.events SET time = UTC_TIMESTAMP()"
                f" WHERE lease_id = '{lease['id']}' AND event_type = 'start_lease'"
            )
            rival = creating.result()
        lab.tenant.wait_for_lease(lease["id"])
        slots = lab.allocations()
        expected = {"cpu-1" if rival else "cpu-2": 1}
        assert slots[only(lease)] == inventories(lab)[only(lease)] == expected
        if rival:
            assert slots[only(rival)] == {"cpu-2": 1}
            remove(lab.other, rival)
        remove(lab.tenant, lease)
        outcomes["repack" if rival else "start"] += 1
    print("Won by:", dict(outcomes))


@pytest.mark.parametrize("backend", ["file", "mysql"])
def test_one_of_two_managers_gives_away_the_last_slot(lab, backend):
    if backend == "mysql":
        url = settings.database_url("blazar").replace("+pymysql", "")
        lab.use_plugins("cdbp", {"cdbp_blazar": {"lock_url": url}})
    lab.services.start("blazar-manager-2")
    last = instances(16, 1024, 1, resource_properties=on("cpu-1"))
    rivals = (last, last, last, whole_hosts(hypervisor_properties=on("cpu-1")))
    first_start, races = in_minutes(24 * 60), RACES // 2
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        for number in range(races):
            start = first_start + timedelta(hours=2 * number)
            delay = (0, 0, 0.3)[number % 3]
            attempts = [
                pool.submit(attempt, lab.tenant, last, 0, start=start),
                pool.submit(attempt, lab.other, rivals[number % 4], delay, start=start),
            ]
            assert sum(bool(each.result()) for each in attempts) == 1, f"race {number}"
    assert list(lab.allocations().values()) == [{"cpu-1": 1}] * races

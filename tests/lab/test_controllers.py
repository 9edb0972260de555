"""Several scheduler workers and planners around one MariaDB store."""

import contextlib
import re
import time

import pymysql
import pytest

from cdbp_nova.model import Request, UnavailableError
from cdbp_nova.store import Store, database
from tools.lab import databases, settings
from tools.lab.hosts import DEFAULT_HOSTS
from tools.lab.lab import LEASE_FILE
from tools.lab.waiting import wait_for

STORE = "mariadb-store"
SPARE = DEFAULT_HOSTS[-1]
ACCESS_DENIED = (1044, 1142)
PLANNER = {
    "planner": LEASE_FILE["planner"] | {"poll_interval": 0.5},
    "coordination": {"takeover_time": 20},
}
# With these, a request that ends while the store hangs was freed by store_timeout alone.
SCHEDULER = {
    "cdbp": {"store_timeout": 15, "sweep_interval": 3600},
    "cdbp_database": {"timeout": 3600},
}

pytestmark = pytest.mark.lab(options={"planner": PLANNER, "nova-scheduler": SCHEDULER})


def reservation(name, vcpus=4, amount=1):
    now = int(time.time())
    size = {"VCPU": vcpus, "MEMORY_MB": 512, "DISK_GB": 1}
    return Request(name, size, now - 60, now + 3600, amount, hosts=frozenset([SPARE.node]))


def publish(lab, *requests):
    lab.write_leases(*requests)
    done = lab.plan_once()
    assert done.returncode == 0, done.stderr


def plan_of(lab, *names):
    return lab.wait_for_plan(lambda plan: set(plan.result.problem.by_id) == set(names))


def waiting_statements(lab, pattern):
    found = "SELECT 1 FROM information_schema.processlist WHERE info LIKE %s"
    return len(lab.sql(found, pattern, server=STORE))


def the_leader(lab):
    return wait_for(lambda: len(leaders := lab.leaders()) == 1 and leaders[0], "one leader")


@contextlib.contextmanager
def frozen_between_transactions(lab, planner):
    """Inside one, the planner would keep its row locks until the server drops the connection."""
    locking = "SELECT 1 FROM information_schema.innodb_trx WHERE trx_rows_locked"
    while True:
        with lab.services.frozen(planner):
            time.sleep(2)  # for a statement that is on its way
            if not lab.sql(locking, server=STORE):
                yield
                return
        time.sleep(0.2)


def test_two_worker_processes_race_for_the_last_slot_and_one_gets_it(lab):
    publish(lab, reservation("last"))
    flavor, hint = lab.admin.create_flavor(4, 512, 1), {"cdbp_reservation": "last"}

    # The host has room for all four. A worker makes one call to the store at a time, so two
    # statements behind the ledger's lock come from two processes that both saw the slot free.
    with databases.connect(STORE) as gate:
        gate.begin()
        gate.cursor().execute("SELECT * FROM cdbp.ledger FOR UPDATE")
        racers = []
        while len(racers) < 4 and waiting_statements(lab, "UPDATE ledger%") < 2:
            racers.append(lab.tenant.create_server(flavor, hint))
            time.sleep(0.5)
        wait_for(lambda: waiting_statements(lab, "UPDATE ledger%") == 2, "both workers to wait")
        gate.rollback()

    winners = [vm for vm in racers if lab.tenant.wait_for_server(vm)["status"] == "ACTIVE"]
    assert len(winners) == 1
    assert [claim.instance_uuid for claim in lab.store.claims.read().claims] == winners
    decisions = re.findall(
        r"(\d+) \w+ \S+ \[.*cdbp: instance (\S+)", lab.services.log("nova-scheduler")
    )
    assert len({pid for pid, vm in decisions if vm in racers}) == settings.SCHEDULER_WORKERS


def test_the_scheduler_works_as_a_user_who_cannot_change_a_plan(lab):
    assert "//cdbp_scheduler:" in lab.config_file("nova-scheduler").read_text()
    publish(lab, reservation("one"))
    flavor, hint = lab.admin.create_flavor(4, 512, 1), {"cdbp_reservation": "one"}
    first, refused = lab.tenant.boot(flavor, hint), lab.tenant.boot(flavor, hint)
    lab.tenant.delete_servers(first["id"])
    second = lab.tenant.boot(flavor, hint)

    assert [vm["status"] for vm in (first, refused, second)] == ["ACTIVE", "ERROR", "ACTIVE"]
    assert [claim.instance_uuid for claim in lab.store.claims.read().claims] == [second["id"]]
    assert [event.kind for event in lab.store.events.find(instance_uuid=refused["id"])] == [
        "refusal"
    ]

    for table, column in (("generations", "number"), ("documents", "part"), ("leader", "term")):
        for statement in (
            f"INSERT INTO cdbp.{table} SELECT * FROM cdbp.{table} WHERE 0",
            f"UPDATE cdbp.{table} SET {column} = {column}",
            f"DELETE FROM cdbp.{table} WHERE 0",
            f"ALTER TABLE cdbp.{table} COMMENT ''",
        ):
            with pytest.raises(pymysql.OperationalError) as refusal:
                lab.sql(statement, server=STORE, user="cdbp_scheduler")
            assert refusal.value.args[0] in ACCESS_DENIED


def test_a_hanging_store_delays_a_boot_by_store_timeout_and_promises_hold(lab):
    publish(lab, reservation("most", vcpus=4, amount=3))
    small, large = lab.admin.create_flavor(4, 512, 1), lab.admin.create_flavor(8, 512, 1)
    hint = {"cdbp_reservation": "most"}
    log = lab.services.follow("nova-scheduler")
    # RabbitMQ deals requests out in turn, so each worker loads the plan.
    refused = [lab.tenant.boot(large) for _ in range(settings.SCHEDULER_WORKERS)]

    with lab.services.frozen(STORE):
        server_ids = lab.tenant.create_server(small, hint), lab.tenant.create_server(large)
        reserved, intruder = map(lab.tenant.wait_for_server, server_ids)

    assert [vm["status"] for vm in (*refused, intruder)] == ["ERROR"] * 3
    assert reserved["status"] == "ACTIVE"
    warning = "the store did not answer within 15 s; working from the last plan"
    assert warning in log()


@pytest.mark.lab(planners=2)
def test_a_planner_killed_while_publishing_leaves_a_whole_plan_and_the_other_leads(lab):
    lab.write_leases(reservation("old"))
    before = plan_of(lab, "old").result.plan
    leader, head = the_leader(lab), lab.store.plans.head()

    # The facts are a generation's last rows. A rival row holds the leader up just before them.
    with databases.connect(STORE) as gate:
        gate.begin()
        rival = "INSERT INTO cdbp.documents VALUES (%s, 'facts', 0, '')"
        gate.cursor().execute(rival, (head.number + 1,))
        lab.write_leases(reservation("old"), reservation("new"))
        halted = f"INSERT INTO documents%({head.number + 1}, 'facts'%"
        wait_for(lambda: waiting_statements(lab, halted), "the leader to be publishing")
        lab.services.kill(leader)
        generation, during = lab.store.plans.latest()
        gate.rollback()

    assert (generation.number, during.result.plan) == (head.number, before)
    assert plan_of(lab, "old", "new").result.plan.hosts_of("new") == (SPARE.node,)
    assert lab.store.plans.head().planner != head.planner
    lab.services.start(leader)
    assert the_leader(lab) != leader


@pytest.mark.lab(planners=2)
def test_a_leader_that_hangs_is_deposed_and_publishes_nothing_when_it_wakes(lab):
    lab.write_leases(reservation("old"))
    plan_of(lab, "old")
    leader, deposed = the_leader(lab), lab.store.plans.head().planner
    log = lab.services.follow(leader)

    with frozen_between_transactions(lab, leader):
        lab.write_leases(reservation("new"))
        plan_of(lab, "new")
        taken_over = lab.store.plans.head()
        lab.write_leases(reservation("newer"))
    wait_for(lambda: "Another planner has taken" in log(), "the news")
    plan_of(lab, "newer")

    since = "SELECT DISTINCT planner FROM cdbp.generations WHERE number >= %s"
    assert lab.sql(since, taken_over.number, server=STORE) == [{"planner": taken_over.planner}]
    assert taken_over.planner != deposed
    assert the_leader(lab) != leader


def test_a_client_that_hangs_inside_a_transaction_loses_its_locks(lab, monkeypatch):
    monkeypatch.setattr(database, "_LEAST_IDLE_SECONDS", 1)
    hanging = Store(database.Database(settings.database_url("cdbp"), timeout=5))
    others = []

    def hang_until_another_has_written(turn):
        others.append(lab.store.claims.write(lambda _: "written"))

    with pytest.raises(UnavailableError):
        hanging.claims.write(hang_until_another_has_written)
    assert others == ["written"]

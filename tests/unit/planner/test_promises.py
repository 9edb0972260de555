"""What replanning may change, and what it may not."""

import pytest

from tests.unit.planner.site import T0


def test_leases_that_follow_each_other_share_a_host_unless_it_is_cleaned(site):
    rows = "first,0,600,8,1", "second,600,900,8,1"
    plan = site.plan(*rows)
    assert plan["first"] == plan["second"]
    site.configure(cleaning_time=300)
    plan = site.plan()
    assert plan["first"] != plan["second"]
    assert site.period("first") == (0, 900)


def test_time_restarts_reordered_rows_and_planned_boots_publish_nothing(site):
    rows = ["x,0,100,8,1", "y,50,200,4,2", "z,100,300,8,1"]
    plan = site.plan(*rows)
    claim = site.boot("vm", plan["x"][0], 8, "x", end=100)
    site.plan()
    site.set_time(250)
    site.plan()
    site.write(released=[claim])
    site.restart()
    assert site.plan(*reversed(rows)) == plan
    assert site.generation == 1
    assert site.store.plans.head().checked_at == T0 + 250


def test_a_new_lease_moves_nothing_without_a_gain(site):
    before = site.plan("x,10,100,5,1", "y,10,100,5,1")
    after = site.plan("new,10,100,3,1", "x,10,100,5,1", "y,10,100,5,1")
    assert {id_: after[id_] for id_ in before} == before
    assert site.publication.result.hosts_used == 2


def test_ended_reservations_leave_the_plan_at_the_next_change(site):
    site.plan("old,0,100,8,1")
    site.set_time(100)
    assert site.plan("old,0,100,8,1", "new,200,300,8,1").keys() == {"new"}


@pytest.mark.parametrize("restart", [False, True])
def test_a_placed_reservation_beats_a_newer_one_above_it_in_the_file(site, restart):
    site.hosts("a")
    site.plan("old,10,100,8,1")
    if restart:
        site.restart()
    assert site.plan("new,10,100,4,2", "old,10,100,8,1") == {"old": ("a",)}


def test_a_reservation_that_waits_does_not_displace_a_later_one_that_was_placed(site):
    site.hosts("a")
    site.plan("holder,10,50,8,1", "waiting,10,100,8,1", "later,50,100,8,1")
    assert site.plan("waiting,10,100,8,1", "later,50,100,8,1") == {"later": ("a",)}


def test_running_vms_stay_although_packing_them_would_save_a_host(site):
    plan = site.plan("x,0,100,4,1", "y,0,100,4,1")
    other = next(host for host in "abc" if (host,) != plan["x"])
    site.boot("vx", plan["x"][0], 4, "x", end=100)
    site.boot("vy", other, 4, "y", end=100, planned=False)
    assert site.plan() == {"x": plan["x"], "y": (other,)}
    assert site.publication.result.problem.by_id["y"].running == 1


def test_an_active_lease_grows_around_its_running_vms(site):
    hosts = site.plan("x,0,100,4,2")["x"]
    for number, host in enumerate(hosts):
        site.boot(f"vm{number}", host, 4, "x", end=100)
    grown = site.plan("x,0,100,4,4")["x"]
    assert (len(grown), grown[:2]) == (4, hosts)


def test_growth_that_does_not_fit_is_refused_whole_and_granted_once_it_does(site):
    site.hosts("a", "b")
    before = site.plan("x,0,100,4,2", "y,0,100,4,1")
    assert site.plan("x,0,100,4,4", "y,0,100,4,1") == before
    assert site.facts.refused_changes == ["x"]
    generation = site.generation
    site.restart()
    site.plan()
    assert site.generation == generation
    assert len(site.plan("x,0,100,4,4")["x"]) == 4
    assert site.facts.refused_changes == []


@pytest.mark.parametrize("running", [False, True])
def test_an_extension_over_a_successor_is_refused_unless_the_successor_can_move(site, running):
    site.hosts("a")
    site.plan("x,0,100,8,1", "next,100,200,8,1")
    if running:
        site.boot("vm", "a", 8, "x", end=100)
    assert site.plan("x,0,150,8,1", "next,100,200,8,1") == {"x": ("a",), "next": ("a",)}
    assert site.period("x") == (0, 100)
    site.hosts("a", "b")
    plan = site.plan()
    assert (site.period("x"), {*plan["x"], *plan["next"]}) == ((0, 150), {"a", "b"})


def test_slots_leave_a_host_that_leaves_the_pool(site):
    (host,) = site.plan("x,10,100,8,1")["x"]
    site.hosts(*set("abc") - {host})
    assert site.plan()["x"][0] in set("abc") - {host}


def test_old_generations_and_claims_are_pruned(site):
    site.configure(keep_generations=2, keep_days=1)
    site.plan("x,0,1e6,1,1")
    site.write(released=[site.boot("vm", "a", 1)])
    for vcpus in (2, 3, 4):
        site.plan(f"x,0,1e6,{vcpus},1")

    def count(table):
        return site.store.database.run(
            lambda connection: connection.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar()
        )

    assert (count("generations"), count("claims")) == (2, 1)
    site.set_time(86401)
    site.restart()
    site.plan()
    assert count("claims") == 0

"""What happens while the solver runs."""

import dataclasses
import itertools

import pytest

from cdbp_nova.model import VCPU, Plan, Result
from cdbp_nova.planner import drafting
from cdbp_nova.planner.cycle import StoppedError
from cdbp_nova.rules.occupancy import VM
from cdbp_nova.solvers import solve
from cdbp_nova.sources.protocols import Inventory
from cdbp_nova.store import DeposedError

LONG = 48  # The seconds left for improving, by default.


@pytest.fixture
def solver(monkeypatch):
    """Install a function that is called for each solve, with the real result and the limits.

    Returns a list that gets the plan from which each solve starts.
    """

    def install(meddle):
        starts = []

        def meddling(problem, limits, **options):
            starts.append(options["initial"])
            result = solve(problem, limits, **options)
            return meddle(result, limits) or result

        monkeypatch.setattr(drafting, "solve", meddling)
        return starts

    return install


def spread(result):
    """A valid plan, but a poor one: a host for each request."""
    hosts = zip(result.problem.requests, "abc", strict=False)
    return Result(result.problem, Plan({request.id: (host,) for request, host in hosts}), 0)


def test_a_first_plan_is_in_force_while_a_better_one_is_sought(site, solver):
    seen = []

    def meddle(result, limits):
        if limits.time_limit < LONG:
            return spread(result)
        seen.append((site.publication.result.hosts_used, site.facts.settled))
        return None

    solver(meddle)
    site.plan("x,10,100,2,1", "y,10,100,2,1")
    assert seen == [(2, False)]
    assert (site.generation, site.publication.result.hosts_used, site.facts.settled) == (2, 1, True)


def test_a_search_that_finds_nothing_better_is_neither_published_nor_repeated(site, solver):
    limits_seen = []
    solver(lambda result, limits: limits_seen.append(limits.time_limit) or spread(result))
    site.plan("x,10,100,2,1", "y,10,100,2,1")
    site.restart()
    site.plan()
    assert (limits_seen, site.generation) == ([2, LONG], 1)


def test_a_new_lease_ends_a_long_search_and_is_planned_at_once(site, solver):
    def meddle(result, limits):
        if limits.time_limit == LONG:
            new = site.folder / "new.csv"
            new.write_text(site.requests.read_text() + "new,10,100,2,1\n")
            new.replace(site.requests)
            assert limits.stop.wait(60)
        return dataclasses.replace(result, lower_bound=0)

    site.configure(poll_interval=0.01)
    solver(meddle)
    assert site.plan("x,10,100,2,1").keys() == {"x", "new"}
    assert not site.facts.settled


def test_boots_during_a_long_search_are_not_moved_by_its_result(site, solver):
    def meddle(result, limits):
        if not site.store.plans.head():
            return spread(result)
        if limits.time_limit == LONG:
            site.boot("vx", "a", 2, "x", end=100)
            site.boot("vy", "b", 2, "y", end=100)
        return None

    solver(meddle)
    assert site.plan("x,0,100,2,1", "y,0,100,2,1") == {"x": ("a",), "y": ("b",)}


def test_a_repack_that_a_boot_spoils_costs_nobody_a_promise(site, solver):
    site.hosts("a", "b")
    rows = "p,0,100,3,1", "q,0,100,5,1", "r,0,100,4,1", "s,0,100,3,1"
    old = {"p": ("a",), "q": ("a",), "r": ("b",), "s": ("b",)}
    repacked = old | {"p": ("b",), "s": ("a",)}
    solver(lambda result, _: Result(result.problem, Plan(old), 2))
    site.plan(*rows)

    def meddle(result, limits):
        """With no time, a solver keeps what is valid of its start and finds nothing more."""
        if limits.time_limit:
            site.boot("vm", "a", 3, "p", end=100)
            return Result(result.problem, Plan(repacked | {"new": ("b",)}), 2)
        if starts[-1].hosts_of("s") == ("a",):
            return Result(result.problem, Plan(old | {"s": (), "new": ("b",)}), 2)
        return None

    starts = solver(meddle)
    site.configure(time_limit=2)
    assert site.plan(*rows, "new,0,100,1,1") == old | {"new": ("b",)}


def test_a_vm_that_is_replaced_during_a_solve_counts_once(site, solver):
    site.hosts("a")
    rows = "x,0,100,4,1", "y,0,100,2,1"
    site.plan(*rows)
    old = site.boot("old", "a", 4, "x", end=100)
    pool = site.publication.result.problem.pool
    site.use_sources(host_source=lambda: Inventory(pool, (VM("old", "a", {VCPU: 4}),)))
    site.configure(time_limit=2)

    def meddle(result, limits):
        if limits.time_limit:
            site.write(released=[old])
            site.boot("new", "a", 4, "x", end=100)
            site.boot("unreserved", "a", 2)

    solver(meddle)
    assert site.plan(*rows, "late,0,100,2,1").keys() == {"x", "y", "instance:unreserved:a"}


def test_a_boot_during_every_solve_cannot_starve_publication(site, solver):
    site.hosts(*"abcdef")
    site.plan("first,10,20,1,1")
    numbers, taken = itertools.count(), []

    def take_the_planned_host(result, limits):
        # The solve after the third conflict holds the ledger's lock, so no boot can get in.
        if (number := next(numbers)) < 3:
            taken.append(result.plan.hosts_of("x")[0])
            site.boot(f"vm{number}", taken[-1], 1)

    solver(take_the_planned_host)
    plan = site.plan("x,10,100,8,1")
    assert len(set(taken)) == 3
    assert plan["x"][0] not in taken
    assert len(site.publication.stand_ins) == 3


def test_a_planner_that_is_deposed_while_it_solves_cannot_publish(site, solver):
    plan = site.plan("x,10,100,2,1")
    solver(lambda *_: site.store.plans.lead("another") and None)
    with pytest.raises(DeposedError):
        site.plan("y,10,100,2,1")
    assert (site.assignments, site.planner.term) == (plan, None)


def test_a_planner_that_is_stopped_while_it_solves_publishes_nothing(site, solver):
    def stop(result, limits):
        site.planner.stop()
        assert limits.stop.is_set()

    plan = site.plan("x,10,100,2,1")
    solver(stop)
    with pytest.raises(StoppedError):
        site.plan("y,10,100,2,1")
    assert site.assignments == plan

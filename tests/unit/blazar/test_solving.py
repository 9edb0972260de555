import subprocess
import sys
import threading

from cdbp_nova import solvers
from cdbp_nova.blazar.solving import LimitedSolver
from cdbp_nova.model import Plan, Pool, Problem

UNDER_EVENTLET = """
import eventlet
eventlet.monkey_patch()
import sys
from cdbp_nova.blazar import solving
from cdbp_nova.model import Host, HostType, Plan, Pool, Problem, Request

turns = []
def take_turns():
    while True:
        turns.append(eventlet.sleep(0.01))
eventlet.spawn(take_turns)
pool = Pool(tuple(Host(name, HostType("two", {"VCPU": 2})) for name in "ab"))
requests = tuple(Request(name, {"VCPU": n}) for name, n in (("x", 1), ("y", 1), ("z", 2)))
apart = Plan({"x": ("a",), "y": ("b",)})
for _ in range(2):
    plan = solving.LimitedSolver.within(600).solve(Problem(requests, pool), apart)
    assert plan.hosts_of("x") == plan.hosts_of("y") != plan.hosts_of("z")
    solving._SOLVER_PROCESS._process.kill()
    solving._SOLVER_PROCESS._process.wait()
assert turns and "cdbp_nova.solvers" not in sys.modules
"""


def test_under_eventlet_the_solver_has_a_process_that_is_replaced_if_it_dies():
    subprocess.run([sys.executable, "-W", "ignore", "-c", UNDER_EVENTLET], check=True)


def test_a_solver_that_hangs_costs_one_time_limit(monkeypatch):
    release, solver = threading.Event(), LimitedSolver.within(0.2)
    monkeypatch.setattr(solvers, "solve", lambda *_, **__: release.wait())
    try:
        assert (solver.solve(Problem((), Pool()), Plan()), solver.exhausted) == (None, True)
    finally:
        release.set()

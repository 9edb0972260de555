import pytest

from cdbp_nova.model import HostType, Pool, Problem, Request, Stock
from cdbp_nova.solvers import Limits, warm_up
from cdbp_nova.solvers.encoding import encode
from cdbp_nova.solvers.exact import branch_and_bound
from cdbp_nova.solvers.fleets import Fleets
from cdbp_nova.solvers.limits import Clock, Effort
from cdbp_nova.solvers.relaxation import Relaxation
from cdbp_nova.solvers.sweep import sweep


@pytest.mark.parametrize(("kinds", "attempted"), [(6, True), (18, False)])
def test_no_effort_buys_a_program_that_highs_would_not_leave_in_time(kinds, attempted):
    """Any five VMs fill a host, so 6 kinds make 252 patterns and 18 make 26,334."""
    warm_up(Limits(600))
    requests = (Request(f"r{n}", {"VCPU": 1000 + n}, 0, 1, amount=5) for n in range(kinds))
    pool = Pool(stock=(Stock(HostType("node", {"VCPU": 5500})),))
    instance, clock = encode(Problem(tuple(requests), pool)), Clock(Limits(60))
    fleets, effort = Fleets(instance, clock), Effort(clock, 10_000)
    relaxation = Relaxation(instance, fleets)
    relaxation.add([0], sweep(instance, instance.pin), 0, effort)
    master = relaxation.solve(relaxation.snapshots, 0, effort, exactly=True)

    verdict = branch_and_bound(instance, fleets, master, kinds + 5, effort)

    assert (verdict is not None) == attempted

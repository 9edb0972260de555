import pytest

from cdbp_nova.model import PAPER_HOST_TYPES, PAPER_POOL, Host, Load, Pool, Problem, Stock
from cdbp_nova.solvers import Limits, baseline, solve
from cdbp_nova.sources.workloads import workload_ii, workload_iii


def plain_first_fit(requests, hosts):
    loads = {host.name: Load() for host in hosts}
    for vm in requests:
        for host in hosts:
            if loads[host.name].room_for(vm.start, vm.end, vm.resources, host.type.resources):
                loads[host.name].add(vm.start, vm.end, vm.resources)
                yield vm.id, host.name
                break


@pytest.mark.parametrize(
    ("algorithm", "key"), [("ff", lambda vm: vm.start), ("ddff", lambda vm: vm.start - vm.end)]
)
def test_each_vm_takes_the_first_host_with_room(algorithm, key):
    requests = workload_iii(900, 120, seed=3)
    hosts = tuple(Host(f"h{n}", PAPER_HOST_TYPES[n % 3]) for n in range(90))

    result = solve(Problem(requests, Pool(hosts)), Limits(300), algorithm=algorithm)

    assert dict(result.plan.slots()) == dict(plain_first_fit(sorted(requests, key=key), hosts))


@pytest.mark.parametrize("algorithm", ["ff+", "ddff+"])
def test_the_seed_decides_the_shuffle(algorithm):
    problem = Problem(workload_ii(48, seed=0), PAPER_POOL)

    one, same, other = (
        solve(problem, Limits(300, seed), algorithm=algorithm).plan for seed in (1, 1, 2)
    )

    assert one == same != other


def test_the_baseline_is_first_fit_with_its_best_type():
    requests = workload_ii(48, seed=0)
    hosts = {
        t.name: solve(
            Problem(requests, Pool(stock=(Stock(t),))), Limits(300), algorithm="ff"
        ).hosts_used
        for t in PAPER_HOST_TYPES
    }

    found = baseline(Problem(requests, PAPER_POOL), Limits(300))

    assert found.hosts_used == hosts[found.host_type] == min(hosts.values())


def test_there_is_no_baseline_on_a_pool_too_small():
    pool = Pool(stock=(Stock(PAPER_HOST_TYPES[0], 2),))

    assert baseline(Problem(workload_ii(48, seed=0), pool)) is None

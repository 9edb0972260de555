"""The functions that the rest of the product, and users of the library, call."""

import collections
import dataclasses
import functools
from collections.abc import Callable

from cdbp_nova.model import HostType, InputError, Plan, Policy, Pool, Problem, Result, Stock, verify
from cdbp_nova.model.text import tidy
from cdbp_nova.solvers.encoding import encode, to_placement, to_plan
from cdbp_nova.solvers.limits import Clock, Limits
from cdbp_nova.solvers.run import Algorithm, Progress, Run
from cdbp_nova.solvers.sweep import sweep

_NAMESPACE = "cdbp_nova.algorithms"
# Decoding and verifying a plan take about this many times as long as encoding the problem.
_CLOSING_TIME = 3


def solve(
    problem: Problem,
    limits: Limits = Limits(),
    *,
    algorithm: str = "dcbb",
    initial: Plan | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Return a verified plan and a lower bound.

    ``initial`` is an earlier plan, which may be stale. ``progress`` is called, in the caller's
    thread, whenever the plan or the bound improves.
    """
    clock = Clock(limits)
    plugin = _load(algorithm)
    began = clock.elapsed
    data = encode(problem, initial)
    clock.allowed -= min(_CLOSING_TIME * (clock.elapsed - began), limits.time_limit / 2)
    kept = None if initial is None else to_placement(data, initial)
    run = Run(data, limits, clock, kept, progress)
    if data.free.any():
        plugin(run)
    if not run.complete:
        run.narrow(run.data, run.best)
    plan = to_plan(run.data, run.best)
    verify(problem, plan, initial)
    short = run.data.amount.sum() < problem.vm_count
    return Result(
        problem,
        plan,
        lower_bound=plan.value(problem) if run.proven else tidy(run.bound),
        algorithm=algorithm,
        interrupted=clock.stopped and not (run.proven and run.data.vms == data.vms),
        extra_hosts=_extra_hosts(problem, plan) if short else {},
        # A VM that is not in the arrays fits no host.
        proven_short=bool(short and (run.too_small or run.data.vms == data.vms)),
        seconds=clock.elapsed,
    )


def algorithms() -> tuple[str, ...]:
    """The names of the installed algorithms, the default first."""
    from stevedore import ExtensionManager

    names = ExtensionManager(
        _NAMESPACE, on_load_failure_callback=lambda *_: None
    ).entry_points_names()
    return tuple(sorted(set(names), key=lambda name: (name != "dcbb", name)))


def lower_bound(problem: Problem, limits: Limits = Limits()) -> float:
    """No plan that places every VM that fits some host has a lower value.

    Infinite if the pool is proved too small for them.
    """
    clock = Clock(limits)
    run = Run(encode(problem), limits, clock)
    if run.data.free.any():
        from cdbp_nova.solvers.dcbb import prove_alone

        prove_alone(run)
    return tidy(run.bound)


@functools.cache
def _load(name: str) -> Algorithm:
    from stevedore import DriverManager, exception

    try:
        return DriverManager(_NAMESPACE, name).driver
    except exception.NoMatches:
        raise InputError(f"unknown algorithm {name!r}; use {', '.join(algorithms())}") from None


def _extra_hosts(problem: Problem, plan: Plan) -> dict[str, int]:
    """New hosts for the unplaced VMs, of the types that their requests may use."""
    requests = []
    for request_id, missing in plan.unplaced(problem).items():
        request = problem.by_id[request_id]
        lost_pins = collections.Counter(request.pins) - collections.Counter(
            plan.hosts_of(request_id)
        )
        amount = missing - lost_pins.total()
        if amount and not (request.pins and request.policy is Policy.AFFINITY):
            hosts = request.hosts and _type_names(problem.pool, request.hosts)
            requests.append(
                dataclasses.replace(request, amount=amount, pins=(), running=0, hosts=hosts)
            )
    if not requests:
        return {}
    named = set().union(*(request.hosts or () for request in requests))
    # Hosts from a file may each have a type of their own name. One of equal types is enough.
    types: dict[tuple, HostType] = {}
    for host_type in problem.pool.types:
        own = host_type.name if host_type.name in named else None
        types.setdefault((host_type.shape, host_type.cost, own), host_type)
    pool = Pool(stock=tuple(map(Stock, types.values())))
    data = encode(Problem(tuple(requests), pool, problem.objective))
    fleet = to_plan(data, sweep(data, data.pin)).fleet
    return dict(collections.Counter(pool[name].type.name for name in sorted(fleet)))


def _type_names(pool: Pool, names: frozenset[str]) -> frozenset[str]:
    return frozenset(host.type.name if (host := pool.find(name)) else name for name in names)

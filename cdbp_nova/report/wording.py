"""The sentences that the table and the page share."""

import collections
import functools
import math
from collections.abc import Callable, Iterable, Iterator

from cdbp_nova.model import VCPU, Objective
from cdbp_nova.model.advice import Advice, Comparison, Method
from cdbp_nova.model.summary import InputSummary, TimeScale
from cdbp_nova.model.text import listed
from cdbp_nova.report import fleet
from cdbp_nova.report.text import counted, figure, label, money, percent
from cdbp_nova.report.times import UNITS, duration


def in_unit(advice: Advice, value: float) -> str:
    """A value of the objective: ``39 hosts``, ``a cost of $9,000`` or ``a host-time of 5 h``."""
    if advice.objective is Objective.HOSTS:
        return counted(value, "new host" if advice.what_if.owned else "host")
    name = "cost" if advice.objective is Objective.COST else "host-time"
    return f"a {name} of {amount(advice, value)}"


def amount(advice: Advice, value: float) -> str:
    """A value of the objective where the objective is named already."""
    return objective_amount(value, advice.objective, advice.summary)


def objective_amount(value: float, objective: Objective, summary: InputSummary) -> str:
    if objective is Objective.COST:
        return money(value, summary.currency)
    if objective is Objective.HOSTS or summary.time_scale is TimeScale.NUMBERS:
        return figure(value)
    unit = "h" if value >= 3600 else "min" if value >= 60 else "s"
    return f"{figure(round(value / UNITS[unit], 2))} {unit}"


def headline(advice: Advice) -> str:
    problem = advice.result.problem
    placed = problem.vm_count - sum(advice.result.unplaced.values())
    vms = counted(problem.vm_count, "VM")
    if advice.result.unplaced:
        vms = f"{figure(placed)} of {vms}"
    elif placed > 1:
        vms = f"all {vms}"
    hosts = counted(len(advice.fleet), "host")
    text = f"{hosts} {'holds' if len(advice.fleet) == 1 else 'hold'} {vms}"
    if advice.spares:
        text += f", with {counted(len(advice.spares), 'spare')} among them"
    if advice.what_if.owned:
        text += f"; buy {figure(len(advice.bought)) if advice.bought else 'none'}"
    if advice.objective is Objective.HOST_TIME:
        text += f", for {in_unit(advice, advice.value)}"
    return text


def proof(advice: Advice) -> str:
    bound = f"the lower bound is {in_unit(advice, advice.lower_bound)}"
    result = advice.result
    if advice.optimal:
        return f"Proven optimal{caveat(advice.summary)}: {bound}."
    if not advice.complete:
        return f"For the VMs that are placed, {bound}."
    gap = advice.value - advice.lower_bound
    if gap < 0:
        return f"This overbooks hosts: {bound}."
    room = counted(gap, "host") if advice.objective is Objective.HOSTS else amount(advice, gap)
    if advice.what_if.owned and advice.bought and not (advice.lower_bound or advice.spares):
        return "No plan on the owned hosts alone was found in the time, but one may exist."
    if result.optimal:
        state = f"Proven optimal{caveat(advice.summary)} without the spares, but not with them"
    else:
        state = "Interrupted before a proof" if result.interrupted else "Not proven optimal"
    return f"{state}: {bound}, so at most {room} could be saved."


def caveat(summary: InputSummary) -> str:
    """What follows "proven optimal" if a part of the input had no say."""
    parts = {
        "the jobs that are kept": summary.dropped and summary.dropped.cpu_time_share,
        "the rows that have a length": summary.rows_of_no_length,
        "the columns that were read": summary.unread_columns,
    }
    held = listed(part for part, holds in parts.items() if holds)
    return f" for {held}" * bool(held)


def in_short(advice: Advice, path: str) -> str:
    """For the terminal, when the result itself has gone to a file."""
    context = (*on_input(advice.summary), *against_today(advice))
    return " ".join((f"{headline(advice)}.", proof(advice), *context, f"See {path}."))


def on_input(summary: InputSummary) -> Iterator[str]:
    """What a reader must know of the input, lest the result be taken for more than it is."""
    if dropped := summary.dropped:
        yield (
            f"Dropped from the log: {figure(dropped.jobs)} of {counted(dropped.jobs_in_log, 'job')}"
            f", with {percent(dropped.cpu_time_share)} of its CPU time."
        ) + (
            f" --wide-jobs split keeps the {figure(dropped.splittable)} wider than any host."
            * bool(dropped.splittable)
        )
    if rows := summary.rows_of_no_length:
        yield f"Skipped, for a period of no length: {counted(rows, 'row')}."
    if summary.unread_columns:
        yield f"Columns not read: {listed((repr(h[:70]) for h in summary.unread_columns), 20)}."
    if summary.time_scale is TimeScale.NONE:
        yield "The input has no times, so all its VMs run at once."


def against_today(advice: Advice) -> Iterator[str]:
    """For an inventory."""
    if (today := advice.summary.hosts_in_use) is None:
        return
    in_use = f"{counted(today, 'host')} {'is' if today == 1 else 'are'} in use today"
    if not advice.result.unplaced:
        yield f"{in_use}: this plan saves {saving(len(advice.fleet), today)}."
        return
    yield f"{in_use}."
    asked = sum(r.amount * r.resources.get(VCPU, 0) for r in advice.asked.requests)
    offered = sum(host.type.resources.get(VCPU, 0) for host in advice.pool.hosts)
    if asked > offered * advice.what_if.overcommit.get(VCPU, 1) > 0 and not advice.pool.stock:
        ratio = math.ceil(asked / offered)
        yield (
            f"The VMs have {asked / offered:.1f} vCPUs for each of the hosts' own; "
            f"to allow for that, give --overcommit vcpus={ratio} or more."
        )


def on_stock(advice: Advice) -> Iterator[str]:
    """A comparison in unlimited stock may beat all that the hosts file allows."""
    for one in advice.comparisons:
        beats = one.value is not None and one.value < advice.result.value * (1 - 1e-9)
        if one.method is Method.ONE_TYPE and one.value and beats and one.plan is None:
            yield (
                f"With more {one.host_type} hosts than are on offer, "
                f"{in_unit(advice, one.value)} would do."
            )


def on_prices(advice: Advice) -> Iterator[str]:
    if advice.ignores_prices:
        yield "The number of hosts came first; with --objective cost, more hosts may cost less."


def method(comparison: Comparison) -> str:
    return {
        Method.ALWAYS_ON: "Never powering down",
        Method.IGNORING_TIME: "Ignoring time",
        Method.FIRST_FIT: "First fit",
        Method.FIRST_FIT_ONE_TYPE: f"First fit on {comparison.host_type} hosts",
        Method.ONE_TYPE: "Best single type"
        + f" ({comparison.host_type})" * bool(comparison.host_type),
    }[comparison.method]


def explanation(advice: Advice, comparison: Comparison) -> str:
    order = "owned hosts first" if advice.what_if.owned else "hosts in random order"
    text = {
        Method.ALWAYS_ON: "The hosts of this plan, all on from the first start to the last end.",
        Method.IGNORING_TIME: "Each VM keeps its room for ever, packed as tightly as was found.",
        Method.FIRST_FIT: f"As it starts, each VM takes the first host with room; {order}.",
        Method.FIRST_FIT_ONE_TYPE: "The same, but opening the type that suits it best.",
        Method.ONE_TYPE: "Planned as here, but all of one type, in unlimited stock.",
    }[comparison.method]
    bound = comparison.lower_bound
    if bound is not None and not math.isclose(bound, comparison.value or 0, rel_tol=1e-9):
        text += f" It might do with {in_unit(advice, bound)}."
    return text


def saving(ours: float, theirs: float, shown: Callable[[float], str] = figure) -> str:
    """``5 (11%)``."""
    if math.isclose(ours, theirs, rel_tol=1e-9):
        return "nothing"
    if ours > theirs:
        return f"nothing ({shown(ours - theirs)} more)"
    return f"{shown(theirs - ours)} ({percent((theirs - ours) / theirs)})"


def saved_against(advice: Advice, value: float) -> str:
    return saving(advice.result.value, value, functools.partial(amount, advice))


def compared(advice: Advice, comparison: Comparison) -> str:
    if comparison.value is None:
        return f"{method(comparison)} leaves out VMs that this plan holds."
    return (
        f"{method(comparison)} needs {in_unit(advice, comparison.value)}: "
        f"this plan saves {saved_against(advice, comparison.value)}"
        f"{', spares aside' if advice.spares else ''}."
    )


def assumptions(advice: Advice) -> Iterator[str]:
    what_if, scale = advice.what_if, advice.summary.time_scale
    if what_if.owned:
        yield f"{counted(len(what_if.owned), 'host')} already owned"
    if what_if.growth:
        added = advice.result.problem.vm_count - advice.asked.vm_count
        yield f"{what_if.growth * 100:g}% growth ({counted(added, 'more VM')})"
    for name, ratio in what_if.overcommit.items():
        yield f"{label(name)} overcommitted {ratio:g} to 1"
    if what_if.overrun_share:
        yield f"overruns of {what_if.overrun_share * 100:g}%"
    if what_if.overrun_time:
        yield f"overruns of {duration(what_if.overrun_time, scale)}"
    if what_if.cleaning_time:
        yield f"a cleaning time of {duration(what_if.cleaning_time, scale)}"
    if what_if.survive_host_failure:
        yield "any one host may fail"


def failover(advice: Advice) -> Iterator[str]:
    covered = collections.defaultdict(list)
    for host, name in advice.failover.items():
        covered[name].append(host)
    for spare in fleet.in_order(advice.pool, advice.spares):
        hosts = by_type(advice, covered[spare.name])
        yield f"The spare {spare.name} can stand in for any one host of these: {hosts}."


def by_type(advice: Advice, hosts: Iterable[str]) -> str:
    """``4 big and 1 small``, with a multiplication sign where a name has figures of its own."""
    groups = fleet.groups(advice.pool, hosts)
    sign = "\N{MULTIPLICATION SIGN} " * any(c.isdigit() for group in groups for c in group.name)
    return listed(f"{len(group.hosts):,} {sign}{group.name}" for group in groups)


def shortfalls(advice: Advice) -> Iterator[str]:
    """What the pool cannot give, and which hosts would mend it."""
    result = advice.result
    if missing := sum(result.unplaced.values()):
        yield f"{counted(missing, 'VM')} {'is' if missing == 1 else 'are'} left out."
    if result.extra_hosts:
        more = listed(f"{count:,} more of {name}" for name, count in result.extra_hosts.items())
        if result.proven_short:
            yield f"The hosts cannot hold every VM. To make room, add {more}."
        else:
            yield (
                "No plan with room for more was found in the time, but one may exist: try a longer "
                f"--time-limit before you buy. Adding {more} would make room."
            )
        pool = advice.pool
        if not (pool.stock or advice.summary.hosts_in_use) and all(
            host.name == host.type.name for host in pool.hosts
        ):
            yield "Each row of the hosts file is one host; an empty count column allows any number."
    if advice.unprotected:
        hosts = listed(host.name for host in fleet.in_order(advice.pool, advice.unprotected))
        yield f"The pool has no spare that could stand in for {hosts}."

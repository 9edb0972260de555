"""The buyer's page: one HTML file that needs no script and no network."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import jinja2
from markupsafe import Markup, escape

import cdbp_nova
from cdbp_nova.model import Objective
from cdbp_nova.model.advice import Advice, Method, Shift
from cdbp_nova.model.host_calendar import HostCalendar
from cdbp_nova.model.summary import TimeScale
from cdbp_nova.model.text import first_few, listed, printable
from cdbp_nova.report import charts, fleet, text, times, unplaced, wording
from cdbp_nova.report.calendar import CalendarView
from cdbp_nova.report.host_chart import HostChart
from cdbp_nova.report.hours import Measure
from cdbp_nova.report.usage import ResourceUse, powered_hosts, usage_chart, usages

_MOSTLY = 0.8
"""A resource is called the tightest if it alone needs this share of the peak's bound."""
_STEPS_IN_ALL_CHARTS = 1800
_HIGHLIGHTED = {
    Method.ALWAYS_ON: "never powering down",
    Method.IGNORING_TIME: "ignoring time",
    Method.FIRST_FIT: "first fit",
    Method.ONE_TYPE: "the best single type",
}


@dataclass(frozen=True)
class Live:
    """What the page of a published plan has beyond the buyer's."""

    calendar: HostCalendar
    troubles: Sequence[str]
    hours: Sequence[Measure]
    names: Callable[[str], str]


def template(name: str, names: Callable[[str], str] = str) -> jinja2.Template:
    """Every value passes through ``names``, unless the template marks it ``verbatim``."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else printable(names(str(value))),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["verbatim"] = lambda text: escape(printable(text))
    return environment.get_template(name)


def page(
    advice: Advice, origin: str, *, warnings: Sequence[str] = (), live: Live | None = None
) -> str:
    """``origin`` says where the requests come from."""
    result, published = advice.result, live is not None
    names = live.names if live else str
    context = {
        "advice": advice,
        "origin": origin,
        "scale": advice.summary.time_scale,
        "timeless": advice.summary.time_scale is TimeScale.NONE,
        "title": _title(advice, published),
        "notes": advice.summary.notes,
        "times": times,
        "money": functools.partial(text.money, currency=advice.summary.currency),
        "published": published,
        "calendar": live and CalendarView(live.calendar),
        "warnings": first_few(warnings, 20, "notes"),
        "troubles": live.troubles if live else (),
        "hours": live.hours if live else (),
        "version": cdbp_nova.__version__,
        "text": text,
        "listed": listed,
        "wording": wording,
        "by_cost": advice.objective is Objective.COST,
        "by_host_time": advice.objective is Objective.HOST_TIME,
        "has_costs": fleet.has_costs(advice.pool),
        "cost": fleet.cost_of(advice.pool, advice.bought),
        "plan_cost": fleet.cost_of(advice.pool, advice.bought - advice.spares),
        "fleet_table": fleet.fleet_table(advice),
        "sizes": [text.label(name) for name in fleet.shown_classes(advice.asked)],
        "unplaced": unplaced.rows(result),
    }
    if result.plan.fleet:
        context |= _analysis(advice, names)
    return template("page.html", names).render(context)


def _title(advice: Advice, published: bool) -> str:
    hosts = text.counted(len(advice.fleet), "host")
    if published:
        return f"{hosts} in the plan"
    if not advice.fleet:
        return "No host fits"
    already_there = advice.summary.hosts_in_use and not (advice.pool.stock or advice.what_if.owned)
    if advice.objective is Objective.HOST_TIME:
        return f"{wording.in_unit(advice, advice.value).capitalize()} on {hosts}"
    if already_there:
        return f"{hosts} will do" if advice.complete else f"{hosts} will not do"
    return f"Buy {text.counted(len(advice.bought), 'host') if advice.bought else 'nothing'}"


def _analysis(advice: Advice, names: Callable[[str], str]) -> dict[str, object]:
    result = advice.result
    placed = [request for request in result.problem.requests if result.plan.hosts_of(request.id)]
    axis = charts.TimeAxis.of(placed, advice.summary.time_scale)
    alone = advice.peak.bound_by_class if advice.peak else {}
    used = usages(result)
    tightest = max(used, key=lambda u: (alone.get(u.name, 0), u.share), default=None)
    mark = advice.peak.time if advice.peak else tightest.peak_time if tightest else axis.first
    if advice.peak and alone and max(alone.values()) < _MOSTLY * advice.peak.bound:
        tightest = None
    if advice.objective is Objective.HOST_TIME:
        used.insert(0, powered_hosts(result))
    steps = _STEPS_IN_ALL_CHARTS // max(len(used), 3)
    return {
        "highlights": _highlights(advice),
        "savings_chart": _savings_chart(advice, names),
        "tightest": tightest,
        "mark": mark,
        "forcing": list(_forcing(advice, tightest)),
        "usages": used,
        "usage_chart": lambda usage: usage_chart(
            replace(usage, name=names(usage.name)), axis, mark, max(steps, 60)
        ),
        "missed_comparisons": _missed_comparisons(advice),
        "host_chart": HostChart(result, axis, names),
        "shifts": [(list(_moves(advice, shift)), shift.result) for shift in advice.shifts],
    }


def _missed_comparisons(advice: Advice) -> bool:
    wanted = {Method.FIRST_FIT}
    if advice.objective is not Objective.HOST_TIME:
        wanted |= {Method.ONE_TYPE, *[Method.IGNORING_TIME] * advice.shares_time}
    return not wanted <= {comparison.method for comparison in advice.comparisons}


def _highlights(advice: Advice) -> list[tuple[str, str]]:
    """A percentage and its caption for today's fleet and each method, if clearly beaten."""
    less = {Objective.HOSTS: "fewer hosts", Objective.COST: "cheaper"}
    better = less.get(advice.objective, "less host-time")
    values = {_HIGHLIGHTED.get(c.method): c.value for c in advice.comparisons}
    shares = {
        f"{better} than {name}": 1 - advice.result.value / value
        for name, value in values.items()
        if name and value
    }
    if (today := advice.summary.hosts_in_use) and advice.complete:
        shares = {"fewer hosts than today": 1 - len(advice.fleet) / today, **shares}
    return [(f"{min(share, 0.99):.0%}", name) for name, share in shares.items() if share >= 0.01]


def _savings_chart(advice: Advice, names: Callable[[str], str]) -> Markup | None:
    bars = [(wording.method(c), c.value) for c in advice.comparisons if c.value is not None]
    if (today := advice.summary.hosts_in_use) and advice.objective is Objective.HOSTS:
        bars += [("In use today", today)] * (advice.complete and not advice.what_if.owned)
    if not bars:
        return None
    bars.sort(key=lambda bar: -bar[1])
    bars.append(("This plan", advice.result.value))
    return charts.bars(
        [(names(name), value, wording.amount(advice, value)) for name, value in bars]
    )


def _forcing(advice: Advice, tightest: ResourceUse | None) -> Iterator[str]:
    """Only what was proved: the bounds come from solving the peak's VMs by themselves."""
    peak = advice.peak
    scale = advice.summary.time_scale
    if peak and scale is not TimeScale.NONE:
        need = f"{wording.in_unit(advice, peak.bound)} by themselves"
        vms = f"the {text.counted(peak.vms, 'VM')} running {times.at(peak.time, scale)}"
        if math.isclose(peak.bound, advice.result.value, rel_tol=1e-9):
            yield f"One peak forces the fleet: {vms} need {need}."
        else:
            yield f"The hardest peak found is that of {vms}, which need at least {need}."
            if advice.result.lower_bound > peak.bound:
                yield "More is needed because one fleet must serve every peak, and no VM moves."
    if tightest:
        name = text.label(tightest.name)
        yield f"The tightest resource is {name}, with up to {tightest.share:.0%} of it in use."
    elif peak:
        yield "No one resource forces it: the VMs' shapes leave room that others cannot use."
    if peak and len(peak.bound_by_class) > 1:
        bounds = sorted(peak.bound_by_class.items(), key=lambda item: -item[1])
        each = [f"{text.label(name)} {wording.amount(advice, bound)}" for name, bound in bounds]
        name, bound = bounds[0]
        each[0] = f"{text.label(name)} alone would need at least {wording.in_unit(advice, bound)}"
        opening = "Of the resources" if scale is TimeScale.NONE else "At that peak"
        yield f"{opening}, {listed(each)}."


def _moves(advice: Advice, shift: Shift) -> Iterator[tuple[str, str, str]]:
    scale = advice.summary.time_scale
    for name, by in shift.moves.items():
        start = advice.result.problem.by_id[name].start
        way = f"{times.duration(abs(by), scale)} {'later' if by > 0 else 'earlier'}"
        yield name, way, f"{times.at(start + by, scale)} instead of {times.instant(start, scale)}"

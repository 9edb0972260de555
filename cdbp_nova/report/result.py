"""A result as a table, as JSON or as CSV."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cdbp_nova.model import FOREVER, Objective, Result
from cdbp_nova.report import fleet, unplaced
from cdbp_nova.report.text import counted, csv_text, figure, format_time, label, quantity, table

FORMATS = ("table", "json", "csv")
_MOST_UNPLACED_SHOWN = 20


def render(
    result: Result, format: str, *, dated: bool = False, extra: Mapping[str, Any] | None = None
) -> str:
    """``extra`` holds further keys for the JSON. The text ends in a newline."""
    if format == "json":
        return json.dumps(as_document(result) | dict(extra or {})) + "\n"
    if format == "csv":
        return csv_text(("request", "host", "type", "start", "end"), _vms(result, dated))
    return "".join(f"{part}\n" for part in _summary(result))


def as_document(result: Result) -> dict[str, Any]:
    problem = result.problem
    bound = result.lower_bound
    return {
        "hosts_used": result.hosts_used,
        "lower_bound": int(bound) if float(bound).is_integer() else bound,
        "optimal": result.optimal,
        "objective": problem.objective.value,
        "cost": fleet.cost_of(problem.pool, result.plan.fleet),
        "algorithm": result.algorithm,
        "interrupted": result.interrupted,
        "hosts": [
            {"name": host.name, "type": host.type.name}
            for host in fleet.in_order(problem.pool, result.plan.fleet)
        ],
        "assignments": [
            {"request": request.id, "host": host}
            for request in problem.requests
            for host in result.plan.hosts_of(request.id)
        ],
        "unplaced": [name for name, count in result.unplaced.items() for _ in range(count)],
        "unplaced_reasons": unplaced.reasons(result),
        "extra_hosts": dict(result.extra_hosts),
    }


def _vms(result: Result, dated: bool) -> Iterator[Sequence[object]]:
    types = {name: result.problem.pool[name].type.name for name in result.plan.fleet}
    for request in result.problem.requests:
        period = [
            None if time == FOREVER else format_time(time, dated) if dated else time
            for time in (request.start, request.end)
        ]
        hosts = result.plan.hosts_of(request.id)
        for host in (*hosts, *[""] * (request.amount - len(hosts))):
            yield request.id, host, types.get(host), *period


def _summary(result: Result) -> Iterator[str]:
    problem = result.problem
    classes = fleet.shown_classes(problem)
    rows = [
        [g.name, len(g.hosts), *(quantity(c, g.type.resources.get(c, 0)) for c in classes)]
        for g in fleet.groups(problem.pool, result.plan.fleet)
    ]
    yield table(["type", "hosts", *map(label, classes)], rows)
    unit = "cost" if problem.objective is Objective.COST else "hosts"
    yield f"{counted(result.hosts_used, 'host')}; lower bound {figure(result.lower_bound)} {unit}"

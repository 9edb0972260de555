"""A result as a table, as JSON or as CSV."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cdbp_nova.model import FOREVER, Result
from cdbp_nova.model.advice import Advice
from cdbp_nova.model.summary import InputSummary, TimeScale
from cdbp_nova.model.text import listed, printable, tidy
from cdbp_nova.report import fleet, unplaced, wording
from cdbp_nova.report.text import csv_text, format_time, percent, table

FORMATS = ("table", "json", "csv")


def render(
    outcome: Result | Advice,
    format: str,
    *,
    dated: bool = False,
    extra: Mapping[str, Any] | None = None,
) -> str:
    """``dated`` is for a bare result, and ``extra`` holds further keys for the JSON."""
    advice = _as_advice(outcome, dated)
    if format == "json":
        return json.dumps(as_document(advice) | dict(extra or {})) + "\n"
    if format == "csv":
        more = input_columns(advice.summary)
        rows = ((*vm, *more.values()) for vm in _vms(advice))
        return csv_text(("request", "host", "type", "start", "end", *more), rows)
    return "".join(f"{part}\n" for part in _summary(advice, for_buyer=advice is outcome))


def input_keys(summary: InputSummary) -> dict[str, Any]:
    """What JSON says of the input."""
    keys: dict[str, Any] = {"has_times": summary.time_scale is not TimeScale.NONE}
    keys["unread_columns"] = list(summary.unread_columns)
    if dropped := summary.dropped:
        keys["dropped"] = {
            "jobs": dropped.jobs,
            "jobs_in_log": dropped.jobs_in_log,
            "cpu_time_share": round(dropped.cpu_time_share, 6),
            "by_reason": dict(dropped.by_reason),
        }
    optional = {"hosts_in_use": summary.hosts_in_use, "currency": summary.currency}
    optional["rows_of_no_length"] = summary.rows_of_no_length
    return keys | {key: value for key, value in optional.items() if value}


def input_columns(summary: InputSummary) -> dict[str, str]:
    """CSV has no place for a remark but a further column."""
    share = summary.dropped.cpu_time_share if summary.dropped else 0
    remarks = {
        "dropped_cpu_time": percent(share) if share else "",
        "rows_of_no_length": str(summary.rows_of_no_length or ""),
        "unread_columns": "|".join(summary.unread_columns),
    }
    return {heading: remark for heading, remark in remarks.items() if remark}


def as_document(outcome: Result | Advice) -> dict[str, Any]:
    advice = _as_advice(outcome)
    result, pool = advice.result, advice.pool
    document: dict[str, Any] = {
        "hosts_used": result.hosts_used,
        "lower_bound": tidy(result.lower_bound),
        "optimal": result.optimal,
        "value": tidy(result.value),
        "objective": advice.objective.value,
        "cost": fleet.cost_of(pool, result.plan.fleet),
        "algorithm": result.algorithm,
        "interrupted": result.interrupted,
        "hosts": _hosts(advice, result.plan.fleet),
        "assignments": [
            {"request": request.id, "host": host}
            for request in result.problem.requests
            for host in result.plan.hosts_of(request.id)
        ],
        "unplaced": [name for name, count in result.unplaced.items() for _ in range(count)],
        "unplaced_reasons": unplaced.reasons(result),
        "extra_hosts": dict(result.extra_hosts),
        "proven_short": result.proven_short,
        **input_keys(advice.summary),
    }
    if advice.what_if.survive_host_failure:
        document["spares"] = _hosts(advice, advice.spares)
        document["failover"] = dict(sorted(advice.failover.items()))
    if advice.what_if.owned or advice.what_if.survive_host_failure:
        document["purchase"] = {
            "hosts": _hosts(advice, advice.bought),
            "cost": fleet.cost_of(pool, advice.bought),
            "value": tidy(advice.value),
            "lower_bound": tidy(advice.lower_bound),
            "optimal": advice.optimal,
        }
    return document


def _as_advice(outcome: Result | Advice, dated: bool = False) -> Advice:
    if isinstance(outcome, Advice):
        return outcome
    summary = InputSummary(TimeScale.DATES if dated else TimeScale.NUMBERS)
    return Advice(outcome.problem, outcome, summary=summary)


def _hosts(advice: Advice, names: frozenset[str]) -> list[dict[str, str]]:
    return [{"name": h.name, "type": h.type.name} for h in fleet.in_order(advice.pool, names)]


def _vms(advice: Advice) -> Iterator[Sequence[object]]:
    result, dated = advice.result, advice.summary.time_scale.dated
    types = {name: result.problem.pool[name].type.name for name in result.plan.fleet}
    for request in result.problem.requests:
        period = [
            None if time == FOREVER else format_time(time, dated) if dated else _exact(time)
            for time in (request.start, request.end)
        ]
        hosts = result.plan.hosts_of(request.id)
        for host in (*hosts, *[""] * (request.amount - len(hosts))):
            yield request.id, host, types.get(host), *period


def _exact(time: float) -> float:
    return int(time) if float(time).is_integer() else time


def _summary(advice: Advice, *, for_buyer: bool) -> Iterator[str]:
    if not advice.asked.requests:
        yield "There are no VMs to place."
        if advice.summary.dropped or advice.summary.rows_of_no_length:
            yield from wording.on_input(advice.summary)
        return
    if advice.fleet:
        header, *rows = fleet.fleet_table(advice)
        yield table(header, rows)
    sentences = [f"{wording.headline(advice)}.", wording.proof(advice)]
    sentences += [*wording.on_input(advice.summary), *wording.against_today(advice)]
    if for_buyer:
        sentences += wording.on_prices(advice)
    if assumed := listed(wording.assumptions(advice), most=99):
        sentences.append(f"Assumed: {assumed}.")
    sentences += wording.failover(advice)
    sentences += [wording.compared(advice, comparison) for comparison in advice.comparisons]
    sentences += wording.shortfalls(advice)
    yield from map(printable, sentences)
    if advice.result.unplaced:
        yield table(("left out", "VMs", "why"), unplaced.rows(advice.result))

"""The results of several algorithms on one problem, side by side."""

import json
from collections.abc import Mapping
from typing import Any

from cdbp_nova.model import Objective, Problem, Result
from cdbp_nova.report import fleet
from cdbp_nova.report.text import counted, csv_text, figure, table

_KEYS = (
    "algorithm",
    "hosts_used",
    "cost",
    "lower_bound",
    "optimal",
    "unplaced_vms",
    "seconds",
    "interrupted",
    "refused",
)


def render_comparison(problem: Problem, outcomes: Mapping[str, Result | str], format: str) -> str:
    """An outcome is an algorithm's result, or why it refused. The text ends in a newline."""
    # Every algorithm's bound holds for all that place the same VMs.
    bound = max(
        (r.lower_bound for r in outcomes.values() if isinstance(r, Result) and not r.unplaced),
        default=None,
    )
    records = [_record(name, outcome) for name, outcome in outcomes.items()]
    if format == "json":
        summary = {"objective": problem.objective.value, "lower_bound": bound}
        return json.dumps(summary | {"algorithms": records}) + "\n"
    if format == "csv":
        return csv_text(_KEYS, (list(record.values()) for record in records))
    header = ["algorithm", "hosts", "cost", "own bound", "above best bound", "seconds", "note"]
    rows = [header, *(_row(name, outcome, bound) for name, outcome in outcomes.items())]
    if problem.objective is Objective.HOSTS:
        rows = [[*row[:2], *row[3:]] for row in rows]
    reasons = [f"{name} refused: {why}" for name, why in outcomes.items() if isinstance(why, str)]
    return "".join(f"{part}\n" for part in (table(rows[0], rows[1:]), *reasons))


def _record(name: str, outcome: Result | str) -> dict[str, Any]:
    if isinstance(outcome, str):
        return dict.fromkeys(_KEYS) | {"algorithm": name, "refused": outcome}
    values = (
        name,
        outcome.hosts_used,
        _cost(outcome),
        outcome.lower_bound,
        outcome.optimal,
        sum(outcome.unplaced.values()),
        round(outcome.seconds, 3),
        outcome.interrupted,
        None,
    )
    return dict(zip(_KEYS, values, strict=True))


def _row(name: str, outcome: Result | str, bound: float | None) -> list[str]:
    if isinstance(outcome, str):
        return [name, "", "", "", "", "", "refused"]
    unplaced = sum(outcome.unplaced.values())
    notes = {
        "proven optimal": outcome.optimal,
        f"{counted(unplaced, 'VM')} left out": unplaced,
        "interrupted": outcome.interrupted,
    }
    return [
        name,
        figure(outcome.hosts_used),
        figure(_cost(outcome)),
        figure(outcome.lower_bound),
        f"{max(0, outcome.value / bound - 1):.1%}" if bound and not unplaced else "",
        f"{outcome.seconds:.2f}",
        ", ".join(note for note, holds in notes.items() if holds),
    ]


def _cost(result: Result) -> float:
    return fleet.cost_of(result.problem.pool, result.plan.fleet)

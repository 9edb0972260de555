"""The results of several algorithms on one problem, side by side."""

import json
from collections.abc import Mapping
from typing import Any

from cdbp_nova.model import Objective, Problem, Result
from cdbp_nova.model.summary import InputSummary
from cdbp_nova.model.text import tidy
from cdbp_nova.report import fleet, wording
from cdbp_nova.report.result import input_columns, input_keys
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
    "value",
)


def render_comparison(
    problem: Problem, outcomes: Mapping[str, Result | str], format: str, summary: InputSummary
) -> str:
    """An outcome is an algorithm's result, or why it refused. The text ends in a newline."""
    # Every algorithm's bound holds for all that place the same VMs.
    bound = max(
        (r.lower_bound for r in outcomes.values() if isinstance(r, Result) and not r.unplaced),
        default=None,
    )
    records = [_record(name, outcome) for name, outcome in outcomes.items()]
    if format == "json":
        keys = {"objective": problem.objective.value, "lower_bound": bound, **input_keys(summary)}
        return json.dumps(keys | {"algorithms": records}) + "\n"
    if format == "csv":
        # Under the other objectives, the value is a column already.
        keys_shown = _KEYS if problem.objective is Objective.HOST_TIME else _KEYS[:-1]
        more = input_columns(summary)
        cells = ([*map(record.get, keys_shown), *more.values()] for record in records)
        return csv_text((*keys_shown, *more), cells)
    header = ["algorithm", "hosts", problem.objective.value, "own bound", "above best bound"]
    rows = [[*header, "seconds", "note"]]
    rows += [_row(name, outcome, bound, summary) for name, outcome in outcomes.items()]
    if problem.objective is Objective.HOSTS:
        rows = [[*row[:2], *row[3:]] for row in rows]
    reasons = [f"{name} refused: {why}" for name, why in outcomes.items() if isinstance(why, str)]
    parts = (table(rows[0], rows[1:]), *wording.on_input(summary), *reasons)
    return "".join(f"{part}\n" for part in parts)


def _record(name: str, outcome: Result | str) -> dict[str, Any]:
    if isinstance(outcome, str):
        return dict.fromkeys(_KEYS) | {"algorithm": name, "refused": outcome}
    values = (
        name,
        outcome.hosts_used,
        fleet.cost_of(outcome.problem.pool, outcome.plan.fleet),
        outcome.lower_bound,
        outcome.optimal,
        sum(outcome.unplaced.values()),
        round(outcome.seconds, 3),
        outcome.interrupted,
        None,
        tidy(outcome.value),
    )
    return dict(zip(_KEYS, values, strict=True))


def _row(name: str, outcome: Result | str, bound: float | None, summary: InputSummary) -> list[str]:
    if isinstance(outcome, str):
        return [name, "", "", "", "", "", "refused"]
    unplaced = sum(outcome.unplaced.values())
    notes = {
        f"proven optimal{wording.caveat(summary)}": outcome.optimal,
        f"{counted(unplaced, 'VM')} left out": unplaced,
        "interrupted": outcome.interrupted,
    }
    return [
        name,
        figure(outcome.hosts_used),
        wording.objective_amount(outcome.value, outcome.problem.objective, summary),
        wording.objective_amount(outcome.lower_bound, outcome.problem.objective, summary),
        f"{max(0, outcome.value / bound - 1):.1%}" if bound and not unplaced else "",
        f"{outcome.seconds:.2f}",
        ", ".join(note for note, holds in notes.items() if holds),
    ]

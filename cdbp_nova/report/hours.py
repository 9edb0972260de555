"""The hours that a live cloud's projects booked, used and were refused."""

import collections
import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from markupsafe import Markup
from matplotlib import ticker
from matplotlib.axes import Axes

from cdbp_nova.model.resources import PCPU, VCPU
from cdbp_nova.report.charts import BLUE, PALE, RED, WIDE, chart
from cdbp_nova.report.names import Names
from cdbp_nova.report.text import counted

_MOST_ROWS = 12


class Week(NamedTuple):
    start: float
    hours: Mapping[tuple[str, str], Sequence[float]]
    """Booked, used and refused, by project id and resource class."""


class Row(NamedTuple):
    name: str
    booked: float
    used: float
    refused: float
    is_rest: bool = False
    """The sum of the small ones has no bar, which would dwarf the others."""

    @property
    def parts(self) -> tuple[float, float, float]:
        """Of its bar: used, left unused, and refused."""
        return self.used, max(0, self.booked - self.used), self.refused


class Measure(NamedTuple):
    """One kind of hours, summed in three ways."""

    unit: str
    total: Row
    weeks: list[Row]
    projects: list[Row]
    classes: list[Row]

    def chart(self) -> Markup:
        def draw(axes: Axes, width: int) -> float:
            for x, week in enumerate(self.weeks):
                bottoms = (0, week.parts[0], sum(week.parts[:2]))
                for bar in axes.bar(x, week.parts, 0.62, bottoms, color=(BLUE, PALE, RED)):
                    bar.set_gid(f"tip-{x}")
            names = [week.name.replace(" ", " " if width == WIDE else "\n") for week in self.weeks]
            axes.set_xticks(range(len(names)), names)
            axes.set_ylim(0, max(1, 1.05 * max(sum(week.parts) for week in self.weeks)))
            axes.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter("{x:,.0f}")
            axes.grid(axis="y")
            return 220

        tips = [
            f"Week of {name}: {booked:,.0f} booked, {used:,.0f} used, {refused:,.0f} refused"
            for name, booked, used, refused, _ in self.weeks
        ]
        return chart(self.unit, f"{self.unit} by week. {'. '.join(tips)}", draw, tips)


def measures(
    weeks: Sequence[Week], names: Names, project: Callable[[str], str]
) -> Iterator[Measure]:
    """Of GPUs and of whole hosts, or of CPUs if there is neither."""
    present = {name for week in weeks for (_, name), hours in week.hours.items() if any(hours)}
    units = {
        "GPU-hours": set(filter(names.is_gpu, present)),
        "Whole-host hours": present & {"hosts"},
    }
    if not any(units.values()):
        units = {"CPU-hours": present & {VCPU, PCPU}}
    for unit, classes in units.items():
        if not classes:
            continue
        by_week, by_project, by_class = [], _groups(), _groups()
        for week in weeks:
            found = {key: hours for key, hours in week.hours.items() if key[1] in classes}
            day = datetime.datetime.fromtimestamp(week.start, datetime.UTC)
            by_week.append(_sum(f"{day.day} {day:%b}", list(found.values())))
            for (project_id, name), hours in found.items():
                by_project[project_id].append(hours)
                by_class[name].append(hours)
        yield Measure(
            unit,
            _sum("", [row[1:4] for row in by_week]),
            by_week,
            _largest([_sum(project(key), each) for key, each in by_project.items()], "project"),
            _largest([_sum(names(key), each) for key, each in by_class.items()], "kind"),
        )


def _groups() -> dict[str, list[Sequence[float]]]:
    return collections.defaultdict(list)


def _sum(name: str, hours: Sequence[Sequence[float]]) -> Row:
    booked, used, refused = (sum(each[kind] for each in hours) for kind in range(3))
    return Row(name, booked, used, refused)


def _largest(rows: list[Row], noun: str) -> list[Row]:
    rows.sort(key=lambda row: (-sum(row.parts), row.name))
    if len(rows) > _MOST_ROWS:
        rest = [row[1:4] for row in rows[_MOST_ROWS - 1 :]]
        rows[_MOST_ROWS - 1 :] = [
            _sum(counted(len(rest), f"other {noun}"), rest)._replace(is_rest=True)
        ]
    return rows

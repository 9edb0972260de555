"""Figures as inline SVG, each drawn once for a wide page and once for a phone."""

import datetime
import html
import io
import math
import re
import statistics
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cdbp_nova.model import Request
from cdbp_nova.model.curves import Floats
from cdbp_nova.model.summary import TimeScale
from cdbp_nova.model.text import printable
from cdbp_nova.report.times import UNITS, instant

INK, MUTED, RULE, BLUE, PALE, RED = "#1c2733", "#5b6876", "#dde3ea", "#1f66b3", "#a9b6c4", "#b4432e"
WIDE, NARROW = 880, 340
_POINTS_PER_INCH = 72
_YEAR_9000 = 221_845_392_000
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 12,
    "text.color": INK,
    "axes.edgecolor": RULE,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": RULE,
    "xtick.color": RULE,
    "ytick.color": RULE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
}


def chart(
    name: str, description: str, draw: Callable[[Axes, int], float], tips: Sequence[str] = ()
) -> Markup:
    """``draw`` gets axes and a width, and returns a height. Tips go to the gids ``tip-N``."""
    versions = (
        f'<div class="{kind}" role="img" aria-label="{html.escape(printable(description))}">'
        f"{_svg(f'{name}-{kind}', draw, width, tips)}</div>"
        for kind, width in (("wide", WIDE), ("narrow", NARROW))
    )
    return Markup("".join(versions))


def _svg(name: str, draw: Callable[[Axes, int], float], width: int, tips: Sequence[str]) -> str:
    style: dict[Any, Any] = matplotlib.rcParamsDefault | _STYLE | {"svg.hashsalt": name}
    del style["backend"]
    # The browser sets the text, so glyphs that matplotlib's font lacks do not matter.
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):
        figure = Figure(layout="constrained")
        height = draw(figure.add_subplot(), width)
        figure.set_size_inches(width / _POINTS_PER_INCH, height / _POINTS_PER_INCH)
        text = io.StringIO()
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=metadata, transparent=True)
    svg = text.getvalue()
    svg = re.sub(r'(?s)^.*?<svg [^>]*(viewBox="[^"]*")[^>]*>', r"<svg \1>", svg, count=1)

    def group(match: re.Match[str]) -> str:
        return (
            f"<g><title>{html.escape(printable(tips[int(match[1])]))}</title>"
            if match[1]
            else "<g>"
        )

    # Ids would repeat from chart to chart.
    return re.sub(r'<g id="(?:tip-(\d+)|[^"]*)">', group, svg)


def short(name: str, most: int) -> str:
    name = printable(name)
    return (
        name if len(name) <= most else f"{name[: most // 2]}…{name[len(name) - (most - 1) // 2 :]}"
    )


@dataclass(frozen=True)
class TimeAxis:
    """The span of time that all the charts of a page share."""

    first: float
    last: float
    scale: TimeScale

    @classmethod
    def of(cls, requests: Sequence[Request], scale: TimeScale) -> "TimeAxis":
        """An end far beyond all else, such as the year 9999, is drawn like no end."""
        first, last_start = min(r.start for r in requests), max(r.start for r in requests)
        lengths = [r.end - r.start for r in requests if math.isfinite(r.end)] or [0]
        reach = last_start + 20 * max(last_start - first, statistics.median_low(lengths))
        last = max([last_start, *(r.end for r in requests if r.end <= reach)])
        if any(request.end > last for request in requests):
            last += (last - first) / 10 or (86400 if scale.dated else 1)
        drawable = scale is not TimeScale.DATES or (first >= 0 and last < _YEAR_9000)
        return cls(first, last, scale if drawable else TimeScale.NUMBERS)

    @property
    def unit(self) -> tuple[str, int]:
        """What the axis counts, and its seconds. Matplotlib counts dates in days."""
        if self.scale in (TimeScale.DATES, TimeScale.WEEK):
            return "d", UNITS["d"]
        fitting = (unit for unit in UNITS.items() if self.last - self.first >= 3 * unit[1])
        return next(fitting, ("s", 1)) if self.scale is TimeScale.SECONDS else ("", 1)

    def x(self, time: Any) -> Any:
        return np.clip(time, self.first, self.last) / self.unit[1]

    def edges(self, bins: int) -> Floats:
        return np.linspace(self.first, self.last, bins + 1)

    def apply(self, axes: Axes, width: int) -> None:
        axes.set_xlim(self.x(self.first), self.x(self.last))
        most = max(3, width // 100)
        if self.scale is TimeScale.DATES:
            locator = dates.AutoDateLocator(datetime.UTC, minticks=most // 2 + 1, maxticks=most + 3)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, datetime.UTC))
        elif self.scale is TimeScale.WEEK:
            days = (self.last - self.first) / UNITS["d"]
            hours = next((h for h in (1, 3, 6, 12) if days * 24 / h <= most), 24)
            axes.xaxis.set_major_locator(ticker.MultipleLocator(hours / 24))
            letters = 3 if hours == 24 else None
            axes.xaxis.set_major_formatter(lambda x, _: instant(x * 86400, self.scale)[:letters])
        elif self.scale is TimeScale.NONE:
            axes.set_xticks([])
        else:
            axes.xaxis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10]))
            axes.xaxis.set_major_formatter(f"{{x:,.12g}} {self.unit[0]}".strip())


def bars(rows: Sequence[tuple[str, float, str]], title: str = "savings") -> Markup:
    """A label, a value and its text for each bar. The last is the plan's."""

    def draw(axes: Axes, width: int) -> float:
        colours = [PALE] * (len(rows) - 1) + [BLUE]
        drawn = axes.barh(range(len(rows)), [value for _, value, _ in rows], 0.42, color=colours)
        axes.bar_label(drawn, [text for *_, text in rows], padding=6, fontweight="bold")
        for index, (name, _, _) in enumerate(rows):
            axes.text(0, index - 0.28, short(name, width // 8), va="bottom")
        axes.set_ylim(len(rows) - 0.6, -0.7)
        axes.set_xlim(0, max(value for _, value, _ in rows) or 1)
        axes.set_axis_off()
        return 46 * len(rows) + 10

    return chart(title, "; ".join(f"{name}: {text}" for name, _, text in rows), draw)

"""VMs on hosts over time: a bar for each VM, or for many VMs a map of how full each host is."""

import collections
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from markupsafe import Markup
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from cdbp_nova.model import HostType, Request, Result
from cdbp_nova.model.curves import Floats
from cdbp_nova.model.summary import TimeScale
from cdbp_nova.model.text import listed
from cdbp_nova.report import fleet
from cdbp_nova.report.charts import BLUE, INK, WIDE, TimeAxis, chart, short
from cdbp_nova.report.text import described
from cdbp_nova.report.times import instant
from cdbp_nova.rules.groups import classes_in

_MOST_BARS = 600
_MOST_BAR_HOSTS = 70
_MOST_ROWS = 300
_COLUMNS = 600
_STRIPE = "#eff3f7"
_SHADES = colors.LinearSegmentedColormap.from_list("", ["#f3f6fa", "#8ab6e3", BLUE, "#0b2a4d"])


class HostChart:
    """The figure of a plan, with the hosts down the side and time across."""

    def __init__(self, result: Result, axis: TimeAxis, names: Callable[[str], str] = str) -> None:
        self._axis = axis
        self._names = names
        self._groups = fleet.groups(result.problem.pool, result.plan.fleet)
        self._hosts = [result.problem.pool[name] for g in self._groups for name in g.hosts]
        row = {host.name: index for index, host in enumerate(self._hosts)}
        self._vms = [(result.problem.by_id[i], row[host]) for i, host in result.plan.slots()]
        self.has_bars = len(self._vms) <= _MOST_BARS and len(self._hosts) <= _MOST_BAR_HOSTS
        self.hosts_per_row = math.ceil(len(self._hosts) / _MOST_ROWS)

    def chart(self) -> Markup:
        return self._bars() if self.has_bars else self._map()

    def _bars(self) -> Markup:
        lanes = self._lanes()
        counts = [len(lanes[row]) for row in range(len(self._hosts))]
        lane_height = min(18, max(1.5, 1300 / sum(counts)))
        tops = np.cumsum([0, *(max(12, lane_height * count) + 5 for count in counts)])
        bars = [
            (request, row, tops[row] + 2.5 + lane * height, height)
            for row, count in enumerate(counts)
            for height in [(tops[row + 1] - tops[row] - 5) / count]
            for lane, requests in enumerate(lanes[row])
            for request in requests
        ]
        labels = [host.name for host in self._hosts]
        if len({label.partition(".")[2] for label in labels}) == 1:
            # Beside their shared domain, a phone has no room for what tells the hosts apart.
            labels = [label.partition(".")[0] for label in labels]
        x = self._axis.x
        span = x(self._axis.last) - x(self._axis.first)

        def draw(axes: Axes, width: int) -> float:
            for index, (request, row, top, height) in enumerate(bars):
                left, length = x(request.start), x(request.end) - x(request.start)
                share = max(self._shares(request, row), default=0)
                bar = Rectangle((left, top), max(length, span / width), height, gid=f"tip-{index}")
                bar.set(facecolor=_shade(share), edgecolor="white", linewidth=min(0.6, height / 8))
                axes.add_artist(bar).set_in_layout(False)
                letters = int(length / span * (width - 110) / 6.5) - 1
                name = self._names(request.id)
                if height >= 12 and letters >= min(len(name), 7):
                    text = f"\N{NO-BREAK SPACE}{short(name, letters)}"
                    colour = "white" if share > 0.35 else INK
                    axes.text(
                        left, top + height / 2, text, size=10, va="center_baseline", color=colour
                    )
            names = [short(label, 28 if width == WIDE else 11) for label in labels]
            axes.set_yticks((tops[:-1] + tops[1:]) / 2, names, size=11)
            for top, bottom in zip(tops[::2], tops[1::2], strict=False):
                axes.axhspan(top, bottom, color=_STRIPE, linewidth=0, zorder=0)
            axes.set_ylim(tops[-1], 0)
            axes.tick_params(left=False, labeltop=tops[-1] > 400)
            self._axis.apply(axes, width)
            return float(tops[-1]) + 56

        tips = [self._tip(request, row) for request, row, _, _ in bars]
        return chart("timeline", "Each VM as a bar on its host, over time", draw, tips)

    def _lanes(self) -> dict[int, list[list[Request]]]:
        """For each host, its VMs dealt into lanes in which none overlap."""
        lanes: dict[int, list[list[Request]]] = collections.defaultdict(list)
        for request, row in sorted(self._vms, key=lambda vm: vm[0].start):
            free = next((lane for lane in lanes[row] if lane[-1].end <= request.start), None)
            if free is None:
                lanes[row].append([request])
            else:
                free.append(request)
        return lanes

    def _shares(self, request: Request, row: int) -> list[float]:
        host_type = self._hosts[row].type
        size = request.size_on(host_type)
        return [amount / (host_type.resources.get(name) or 1) for name, amount in size.items()]

    def _tip(self, request: Request, row: int) -> str:
        size = listed(itertools.starmap(described, classes_in(request.resources).items()))
        size = "the whole host" if request.whole_host else self._names(size)
        scale = self._axis.scale
        period = f", {instant(request.start, scale)} to {instant(request.end, scale)}"
        place = f"{short(self._names(request.id), 80)} on {short(self._hosts[row].name, 80)}"
        return f"{place}{period * (scale is not TimeScale.NONE)}: {size}"

    def _map(self) -> Markup:
        axis, hosts = self._axis, len(self._hosts)
        types = [host.type for host in self._hosts]
        shades = fullness(
            self._vms, types, axis, hosts_per_row=self.hosts_per_row, columns=_COLUMNS
        )
        bounds = np.cumsum([0, *(len(group.hosts) for group in self._groups)])
        extent = (axis.x(axis.first), axis.x(axis.last), len(shades) * self.hosts_per_row, 0)

        def draw(axes: Axes, width: int) -> float:
            image = axes.imshow(
                shades,
                _SHADES,
                vmin=0,
                vmax=1,
                extent=extent,
                aspect="auto",
                interpolation="none",
            )
            # A label needs a band of some height.
            named = {i: g for i, g in enumerate(self._groups) if len(g.hosts) > hosts / 16}
            letters = 20 if width == WIDE else 9
            labels = [
                f"{len(g.hosts):,}\n{short(self._names(g.name), letters)}" for g in named.values()
            ]
            axes.set_yticks([(bounds[i] + bounds[i + 1]) / 2 for i in named], labels, size=11)
            axes.hlines(bounds[1:-1][:50], *extent[:2], INK, linewidth=1)
            axes.set_ylim(hosts, 0)
            axes.tick_params(left=False)
            axis.apply(axes, width)
            key = axes.figure.colorbar(image, location="top", shrink=300 / width, aspect=30)
            key.ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
            key.outline.set_visible(False)
            return min(620, 160 + 14 * hosts)

        return chart("timeline", "How full each host is, over time", draw)


def fullness(
    vms: Sequence[tuple[Request, int]],
    hosts: Sequence[HostType],
    axis: TimeAxis,
    *,
    hosts_per_row: int,
    columns: int,
) -> Floats:
    """By row and column, the mean use of the resource that is used the most there."""
    host = np.array([index for _, index in vms])
    row = host // hosts_per_row
    periods = np.array([(r.start, r.end) for r, _ in vms], float).clip(max=axis.last)
    position = (periods - axis.first) / (axis.last - axis.first) * columns
    column = position.astype(int)
    late = position - column
    whole = np.array([request.whole_host for request, _ in vms])
    hosts_in_row = np.bincount(np.arange(len(hosts)) // hosts_per_row)
    shades = np.zeros((len(hosts_in_row), columns))
    for name in {name for host_type in hosts for name in host_type.resources}:
        capacity = np.array([host_type.resources.get(name) or 1 for host_type in hosts])
        size = np.array([request.resources.get(name, 0) for request, _ in vms])
        share = np.where(whole, 1, size / capacity[host]) / hosts_in_row[row]
        changes = np.zeros((len(hosts_in_row), columns + 2))
        for edge, sign in ((0, 1), (1, -1)):
            np.add.at(changes, (row, column[:, edge]), sign * share * (1 - late[:, edge]))
            np.add.at(changes, (row, column[:, edge] + 1), sign * share * late[:, edge])
        shades = np.maximum(shades, changes.cumsum(axis=1)[:, :columns])
    return shades


def _shade(share: float) -> tuple[float, float, float, float]:
    return _SHADES(0.25 + 0.75 * min(share, 1))

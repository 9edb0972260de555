"""The page of ``cdbp simulate``: one HTML file that needs no script and no network."""

import functools
from collections.abc import Callable

import numpy as np
from markupsafe import Markup
from matplotlib import ticker
from matplotlib.axes import Axes

import cdbp_nova
from cdbp_nova.model.summary import TimeScale
from cdbp_nova.report import charts, simulation_purchase
from cdbp_nova.report.page import template
from cdbp_nova.report.simulation import HEADINGS, Simulation
from cdbp_nova.simulation.comparison import FEWEST_BOOKINGS, Service
from cdbp_nova.simulation.sizing import MOST_GROWTH

_COLOURS = {"stock": charts.RED, "packing": charts.PALE, "queue": "#d98a1f"}
_MOST_PROJECTS = 10
_POINTS = 200


def page(simulation: Simulation) -> str:
    services, chosen = simulation.services, simulation.services[-1]

    def bars(
        name: str, value: Callable[[Service], float], text: Callable[[Service], str]
    ) -> Markup:
        return charts.bars(
            [(f"{s.policy.name}: {s.policy.description}", value(s), text(s)) for s in services],
            name,
        )

    served = [{each.project_id: each for each in service.projects} for service in services]
    return template("simulation.html").render(
        simulation=simulation,
        chosen=chosen,
        headings=HEADINGS,
        purchase_headings=simulation_purchase.HEADINGS,
        version=cdbp_nova.__version__,
        bookings_chart=bars(
            "bookings", lambda s: s.share_of_bookings, lambda s: f"{s.share_of_bookings:.1%}"
        ),
        hours_chart=bars("hours", lambda s: s.share_of_hours, lambda s: f"{s.share_of_hours:.1%}"),
        hosts_chart=simulation.is_sized
        and bars(
            "hosts",
            lambda s: s.hosts_needed or MOST_GROWTH * simulation.hosts,
            simulation.hosts_needed,
        ),
        lost_chart=charts.chart(
            "lost", "Bookings not served, over time", functools.partial(_draw_lost, simulation)
        ),
        waits_chart=charts.chart(
            "waits",
            "Bookings that start within each wait",
            functools.partial(_draw_waits, simulation),
        ),
        projects=[
            [each[worst.project_id] for each in served]
            for worst in chosen.projects[:_MOST_PROJECTS]
        ],
        fewest_bookings=FEWEST_BOOKINGS,
    )


def _line(axes: Axes, service: Service, x: np.ndarray, y: np.ndarray) -> None:
    name = service.policy.name
    dashes = "--" if name == "packing" else "-"  # It often lies on top of stock.
    axes.plot(x, y, dashes, color=_COLOURS.get(name, charts.BLUE), label=name, lw=2)


def _draw_lost(simulation: Simulation, axes: Axes, width: int) -> float:
    starts = [each.start for each in simulation.services[0].wanted]
    axis = charts.TimeAxis(min(starts), max(*starts, min(starts) + 86400), TimeScale.DATES)
    times = axis.edges(_POINTS)
    for each in simulation.services:
        lost = sorted(b.start for b in each.wanted if b.id not in each.outcome.started)
        _line(axes, each, axis.x(times), np.searchsorted(lost, times, "right"))
    axis.apply(axes, width)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    axes.set_ylim(bottom=0)
    return _finish(axes, "upper left")


def _draw_waits(simulation: Simulation, axes: Axes, width: int) -> float:
    longest = max([1, *(each.waits[-1] for each in simulation.services if each.waits)])
    hours = np.linspace(0, longest, _POINTS)
    for each in simulation.services:
        _line(axes, each, hours, np.searchsorted(each.waits, hours, "right") / len(each.wanted))
    axes.set_xlim(0, longest)
    axes.set_ylim(0, 1.02)
    axes.xaxis.set_major_formatter("{x:g} h")
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return _finish(axes, "lower right")


def _finish(axes: Axes, corner: str) -> float:
    axes.grid(axis="y")
    axes.legend(loc=corner, frameon=False)  # type: ignore[call-overload,unused-ignore]
    return 260

"""One figure for each experiment."""

import dataclasses
import itertools
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from benchmarks.paper.experiments import COMPARED, FIRST_FITS
from benchmarks.paper.measure import Outcome
from benchmarks.paper.summary import means

_STYLES = {
    algorithm: {"color": f"C{index}", "marker": "osD^v<>x+"[index], "markersize": 4}
    for index, algorithm in enumerate(dict.fromkeys(COMPARED + FIRST_FITS))
}
_LABELS = {
    "hosts": "hosts",
    "cpu_seconds": "CPU seconds",
    "vms": "VMs",
    "last_arrival": "last arrival (s)",
    "mean_duration": "mean duration (s)",
}


def traces(figure: Figure, outcomes: list[Outcome]) -> None:
    names = list(dict.fromkeys(outcome.job.workload for outcome in outcomes))
    for axes, name in zip(figure.subplots(1, len(names)), names, strict=True):
        done = [o for o in outcomes if o.job.workload == name and o.hosts is not None]
        for outcome in done:
            algorithm = outcome.job.algorithm
            style = _STYLES[algorithm] | {"markersize": 7, "linestyle": ""}
            axes.plot(outcome.cpu_seconds, outcome.hosts, label=algorithm, **style)
        axes.axhline(min(o.hosts for o in done), color="grey", linestyle=":")
        axes.set(title=name, xscale="log", xlabel="CPU seconds", ylabel="hosts")


def convergence(figure: Figure, outcomes: list[Outcome]) -> None:
    sizes = sorted({outcome.job.vms for outcome in outcomes})
    for axes, vms in zip(figure.subplots(1, len(sizes)), sizes, strict=True):
        done = [o for o in outcomes if o.job.vms == vms and o.hosts is not None]
        for algorithm, runs in itertools.groupby(done, key=lambda o: o.job.algorithm):
            points = sorted(tuple(p) for o in runs for p in [*o.curve, (o.seconds, o.hosts)])
            seconds, hosts = zip(*points, strict=True)
            best = list(itertools.accumulate(hosts, min))
            axes.step(seconds, best, where="post", label=algorithm, **_STYLES[algorithm])
        axes.set(title=f"{vms} VMs", xscale="log", xlabel="seconds")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.axes[0].set(ylabel="hosts")


def by_vms(figure: Figure, outcomes: list[Outcome]) -> None:
    left, right = figure.subplots(1, 2)
    least = {(o.job.vms, o.job.seed): o.hosts for o in outcomes if o.job.algorithm == "dcbb"}
    above = [
        dataclasses.replace(o, hosts=o.hosts and 100 * (o.hosts / least[o.job.vms, o.job.seed] - 1))
        for o in outcomes
    ]
    _lines(left, above, "vms", "hosts")
    left.set(ylabel="hosts above dcbb's (%)")
    _lines(right, outcomes, "vms", "cpu_seconds")


def time_factors(figure: Figure, outcomes: list[Outcome]) -> None:
    panels = itertools.product(("hosts", "cpu_seconds"), ("last_arrival", "mean_duration"))
    for axes, (of, by) in zip(figure.subplots(1, 4), panels, strict=True):
        _lines(axes, outcomes, by, of)


def _lines(axes: Axes, outcomes: list[Outcome], by: str, of: str) -> None:
    for algorithm, line in means(outcomes, by, of).items():
        axes.plot(list(line), list(line.values()), label=algorithm, **_STYLES[algorithm])
    axes.set(xlabel=_LABELS[by], ylabel=_LABELS[of], yscale="linear" if of == "hosts" else "log")


_FIGURES = {
    "traces": traces,
    "convergence": convergence,
    "shuffling": by_vms,
    "number": by_vms,
    "time-factors": time_factors,
}


def draw(experiment: str, outcomes: list[Outcome], path: Path) -> None:
    with matplotlib.rc_context({"font.size": 9, "lines.linewidth": 1}):
        figure = Figure(figsize=(9, 3), layout="constrained")
        _FIGURES[experiment](figure, outcomes)
        lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
        legend = {name: line for name, line in lines.items() if name in _STYLES}
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=len(legend))
        figure.savefig(path, dpi=90)

"""The page in headless Chromium, at the widths of a desktop and a phone."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from cdbp_nova.model import FOREVER, HostType, Plan, Pool, Problem, Request, Result, Stock
from cdbp_nova.model.advice import Advice, WhatIf
from cdbp_nova.model.summary import TimeScale
from cdbp_nova.report.charts import TimeAxis
from cdbp_nova.report.host_chart import fullness
from cdbp_nova.report.page import page
from cdbp_nova.report.usage import usages
from cdbp_nova.solvers import Limits
from cdbp_nova.solvers.advice import advise, study

NAME = '</title></svg><img src=x onerror="alert(1)"><script>alert(1)</script>$x^{$ {{7*7}} 名'
NODE = HostType("node", {"VCPU": 8, "MEMORY_MB": 32768}, cost=4000)
MARCH = 1_805_000_400
WIDTHS = (1200, 360)
# The page runs no script, so a frame round it does the measuring.
PROBE = """<body><script>
function measure(frame) {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const shown = selector => all(selector).filter(element => element.getClientRects().length);
  const box = element => element.getBoundingClientRect();
  return {
    overflow: page.documentElement.scrollWidth - frame.clientWidth,
    charts: shown("svg").length,
    smallestText: Math.min(...shown("svg text").map(text => box(text).height)),
    clipped: shown("svg text").filter(text => box(text).right > box(text.closest("svg")).right + 2
      || box(text).left < box(text.closest("svg")).left - 2).map(text => text.textContent),
    foreign: all("script, img, iframe, object, [onerror]").length,
    tips: shown("#timeline svg")[0].querySelectorAll("title").length,
    text: page.body.innerText,
  };
}
onload = () => {
  document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(measure));
};
</script>"""


@pytest.fixture(scope="module")
def report():
    requests = (
        Request(NAME, {"VCPU": 8, "MEMORY_MB": 4096}, MARCH, MARCH + 7200),
        Request("db", {"VCPU": 8, "MEMORY_MB": 4096}, MARCH + 3600, MARCH + 9000),
        Request("late", {"VCPU": 4, "MEMORY_MB": 4096}, MARCH + 90000, FOREVER, amount=2),
        Request("giant" * 40, {"VCPU": 64}, MARCH),
    )
    pool = Pool(stock=(Stock(NODE), Stock(HostType(NAME, {"VCPU": 1}))))
    advice = advise(Problem(requests, pool), WhatIf(cleaning_time=300), Limits())
    return page(study(advice, Limits(300)), NAME, warnings=[NAME])


@pytest.fixture(scope="module")
def views(report, tmp_path_factory):
    return measured(report, tmp_path_factory.mktemp("page"))


def measured(report, folder):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    frames = (f'<iframe width={w} srcdoc="{html.escape(report)}"></iframe>' for w in WIDTHS)
    (folder / "probe.html").write_text(f"<meta charset=utf-8>{PROBE}{''.join(frames)}", "utf-8")
    command = [
        chromium,
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--hide-scrollbars"),
        *["--no-sandbox"] * (os.geteuid() == 0),
        f"--user-data-dir={folder / 'profile'}",
        *("--dump-dom", (folder / "probe.html").as_uri()),
    ]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()
    found = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    return dict(zip(WIDTHS, found, strict=True))


@pytest.mark.parametrize("width", WIDTHS)
def test_the_page_fits_the_screen_and_its_charts_can_be_read(views, width):
    view = views[width]
    assert (view["overflow"], view["clipped"], view["charts"], view["tips"]) == (0, [], 4, 4)
    assert view["smallestText"] >= 9


def test_names_stay_text(views):
    assert views[1200]["foreign"] == 0
    assert views[1200]["text"].count(NAME) == 3


def test_a_buyer_finds_the_answers(views):
    text = " ".join(views[1200]["text"].split())
    for answer in (
        "Buy 2 hosts 2 node, at a cost of 8,000. 2 hosts hold 4 of 5 VMs.",
        "Assumed: a cleaning time of 5 min.",
        "it needs 64 vCPUs, and no host offers more than 8 vCPUs",
        "Ignoring time 1 (33%) 4,000 (33%)",
        "One peak forces the fleet: the 2 VMs running at 2027-03-14 06:00 UTC need 2 hosts",
        "vCPUs tightest peak 16 of 16 (100%)",
        "db 1 h 5 min later",
    ):
        assert answer in text


def test_the_page_needs_no_network(report):
    assert not re.search(r"""(href|src)=["'](?!#|data:)|url\((?!#)|@import|https?:""", report)


def planned(requests, assignments):
    return Result(Problem(tuple(requests), Pool(stock=(Stock(NODE),))), Plan(assignments), 1)


def test_a_hundred_thousand_vms_stay_under_five_megabytes():
    sizes = [{"VCPU": 1 + n % 8} for n in range(8)]
    starts = ((n, n // 2000 * 100 + n * 7919 % 37) for n in range(100_000))
    requests = [Request(str(n), sizes[n * n % 11 % 8], at, at + 20 + n % 43) for n, at in starts]
    result = planned(requests, {str(n): (f"node-{n % 2000 + 1}",) for n in range(100_000)})
    text = page(Advice(result.problem, result), "many")
    assert "the mean of 7 hosts" in text
    assert len(text.encode()) < 5_000_000


def test_a_plan_without_a_host_still_gives_a_page():
    result = planned([Request("a", {"VCPU": 99})], {})
    assert "No host fits" in page(Advice(result.problem, result), "none")


def test_load_counts_placed_vms_and_whole_hosts():
    requests = [
        Request("half", {"VCPU": 2}, 0, 10, amount=3),
        Request("whole", {}, 5, 8, pins=("node-2",), whole_host=True),
    ]
    (usage,) = usages(planned(requests, {"half": ("node-1",) * 2, "whole": ("node-2",)}))
    assert (usage.peak, usage.peak_time, usage.capacity) == (12, 5, 16)


def test_the_map_shades_by_the_busiest_resource():
    vms = [
        (Request("a", {"VCPU": 2, "MEMORY_MB": 16384}, 0, 15), 0),
        (Request("b", {"VCPU": 8}, 20), 1),
    ]
    shades = fullness(
        vms, [NODE, NODE], TimeAxis(0, 30, TimeScale.NUMBERS), hosts_per_row=1, columns=3
    )
    assert shades.tolist() == [[0.5, 0.25, 0], [0, 0, 1]]


def test_an_end_in_the_year_9999_does_not_squash_the_rest():
    requests = [Request("a", {}, 0, 100), Request("b", {}, 50, 200), Request("c", {}, 9, 253e9)]
    assert TimeAxis.of(requests, TimeScale.DATES) == TimeAxis(0, 220, TimeScale.DATES)


def test_no_resource_is_blamed_where_the_shapes_force_the_fleet():
    node = Pool(stock=(Stock(HostType("node", {"VCPU": 8, "MEMORY_MB": 8})),))
    wide = Request("wide", {"VCPU": 8, "MEMORY_MB": 1}, 0, 1, 4)
    tall = Request("tall", {"VCPU": 1, "MEMORY_MB": 8}, 0, 1, 4)
    advice = study(advise(Problem((wide, tall), node), WhatIf(), Limits(60)), Limits(60))
    text = page(advice, "shapes")
    assert "No one resource forces it" in text
    assert "tightest" not in text

import json
import random

import pytest

from cdbp_nova.cmd import simulate
from cdbp_nova.cmd.main import main
from cdbp_nova.rules.blazar import spelled

HEADER = "id,project_id,created,start,end,latest_start,deleted,used,amount,vcpus,memory_mb,gpus\n"
ONE_HOST = "name,vcpus,memory_mb,gpus\nh,8,8192,2\n"
ORIGIN = 1798761600


def date(hour):
    return "" if hour is None else spelled(ORIGIN + hour * 3600)


def row(key, created, start, end, latest=None, deleted=None, used=True, project="p", vcpus=8):
    dates = ",".join(map(date, (created, start, end, latest, deleted)))
    return f"{key},{project},{dates},{used},1,{vcpus},1024,{vcpus // 4}\n"


STORY = HEADER + "".join(
    [
        row("early", 0, 0, 100, deleted=10),
        row("absent", 1, 1, 101, latest=50, used=False),
        row("patient", 2, 2, 22, latest=40, deleted=7, project="q"),
        row("hasty", 3, 3, 4),
        row("cancelled", 4, 200, 300, latest=200, deleted=150),
        row("heir", 5, 200, 210, latest=200),
    ]
)


def drawn(seed, count=150):
    draw, rows = random.Random(seed), []
    for number in range(count):
        start, length = number * 2 + draw.choice([0, 0, 30]), draw.choice([3, 24, 60])
        deleted = draw.choice([None, start + draw.randint(1, length)])
        who = draw.random() < 0.8, f"p{draw.randrange(9)}", draw.choice([4, 8])
        rows.append(row(f"b{number}", number * 2, start, start + length, None, deleted, *who))
    return rows


@pytest.fixture
def run(tmp_path, capsys):
    def run(history, *options, hosts=ONE_HOST, form="json"):
        (tmp_path / "history.csv").write_text(history)
        (tmp_path / "hosts.csv").write_text(hosts)
        files = str(tmp_path / "history.csv"), "--hosts", str(tmp_path / "hosts.csv")
        status, (out, err) = (
            main(["simulate", *files, "--format", form, *options]),
            capsys.readouterr(),
        )
        run.errors = err
        return (json.loads(out) if form == "json" else out) if status == 0 else err

    return run


def periods(outcome):
    return {each["id"]: (each["start"], each["end"]) for each in outcome["started"]}


def test_each_policy_serves_what_its_rules_allow(run):
    outcome = run(STORY, "--reclaim-after", "2h", "--notice", "0m")
    assert periods(outcome) == {
        "early": (date(0), date(10)),
        "patient": (date(10), date(15)),
        "absent": (date(15), date(17)),
        "heir": (date(200), date(210)),
    }
    assert set(outcome["promised"]) == {*periods(outcome), "cancelled"}
    stock, *_, best = outcome["policies"]
    assert [each["bookings_served"] for each in outcome["policies"]] == [1, 1, 3, 3]
    assert (best["hours_served"], best["share_of_bookings"], best["reclaimed"]) == (50, 0.75, 1)
    assert (best["mean_wait_hours"], best["p95_wait_hours"]) == (2.67, 8)
    assert best["worst_served_project"] == {"project_id": "p", "served": 2, "wanted": 3}
    assert (stock["hosts_for_same_service"], best["hosts_for_same_service"]) == (3, 1)


def test_without_the_option_nothing_is_taken_back_and_a_start_needs_its_notice(run):
    started = periods(run(STORY))
    assert (started["patient"], started["absent"]) == ((date(11), date(16)), (date(17), date(117)))


def test_it_knows_nothing_before_it_happens(run):
    """Two histories that are the same until an hour have the same starts until then."""
    rows, options = drawn(1), ("--window", "48h", "--reclaim-after", "2h", "--no-sizing")
    hosts = "type,count,vcpus,memory_mb,gpus\ngpu,4,8,8192,2\n"
    whole = run(HEADER + "".join(rows), *options, hosts=hosts)
    cut = date(150)

    def until_then(text):
        cells = text.split(",")
        return ",".join([*cells[:6], cells[6] * (cells[6] <= cut), *cells[7:]])

    part = run(
        HEADER + "".join(until_then(r) for r in rows if r.split(",")[2] <= cut),
        *options,
        hosts=hosts,
    )
    early = [
        {e["id"]: (e["start"], e["hosts"]) for e in each["started"] if e["start"] <= cut}
        for each in (whole, part)
    ]
    assert early[0] == early[1] and len(early[0]) > 30
    assert whole["policies"][-1]["moves"] > 0


def test_a_seed_repeats_it_and_chooses_who_is_flexible(run):
    history, options = (
        HEADER + "".join(drawn(2, 60)),
        ("--window", "2d", "--flexible", "50%", "--no-sizing"),
    )
    first, again, *others = (run(history, *options, "--seed", seed) for seed in "1123")
    assert first == again and any(first["started"] != each["started"] for each in others)
    assert "as --window assumes" in first["assumptions"][0]
    nobody = run(history, "--window", "2d", "--flexible", "0")
    assert len({each["bookings_served"] for each in nobody["policies"][1:]}) == 1


def test_a_history_reads_the_same_as_a_spreadsheet_saves_it(run):
    saved = "Bookings of 2027\n\n" + STORY.replace(",", ";").replace("True", "yes").replace(
        "False", "no"
    )
    saved = saved.replace("latest_start", "Latest Start").replace("created", "Created at")
    assert run(saved) == run(STORY)


@pytest.mark.parametrize(
    ("history", "hosts", "cause"),
    [
        (
            STORY + row("early", 0, 0, 1),
            ONE_HOST,
            "line 8: the id 'early' is already used on line 2",
        ),
        (HEADER + row("a", 0, 5, 1), ONE_HOST, "line 2: the end is before the start"),
        (HEADER + row("a", 0, 5, 9, latest=4), ONE_HOST, "line 2: the latest start is before"),
        (HEADER + row("a", 7, 5, 9), ONE_HOST, "line 2: the booking is made after"),
        (
            HEADER + row("a", 0, 5, 9, used="perhaps"),
            ONE_HOST,
            "line 2: used 'perhaps' must be true",
        ),
        (HEADER + row("a", 0, 5, 9, used=False), ONE_HOST, "no booking that was used"),
        ("id,start,end,vcpus\na,0,10,1\n", ONE_HOST, "a history needs dates"),
        (STORY.replace("deleted", "deletd"), ONE_HOST, "may be deleted"),
        (STORY, "type,count,vcpus,memory_mb\nx,,8,8192\n", "needs a fixed fleet"),
    ],
)
def test_bad_input_is_refused_with_its_cause(run, history, hosts, cause):
    assert cause in run(history, hosts=hosts)


def test_the_page_has_charts_and_a_projects_name_stays_text(run):
    history = STORY.replace(",p,", ",<script>\x1b[2J,")
    page, table = run(history, form="html"), run(history, form="table")
    assert page.count("<svg") == 10 and "<script" not in page and "&lt;script&gt;" in page
    assert "\x1b" not in page + table and "they are an assumption" in page and "75.0%" in table


def test_a_long_run_shows_its_progress(run, monkeypatch):
    seconds = iter(range(0, 10**6, 10))
    monkeypatch.setattr(simulate, "time", type("Clock", (), {"monotonic": lambda: next(seconds)}))
    run(HEADER + "".join(drawn(3, 300)), "--no-sizing")
    assert "s: queue on 1 host, 85%" in run.errors

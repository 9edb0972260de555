import itertools
import json
from pathlib import Path

import pytest

from cdbp_nova.cmd.main import main
from tests.unit.cmd.test_simulate import HEADER, drawn

FLEET = "name,vcpus,memory_gb,gpus\nh,8,8,2\n"
SHOP = "name,vcpus,memory_gb,gpus,cost\nplain,64,64,0,€100\nsmall,8,8,2,€500\nlarge,24,24,6,€1200\n"


def crowd(count, gpus=2, amount=1, **columns):
    """Bookings of one day, each of which fills today's host. A column has a value for each."""
    rows = [",".join(["id,start,end,amount,vcpus,memory_gb,gpus", *columns])]
    rows += [
        ",".join([f"b{n},2027-03-01,2027-03-02,{amount},8,1,{gpus}", *cells])
        for n, *cells in zip(range(count), *columns.values(), strict=True)
    ]
    return "\n".join(rows)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(history, *options, fleet=FLEET, shop=SHOP, form="json"):
        for name, text in (("history", history), ("fleet", fleet), ("shop", shop or "")):
            Path(f"{name}.csv").write_text(text, "utf-8")
        files = ["history.csv", "--hosts", "fleet.csv", *["--catalog", "shop.csv"] * bool(shop)]
        run.status = main(["simulate", *files, "--format", form, "--no-sizing", *options])
        out, run.errors = capsys.readouterr()
        return json.loads(out) if out and form == "json" else out

    return run


def bought(outcome):
    hosts = outcome["purchase"]["hosts"]
    return {" ".join(filter(None, (h["model"], h["zone"]))): h["count"] for h in hosts}


def test_it_tells_what_each_host_adds_and_proves_the_cheapest_purchase(run):
    outcome = run(crowd(5), "--serve", "100%")

    purchase = outcome["purchase"]
    assert (run.status, bought(outcome)) == (0, {"small": 1, "large": 1})
    assert (purchase["cost"], purchase["lower_bound"], purchase["optimal"]) == (1700, 1700, True)
    served = [(e["cost"], e["bookings_served"], e["hours_served"]) for e in purchase["steps"]]
    assert served == [(0, 1, 48), (1200, 4, 192), (1700, 5, 240)]
    assert [each["bookings_served"] for each in purchase["one_more_host"]] == [2, 4]
    assert purchase["unusable_models"] == ["plain"]
    table = run(crowd(5), "--serve", "100%", form="table")
    assert "Buy 1 small and 1 large for €1,700" in table and "It is proven cheapest" in table


@pytest.mark.parametrize(
    ("share", "cost"), [("0.1", 0), ("11%", 500), ("30%", 1000), ("0.7", 2400)]
)
def test_the_share_is_met_exactly(run, share, cost):
    assert run(crowd(10), "--serve", share)["purchase"]["cost"] == cost


def test_what_is_not_proven_is_called_the_best_found(run):
    options = crowd(9), "--serve", "100%", "--time-limit", "0"
    purchase = run(*options)["purchase"]

    assert (purchase["bookings_served"], purchase["optimal"]) == (9, False)
    assert 0 < purchase["lower_bound"] <= run(*options[:3])["purchase"]["cost"] == 3400
    assert "not proven cheapest" in run(*options, form="table")


def test_no_purchase_that_is_cheaper_than_a_proven_one_is_enough(run):
    history = HEADER + "".join(drawn(4, 40))
    shop = "name,vcpus,memory_gb,gpus,cost\na,4,8,1,3\nb,8,8,2,5\nc,12,8,3,8\n"
    purchase = run(history, "--serve", "75%", "--time-limit", "3600", shop=shop)["purchase"]

    assert purchase["optimal"] and purchase["share_of_bookings"] >= 0.75 and purchase["cost"] > 8
    for a, b, c in itertools.product(range(9), repeat=3):
        if 3 * a + 5 * b + 8 * c < purchase["cost"]:
            fleet = "type,count,vcpus,memory_gb,gpus\n"
            fleet += f"h,1,8,8,2\na,{a},4,8,1\nb,{b},8,8,2\nc,{c},12,8,3\n"
            assert run(history, fleet=fleet, shop=None)["policies"][-1]["share_of_bookings"] < 0.75


def test_a_booking_that_needs_many_hosts_at_once_gets_them(run):
    outcome = run(crowd(1, amount=10))

    assert (bought(outcome), outcome["purchase"]["optimal"]) == ({"large": 3}, True)


def test_growth_adds_bookings_and_so_hosts(run):
    outcome = run(crowd(4), "--serve", "100%", "--growth", "75%")

    assert (outcome["bookings"], outcome["growth"], bought(outcome)) == (7, 0.75, {"large": 2})
    assert run(crowd(1), "--growth", "300%", shop=None)["used_bookings"] == 4


def test_a_share_that_no_host_for_sale_can_reach_is_refused(run):
    history = crowd(3) + "\nhuge,2027-03-01,2027-03-02,1,8,1,7"
    purchase = run(history, "--serve", "76%")["purchase"]

    assert (run.status, purchase["reached"], purchase["cost"]) == (1, False, None)
    assert (purchase["unservable"], purchase["lower_bound"]) == (["huge"], None)
    assert "No purchase can serve 76%" in run.errors and "at most 75% can be" in run.errors
    assert run(history, "--serve", "75%")["purchase"]["cost"] == 1000


def test_no_more_is_bought_than_is_in_stock(run):
    shop = "name,vcpus,memory_gb,gpus,count,cost\nsmall,8,8,2,2,500\nlarge,24,24,6,1,9000\n"

    assert bought(run(crowd(6), shop=shop)) == {"small": 2, "large": 1}
    assert "adding 2 small and 1 large serves 85.7%" in run(crowd(7), shop=shop, form="table")
    assert run.status == 1


def test_a_host_is_bought_only_with_the_traits_that_are_asked_for(run):
    fleet = "name,vcpus,memory_gb,gpus,traits\nh,8,8,2,\n"
    shop = "name,vcpus,memory_gb,gpus,cost,traits\n"
    shop += "slow,8,8,2,2,\nold,8,8,2,3,CUSTOM_FAST|CUSTOM_OLD\nnew,8,8,2,9,CUSTOM_FAST\n"
    history = crowd(2, traits=["CUSTOM_FAST", "CUSTOM_FAST|!CUSTOM_OLD"])
    outcome = run(history, fleet=fleet, shop=shop)

    assert (outcome["started"], bought(outcome)) == ([], {"old": 1, "new": 1})
    assert outcome["purchase"]["unusable_models"] == ["slow"]
    assert not run(history, fleet=fleet)["purchase"]["reached"]
    assert "no host lists a trait, so none has CUSTOM_FAST" in run.errors
    assert bought(run(history)) == {"small": 1} and "no traits column" in run.errors


def test_a_new_host_goes_into_one_zone(run):
    fleet = "name,vcpus,memory_gb,gpus,zone\nh,8,8,2,north\n"
    history = crowd(4, zone=["east", "east", "east", "west"])

    assert bought(run(history, fleet=fleet)) == {"large east": 1, "small west": 1}
    shop = "name,vcpus,memory_gb,gpus,cost,zone\nfar,99,99,99,2,south\nany,8,8,2,5,\n"
    assert bought(run(history, fleet=fleet, shop=shop)) == {"any east": 3, "any west": 1}
    shop = "name,vcpus,memory_gb,gpus,cost,count\nlast,99,99,99,2,1\n"
    assert not run(history, fleet=fleet, shop=shop)["purchase"]["reached"]


def test_whole_hosts_are_bought_like_those_that_were_booked(run):
    sized = crowd(2, whole_host=["true"] * 2)
    unsized = sized.replace(",8,1,2,", ",0,0,0,")
    mixed = FLEET + "cpu,8,8,0\n"

    assert bought(run(sized, fleet=mixed)) == bought(run(unsized)) == {"small": 1}
    assert bought(run(unsized, "--growth", "50%", fleet=mixed)) == {"plain": 1}


def test_a_catalogue_without_disks_does_not_limit_them(run):
    fleet = "name,vcpus,memory_gb,gpus,disk_gb\nh,8,8,2,99\n"

    assert bought(run(crowd(2, disk_gb=["9", "9"]), fleet=fleet)) == {"small": 1}
    assert "shop.csv: the hosts list no disk" in run.errors


def test_the_page_opens_with_the_purchase_and_names_stay_text(run):
    fleet = "name,vcpus,memory_gb,gpus,zone\nh,8,8,2,north\n"
    history = crowd(1, zone=["<script>\x1b[2J"])
    page, table = (run(history, fleet=fleet, form=form) for form in ("html", "table"))

    assert "<h1>Buy 1 small in &lt;script&gt;" in page and "One more host" in page
    assert "<script" not in page and "\x1b" not in page + table + run.errors


@pytest.mark.parametrize(
    ("shop", "options", "cause"),
    [
        (None, ["--serve", "90%"], "--serve needs --catalogue"),
        (SHOP.replace("€500", "ask"), [], "shop.csv, line 3: cost 'ask'"),
        ("name,vcpus,count\nsold,8,0\n", [], "shop.csv: there is no host for sale"),
        (SHOP, ["--growth", "99999999%"], "more than 500,000 bookings"),
        (SHOP, ["-o", "shop.csv"], "would be overwritten"),
    ],
)
def test_bad_input_is_refused_with_its_cause(run, shop, options, cause):
    run(crowd(2), *options, shop=shop)

    assert run.status == 2 and cause in run.errors

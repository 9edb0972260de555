import pytest

from cdbp_nova.model import FOREVER
from tests.unit.planner.site import T0


def test_small_numbers_count_from_the_first_reading_even_after_a_restart(site):
    site.plan("x,10,1000,1,1")
    site.set_time(500)
    site.restart()
    site.plan("x,10,1000,1,1", "y,600,700,1,1")
    assert (site.period("x"), site.period("y")) == ((10, 1000), (600, 700))


def test_an_emptied_file_forgets_its_origin(site):
    site.plan("x,10,20,1,1")
    site.requests.write_text("none\n")
    assert site.plan() == {}
    site.set_time(500)
    site.plan("x,10,20,1,1")
    assert site.period("x") == (510, 520)


def test_large_numbers_and_dates_are_unix_time(site):
    site.plan(f"x,{T0 + 5},{T0 + 9},1,1")
    assert site.period("x") == (5, 9)
    site.plan("y,2033-05-18 03:34:20,2033-05-18 03:35:20,1,1")
    assert site.period("y") == (60, 120)


@pytest.mark.parametrize("origin", [T0 + 60, "2033-05-18 03:34:20", "2033-05-18T05:34:20+02:00"])
def test_numbers_count_from_the_configured_origin(site, origin):
    site.configure(time_origin=origin)
    site.plan("x,10,20,1,1")
    assert site.period("x") == (70, 80)


def test_a_start_now_request_keeps_its_start_and_does_not_run_again(site):
    header, rows = "id,duration,vcpus", ["short,1h,1", "endless,,1"]
    site.plan(*rows, header=header)
    site.set_time(100)
    site.restart()
    site.plan(*rows, "late,1h,1", header=header)
    periods = [site.period(id_) for id_ in ("short", "endless", "late")]
    assert periods == [(0, 3600), (0, FOREVER), (100, 3700)]
    site.set_time(3650)
    site.plan(*rows, header=header)
    site.restart()
    assert site.plan(*rows, "last,1h,1", header=header).keys() == {"endless", "last"}


def test_a_start_now_request_keeps_a_fixed_end(site):
    site.plan("first,0,10,1,1")
    site.set_time(100)
    plan = site.plan("x,,500,1,1", "over,,50,1,1")
    assert (plan.keys(), site.period("x")) == ({"x"}, (100, 500))

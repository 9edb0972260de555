import datetime
import itertools

import pytest
from dateutil import rrule
from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova.rules.blazar import spelled, unix_time
from cdbp_nova.rules.recurrence import starts, zone_named


def dates(rule, first="2027-03-16 08:00", zone="UTC", most=53):
    moment = int(unix_time(datetime.datetime.fromisoformat(first)))
    return list(map(spelled, starts(rule, moment, zone_named(zone), most)))


def test_tuesdays_at_nine_keep_their_local_time_when_the_clocks_change():
    expected = ["2027-03-16 08:00", "2027-03-23 08:00", "2027-03-30 07:00"]
    assert dates("RRULE:FREQ=WEEKLY;BYDAY=TU;COUNT=3", zone="Europe/Paris") == expected
    assert dates("freq=weekly;until=20270330", zone="Europe/Paris") == expected
    assert dates("FREQ=WEEKLY;UNTIL=20270330T065900Z", zone="Europe/Paris") == expected[:2]
    assert (
        dates("FREQ=WEEKLY;BYDAY=TU;BYHOUR=9;COUNT=3", "2027-03-15 00:00", "Europe/Paris")
        == expected
    )


def test_an_interval_of_hours_is_in_real_time():
    found = dates("FREQ=HOURLY;COUNT=3", "2027-10-31 00:00", "Europe/Paris")
    assert found == [f"2027-10-31 0{hour}:00" for hour in range(3)]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.datetimes(datetime.datetime(2026, 1, 1), datetime.datetime(2110, 1, 1)),  # noqa: DTZ001
    st.sampled_from(
        [
            "DAILY;INTERVAL=9",
            "WEEKLY;INTERVAL=2;BYDAY=MO,TH",
            "MONTHLY;BYDAY=-1FR",
            "MONTHLY;BYMONTHDAY=-1",
        ]
    ),
)
def test_the_dates_are_dateutils_own_in_any_year(first, rule):
    first = first.replace(second=0, microsecond=0)
    own = itertools.islice(rrule.rrulestr(f"FREQ={rule}", dtstart=first), 20)
    assert dates(f"FREQ={rule};COUNT=20", str(first)) == [f"{each:%Y-%m-%d %H:%M}" for each in own]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (7, "must be an RRULE"),
        ("every Tuesday", "EVERY TUESDAY"),
        ("COUNT=3", "needs a FREQ"),
        ("FREQ=SECONDLY;COUNT=3", "SECONDLY"),
        ("FREQ=DAILY;COUNT=0", "COUNT=0"),
        ("FREQ=DAILY;INTERVAL=0;COUNT=3", "INTERVAL=0"),
        ("FREQ=DAILY;COUNT=3;UNTIL=20280101", "either COUNT or UNTIL"),
        ("FREQ=DAILY;UNTIL=20271301", "not a date"),
        ("FREQ=DAILY;UNTIL=20200101", "no date"),
        ("FREQ=DAILY;UNTIL=20280101", "more than 53"),
        ("FREQ=YEARLY;COUNT=5", "within 2 years"),
        ("FREQ=YEARLY;UNTIL=20400101", "within 2 years"),
        ("FREQ=DAILY;BYHOUR=25;COUNT=1", "cannot|followed"),
        ("FREQ=HOURLY;BYMONTH=2;BYMONTHDAY=30;COUNT=1", "no date"),
        ("FREQ=HOURLY;BYSETPOS=9;COUNT=1", "BYSETPOS with FREQ=HOURLY"),
        ("FREQ=DAILY;COUNT=2\nRDATE:20300101", "cannot have"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(rule, cause):
    with pytest.raises(ValueError, match=cause):
        dates(rule)


@pytest.mark.parametrize("name", ["../../etc/passwd", "Europe", "", 5, "CEST\0"])
def test_only_a_zones_name_is_a_zone(name):
    with pytest.raises(ValueError, match="is not a zone"):
        zone_named(name)

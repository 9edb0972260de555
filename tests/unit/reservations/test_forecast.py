"""The forecast against admission itself, minute by minute."""

from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova.model import FOREVER, VCPU, Host, HostType, Policy, Pool
from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.forecast import Forecast
from cdbp_nova.reservations.reservation import Reservation, WholeHosts
from cdbp_nova.reservations.rooms import MINUTE
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import Needs

SIZES = {"a": 4, "b": 4, "c": 6}
POOL = Pool(tuple(Host(name, HostType(str(size), {VCPU: size})) for name, size in SIZES.items()))
NEEDS = st.just(WholeHosts()) | st.builds(
    Needs, st.fixed_dictionaries({VCPU: st.integers(1, 5)}), st.sampled_from([None, *Policy])
)
LENGTHS = st.integers(1, 5).map(lambda minutes: minutes * MINUTE)
# A VM outside any slot begins at any second, and may have no end.
HELD = st.tuples(
    NEEDS, st.integers(0, 600), LENGTHS | st.just(FOREVER), st.sampled_from(sorted(SIZES))
)


@settings(max_examples=150)
@given(st.lists(HELD, max_size=7), st.sampled_from([0, MINUTE]), NEEDS, st.integers(1, 3), LENGTHS)
def test_what_is_offered_is_accepted_and_nothing_earlier(
    held, cleaning_time, needs, amount, length
):
    timeline = Timeline(POOL, lambda each: None, cleaning_time=cleaning_time).including(
        Reservation(str(number), "", size, start, start + lasting, 1, (host,), movable=False)
        for number, (size, start, lasting, host) in enumerate(held)
    )
    requested = Reservation("requested", "", needs, 0, length, amount)
    forecast = Forecast(timeline, [requested], MINUTE)

    def accepted(start, end, count):
        asked = requested._replace(start=start, end=end, amount=count)
        return admit(timeline, [asked]) is not None

    starts = range(MINUTE, 20 * MINUTE, MINUTE)
    first = next((start for start in starts if accepted(start, start + length, amount)), None)
    assert forecast.earliest_start(FOREVER) == first
    periods = list(forecast.free(20 * MINUTE))
    assert [MINUTE, *(end for _, end, _ in periods)] == [*(p[0] for p in periods), 20 * MINUTE]
    for start, end, count in periods:
        assert not count or accepted(start, end, count)
        for moment in range(int(start), int(end), MINUTE):
            assert not accepted(moment, moment + MINUTE, count + 1)

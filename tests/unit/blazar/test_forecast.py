"""The forecast against admission itself, minute by minute."""

import dataclasses

from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova.blazar.best_fit import best_fit
from cdbp_nova.blazar.book import Book, Booking
from cdbp_nova.blazar.forecast import MINUTE, Forecast
from cdbp_nova.blazar.repacking import Packer
from cdbp_nova.model import FOREVER, VCPU, Host, HostType, Policy, Pool
from cdbp_nova.rules.blazar import Needs

SIZES = {"a": 4, "b": 4, "c": 6}
POOL = Pool(tuple(Host(name, HostType(str(size), {VCPU: size})) for name, size in SIZES.items()))
NEEDS = st.none() | st.builds(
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
    book = Book(POOL, {}, {}, cleaning_time, lambda booking: None).including(
        Booking(str(number), "", size, start, start + lasting, 1, (host,), movable=False)
        for number, (size, start, lasting, host) in enumerate(held)
    )
    wish = Booking("wish", "", needs, 0, length, amount)
    forecast = Forecast(book, [wish], MINUTE)

    def accepted(start, end, count):
        asked = dataclasses.replace(wish, start=start, end=end, amount=count)
        return Packer(0).make_room(book, [asked]) is not None

    starts = range(MINUTE, 20 * MINUTE, MINUTE)
    first = next((start for start in starts if accepted(start, start + length, amount)), None)
    assert forecast.earliest_start(FOREVER, 0) == first
    periods = list(forecast.free(20 * MINUTE))
    assert [MINUTE, *(end for _, end, _ in periods)] == [*(p[0] for p in periods), 20 * MINUTE]
    for start, end, count in periods:
        assert not count or accepted(start, end, count)
        for moment in range(int(start), int(end), MINUTE):
            more = dataclasses.replace(wish, start=moment, end=moment + MINUTE, amount=count + 1)
            assert len(best_fit(book, more)) <= count

"""The limits' arithmetic, against counting hour by hour."""

from hypothesis import given
from hypothesis import strategies as st

from cdbp_nova.reservations.limits import HOUR, Allowance, Hold

PERIOD, LAST = 6, 40
holds = st.builds(
    lambda start, length, amount: Hold(start * HOUR, (start + length) * HOUR, {"VGPU": 1}, amount),
    *(st.integers(0, 12), st.integers(1, 9), st.integers(1, 3)),
)


def level(held, hour):
    return sum(each.amount for each in held if each.start <= hour * HOUR < each.end)


def by_counting(limits, held, asked):
    for kind, length in (("class", 1), ("hours", PERIOD)):
        for first in range(-PERIOD, LAST + 10):
            use, new = (sum(level(g, first + n) for n in range(length)) for g in (held, [asked]))
            if new and use + new > limits[f"{kind}:VGPU"]:
                return False
    return True


@given(st.lists(holds, max_size=5), holds, st.integers(0, 6), st.integers(0, 25))
def test_it_allows_what_counting_allows_and_offers_only_such_starts(held, asked, at_once, hours):
    limits = {"class:VGPU": at_once, "hours:VGPU": hours}
    allowance = Allowance(limits, PERIOD * HOUR, {"others": held})
    counted = by_counting(limits, held, asked)
    assert counted == (allowance.breach([asked]) is None)
    starts = list(allowance.starts([asked], asked.start, LAST * HOUR))
    assert all(allowance.allows([asked], each) for each in starts)
    assert bool(starts) == by_counting(limits, [], asked)

from hypothesis import given
from hypothesis import strategies as st

from cdbp_nova.model import FOREVER, VCPU, Load

periods = st.builds(lambda start, length: (start, start + length), *[st.integers(1, 8)] * 2)
vms = st.lists(st.builds(lambda period, n: (*period, {VCPU: n}), periods, st.integers(1, 4)))


@given(vms, vms, vms, periods)
def test_the_peak_is_the_highest_sum_at_any_instant(first, added, removed, period):
    load = Load(first + removed)
    for vm in added:
        load.add(*vm)
    for vm in removed:
        load.add(*vm, count=-1)
    expected = max(
        sum(size[VCPU] for start, end, size in first + added if start <= instant < end)
        for instant in range(*period)
    )
    assert load.peak(*period).get(VCPU, 0) == expected


def test_room_is_limited_by_the_fullest_instant_and_the_scarcest_class():
    load = Load([(0, 10, {VCPU: 2}), (10, FOREVER, {VCPU: 9})])
    capacity = {VCPU: 8, "CUSTOM_GPU": 2}
    assert load.room_for(0, 10, {VCPU: 2}, capacity, most=9) == 3
    assert load.room_for(0, 10, {VCPU: 2, "CUSTOM_GPU": 1}, capacity, most=9) == 2
    assert load.room_for(0, 11, {VCPU: 2}, capacity, most=9) == 0

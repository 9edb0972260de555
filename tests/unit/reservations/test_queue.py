"""The queue's arrays against plain admission, and its decisions against a count by the minute."""

import collections

from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova.model import Host, HostType, Policy, Pool
from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.entry import Entry
from cdbp_nova.reservations.queue import LAST_CHANCE, Queue
from cdbp_nova.reservations.reservation import Reservation, WholeHosts
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import Needs

SIZES = {"a": 4, "b": 4, "c": 8, "d": 2}
NEEDS = [WholeHosts(), *(Needs({"VCPU": n}, p) for n in (1, 2, 4) for p in (None, *Policy))]
ASKED = st.tuples(
    st.sampled_from(NEEDS),
    st.integers(1, 3),
    st.integers(0, 6),
    st.integers(1, 8),
    st.integers(0, 10),
    st.integers(0, 2),
)


def empty(sizes=SIZES, cleaning=0, name="VCPU"):
    hosts = (Host(key, HostType(str(n), {name: n})) for key, n in sizes.items())
    return Timeline(Pool(tuple(hosts)), lambda _: None, cleaning_time=cleaning * 60)


def entry(key, needs, amount=1, start=0, length=10, window=0, notice=0, project="p"):
    asked = Reservation(key, "", needs, start * 60, (start + length) * 60, amount)
    return Entry(key, project, (asked,), start * 60, (start + window) * 60, notice * 60)


def assert_nothing_is_overbooked(entries, cleaning):
    load = collections.Counter()
    for each in (e.reservations[0] for e in entries if e.promised):
        spread = {Policy.AFFINITY: 1, Policy.ANTI_AFFINITY: each.amount}.get(each.policy)
        assert len(each.hosts) == each.amount and spread in (None, len(set(each.hosts)))
        for host in each.hosts:
            for minute in range(int(each.start) // 60, int(each.end) // 60 + cleaning):
                load[host, minute] += (
                    SIZES[host] if each.whole_hosts else each.needs.resources["VCPU"]
                )
    assert all(taken <= SIZES[host] for (host, _), taken in load.items())


def first_start(queue, asked, first, last):
    """By plain admission, minute by minute."""
    timeline = queue.schedule.timeline().without({asked.id})
    starts = range(int(first), int(last) + 1, 60)
    unplaced = asked._replace(reservations=(asked.reservations[0]._replace(hosts=()),))
    return next((t for t in starts if admit(timeline, unplaced.at(t).reservations)), None)


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.lists(ASKED | st.integers(0, 9), min_size=6, max_size=16), st.integers(0, 1))
def test_each_gets_the_earliest_start_and_no_promise_leaves_its_window(steps, cleaning):
    queue = Queue(empty(cleaning=cleaning))
    for number, step in enumerate(steps):
        before = dict(queue.entries)
        if isinstance(step, tuple):
            asked = entry(str(number), *step)
            expected = first_start(queue, asked, asked.earliest, asked.latest)
            changes = queue.book(asked, 0)
            if expected is not None:
                assert [change.after.start for change in changes] == [expected]
        elif before:
            queue.release(list(before.values())[step % len(before)])
            list(queue.serve(0, lambda project: 0))
            for each in (each for each in queue.entries.values() if each.hopes(0)):
                first, last = each.window(0)
                assert not first_start(
                    queue, each, first, each.start - 60 if each.promised else last
                )
        assert_nothing_is_overbooked(queue.entries.values(), cleaning)
        for key in before.keys() & queue.entries.keys():
            old, new = before[key], queue.entries[key]
            assert new.promised >= old.promised and new.earliest <= new.start <= new.latest
            assert (
                new.start == old.start
                or not old.promised
                or min(old.start, new.start) >= old.notice
            )


def test_one_that_makes_way_may_ask_another_to():
    queue, full = Queue(empty({"a": 4})), Needs({"VCPU": 4})
    for key, start, window in (("first", 0, 10), ("second", 10, 10)):
        queue.book(entry(key, full, start=start, window=window), 0)
    step = queue.book(entry("new", full), 0)
    assert [(each.after.id, each.after.start // 60) for each in step] == [
        ("new", 0),
        ("first", 10),
        ("second", 20),
    ]
    queue.undo(step)
    assert [queue.entries[key].start // 60 for key in ("first", "second")] == [0, 10]


def test_an_entry_on_its_last_day_goes_before_one_that_can_wait():
    full, days = Needs({"VCPU": 4}), LAST_CHANCE // 60
    for window, winner in ((days, "heavy"), (2 * days, "light")):
        queue = Queue(empty({"a": 4}))
        queue.book(entry("blocker", full, length=9 * days), 0)
        for key, own in (("light", 3 * days), ("heavy", window)):
            queue.book(entry(key, full, length=5 * days, window=own, project=key), 0)
        queue.release(queue.entries["blocker"])
        assert next(queue.serve(0, {"heavy": 1, "light": 0}.get))[0].after.id == winner


def test_a_small_gpu_vm_leaves_the_large_host_whole():
    timeline = empty({"large": 8, "small": 4}, name="VGPU")
    assert admit(timeline, entry("one", Needs({"VGPU": 1})).reservations) == {"one": ("small",)}

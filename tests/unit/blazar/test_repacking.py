import dataclasses
import itertools
import threading

from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova import solvers
from cdbp_nova.blazar.book import Book, Booking
from cdbp_nova.blazar.repacking import Packer
from cdbp_nova.model import VCPU, Host, HostType, Policy, Pool
from cdbp_nova.rules.blazar import VIRTUAL_INSTANCE, Needs

SIZES = {"a": 4, "b": 4, "c": 6}
POOL = Pool(tuple(Host(name, HostType(str(size), {VCPU: size})) for name, size in SIZES.items()))
EMPTY = Book(POOL, {}, {}, 0, lambda booking: None)


def booking(name, vcpus, start=0, length=1, amount=1, policy=None, hosts=()):
    needs = Needs({VCPU: vcpus}, policy)
    return Booking(name, VIRTUAL_INSTANCE, needs, start, start + length, amount, hosts)


def is_valid(placed):
    """Written apart from the verifier and from ``Load``."""
    for wish, hosts in placed:
        spread = {Policy.AFFINITY: 1, Policy.ANTI_AFFINITY: wish.amount}.get(wish.needs.policy)
        if len(hosts) != wish.amount or spread not in (None, len(set(hosts))):
            return False
    return all(
        sum(w.needs.resources[VCPU] * h.count(name) for w, h in placed if w.start <= t < w.end)
        <= size
        for name, size in SIZES.items()
        for t in range(4)
    )


def has_room(bookings):
    choices = [
        itertools.combinations_with_replacement(SIZES, b.amount) if b.movable else [b.hosts]
        for b in bookings
    ]
    return any(is_valid(list(zip(bookings, c, strict=True))) for c in itertools.product(*choices))


SHAPES = st.tuples(
    st.integers(1, 5),
    st.integers(0, 1),
    st.integers(1, 2),
    st.integers(1, 2),
    st.sampled_from([None, None, *Policy]),
)


@settings(max_examples=60)
@given(st.lists(st.tuples(SHAPES, st.sampled_from([True, True, False])), min_size=3, max_size=5))
def test_a_wish_is_granted_exactly_when_brute_force_finds_room(story):
    book = EMPTY
    for number, (shape, stays_movable) in enumerate(story):
        wish = booking(str(number), *shape)
        possible = has_room([*book.bookings.values(), wish])
        moves = Packer(60 if possible else 0.01).make_room(book, [wish])
        assert (moves is not None) == possible
        if possible:
            assert all(book.bookings[key].movable for key in moves.keys() - {wish.id})
            book = book.including([dataclasses.replace(wish, movable=stays_movable)]).after(moves)
            assert is_valid([(each, each.hosts) for each in book.bookings.values()])


def test_a_solver_that_hangs_costs_one_time_limit_for_the_whole_lease(monkeypatch):
    calls, release = [], threading.Event()
    monkeypatch.setattr(solvers, "solve", lambda *_, **__: calls.append(1) or release.wait())
    book = EMPTY.including(booking(name, 2, hosts=(name,)) for name in SIZES)
    packer = Packer(0.5)
    try:
        assert [packer.make_room(book, [booking("new", 6)]) for _ in range(2)] == [None, None]
        assert len(calls) <= 1
    finally:
        release.set()

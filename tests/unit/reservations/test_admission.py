import itertools
import math
import random
from dataclasses import dataclass

from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova import solvers
from cdbp_nova.model import VCPU, Host, HostType, Policy, Pool
from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.reservation import Reservation, WholeHosts
from cdbp_nova.reservations.stand_ins import Occupants, with_stand_ins
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import PHYSICAL_HOST, VIRTUAL_INSTANCE, Needs

SIZES = {"a": 4, "b": 4, "c": 6}
POOL = Pool(tuple(Host(name, HostType(str(size), {VCPU: size})) for name, size in SIZES.items()))
EMPTY = Timeline(POOL, lambda each: None)


@dataclass
class Budget:
    work: float
    exhausted = False

    def part(self, share):
        return Budget(self.work * share)

    def solve(self, problem, initial):
        limits = solvers.Limits(600, target=math.inf, threads=1, work=self.work)
        result = solvers.solve(problem, limits, initial=initial)
        return None if result.unplaced else result.plan


def reservation(name, vcpus, start=0, length=1, amount=1, policy=None, hosts=()):
    needs = Needs({VCPU: vcpus}, policy)
    return Reservation(name, VIRTUAL_INSTANCE, needs, start, start + length, amount, hosts)


def is_valid(placed):
    """Written apart from the verifier and from ``Load``."""
    for requested, hosts in placed:
        spread = {Policy.AFFINITY: 1, Policy.ANTI_AFFINITY: requested.amount}.get(
            requested.needs.policy
        )
        if len(hosts) != requested.amount or spread not in (None, len(set(hosts))):
            return False
    return all(
        sum(w.needs.resources[VCPU] * h.count(name) for w, h in placed if w.start <= t < w.end)
        <= size
        for name, size in SIZES.items()
        for t in range(4)
    )


def has_room(reservations):
    choices = [
        itertools.combinations_with_replacement(SIZES, b.amount) if b.movable else [b.hosts]
        for b in reservations
    ]
    return any(
        is_valid(list(zip(reservations, c, strict=True))) for c in itertools.product(*choices)
    )


SHAPES = st.tuples(
    st.integers(1, 5),
    st.integers(0, 1),
    st.integers(1, 2),
    st.integers(1, 2),
    st.sampled_from([None, None, *Policy]),
)


@settings(max_examples=60)
@given(st.lists(st.tuples(SHAPES, st.sampled_from([True, True, False])), min_size=3, max_size=5))
def test_a_request_is_granted_exactly_when_brute_force_finds_room(story):
    timeline = EMPTY
    for number, (shape, stays_movable) in enumerate(story):
        requested = reservation(str(number), *shape)
        possible = has_room([*timeline.reservations.values(), requested])
        moves = admit(timeline, [requested], Budget(30 if possible else 0.005))
        assert (moves is not None) == possible
        if possible:
            assert all(timeline.reservations[key].movable for key in moves.keys() - {requested.id})
            timeline = timeline.including([requested._replace(movable=stays_movable)]).after(moves)
            assert is_valid([(each, each.hosts) for each in timeline.reservations.values()])


def test_the_same_requests_with_the_same_budget_get_the_same_answers():
    pool = Pool(tuple(Host(str(number), HostType("ten", {VCPU: 10})) for number in range(8)))

    def answers():
        draw, timeline, given_so_far = random.Random(1), Timeline(pool, lambda each: None), []
        for number in range(60):
            requested = reservation(
                str(number), draw.randint(2, 7), draw.randint(0, 6), draw.randint(1, 4)
            )
            given_so_far.append(moves := admit(timeline, [requested], Budget(0.02)))
            timeline = timeline.including([requested]).after(moves) if moves else timeline
        return given_so_far

    first = answers()
    assert None in first and any(len(moves or ()) > 1 for moves in first)
    assert answers() == first


def test_two_reservations_that_fit_only_in_one_order_need_no_solver():
    small, large = reservation("small", 4), reservation("large", 6)
    assert admit(EMPTY, [small, large])["large"] == ("c",)


def test_a_proposal_stands_only_while_it_holds():
    timeline, requested = (
        EMPTY.including([reservation("old", 4, hosts=("a",))]),
        reservation("new", 4),
    )
    assert admit(timeline, [requested], proposal={"new": ("a",), "old": ("b",)})["old"] == ("b",)
    for stale in ({"new": ("a",)}, {"new": ("b",), "gone": ("c",)}, {"new": ("nowhere",)}):
        assert admit(timeline, [requested], proposal=stale) == {"new": ("c",)}


def test_a_whole_host_that_is_in_its_aggregate_already_is_not_repacked():
    whole = Reservation("whole", PHYSICAL_HOST, WholeHosts(), 0, 1, 1, ("c",))
    large, timeline = reservation("large", 6), EMPTY.including([whole])
    assert admit(timeline, [large], Budget(30))["large"] == ("c",)
    half_started = with_stand_ins(timeline, Occupants(0, [], (), {"whole": ["c"]}, {}))
    assert admit(half_started, [large], Budget(30)) is None

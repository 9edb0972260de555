import json

from hypothesis import given
from hypothesis import strategies as st

from cdbp_nova.model import FOREVER, VCPU, Plan, Problem, Request, Result
from cdbp_nova.rules.occupancy import excess
from cdbp_nova.rules.promises import Promises
from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.store import Publication, document
from tests.unit.store.samples import POOL, claim

HOST = POOL["a"]


def vacancies_of(requests, claims=(), **fields):
    plan = Plan({request.id: ("a",) * request.amount for request in requests})
    content = Publication(Result(Problem(tuple(requests), POOL), plan, 1), **fields)
    stored = json.loads(json.dumps(document.encode(content)))
    return Vacancies(Promises(document.Document(stored)), claims)


times, vcpus = st.integers(0, 9), st.integers(1, 5)


@given(
    slots=st.lists(st.tuples(times, st.integers(1, 5), vcpus), max_size=5),
    others=st.lists(st.tuples(times, vcpus), max_size=3),
    now=times,
    stay=st.integers(1, 9),
    size=vcpus,
)
def test_promises_are_kept_exactly_when_no_promised_instant_is_overloaded(
    slots, others, now, stay, size
):
    requests = [Request(str(i), {VCPU: n}, t, t + span) for i, (t, span, n) in enumerate(slots)]
    claims = [claim(str(i), "a", n, end=end) for i, (end, n) in enumerate(others)]

    def overloaded(time):
        promised = sum(r.resources[VCPU] for r in requests if r.start <= time < r.end)
        running = sum(n for end, n in others if time < end or end <= now)
        return promised and promised + running + size > 8

    kept = vacancies_of(requests, claims).keeps_promises(HOST, {VCPU: size}, now, now + stay)
    assert kept == (not any(map(overloaded, range(now, now + stay))))


def test_a_vm_counts_once_in_its_slot_and_for_ever_once_it_overstays():
    requests = [Request("r", {VCPU: 4}, 0, 10), Request("next", {VCPU: 4}, 20, 30)]
    vacancies = vacancies_of(requests, [claim("vm", "a", reservation_id="r", end=10)])
    assert vacancies.keeps_promises(HOST, {VCPU: 4}, 5, FOREVER)
    assert not vacancies.keeps_promises(HOST, {VCPU: 4}, 10, FOREVER)
    vacancies.apply([], [("vm", "a")])
    assert vacancies.keeps_promises(HOST, {VCPU: 4}, 10, FOREVER)


def test_another_projects_claim_takes_no_slot():
    request = Request("r", {VCPU: 4}, project_id="owner")
    vacancies = vacancies_of([request], [claim("vm", "a", reservation_id="r", project_id="other")])
    assert vacancies.free_slots(request) == {"a": 1}
    assert not vacancies.keeps_promises(HOST, {VCPU: 1}, 0, FOREVER)


def test_a_slot_is_idle_only_while_all_vms_of_its_reservation_exist():
    request = Request("r", {VCPU: 3}, 0, 10, amount=2)
    home, away = (claim(host, host, 3, reservation_id="r") for host in "ab")
    assert vacancies_of([request], [away]).idle_slots(5) == {}
    vacancies = vacancies_of([request], [home, away])
    assert (vacancies.idle_slots(5), vacancies.idle_slots(10)) == ({"a": {10: {VCPU: 3}}}, {})
    idle = vacancies.idle_slots(5)["a"]
    fits = [vacancies.keeps_promises(HOST, {VCPU: n}, 5, 10, idle=idle) for n in (5, 6)]
    assert fits == [True, False]


def test_a_stand_in_holds_no_room_beside_its_claim():
    vacancies = vacancies_of([Request("vm", {VCPU: 8})], stand_ins=frozenset({"vm"}))
    assert vacancies.keeps_promises(HOST, {VCPU: 8}, 0, FOREVER)


def test_a_whole_host_leaves_no_room_during_its_period():
    vacancies = vacancies_of([Request("r", {}, 10, 20, pins=("a",), whole_host=True)])
    assert [vacancies.keeps_promises(HOST, {VCPU: 1}, 0, end) for end in (10, 11)] == [True, False]


def test_a_class_that_no_reservation_is_measured_in_is_not_checked():
    request = Request("r", {VCPU: 4})
    vacancies = vacancies_of([request])
    assert vacancies.keeps_promises(HOST, {VCPU: 4, "DISK_GB": 10}, 0, FOREVER)
    assert excess({VCPU: 5, "DISK_GB": 10}, request) == {VCPU: 1}

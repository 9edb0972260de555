"""With Blazar its allocations are in force, and the plan is an offer."""

import dataclasses

import pytest

from cdbp_nova.model import VCPU, Host, HostType, Pool, Request
from cdbp_nova.model.offer import Offer
from cdbp_nova.rules.occupancy import VM
from cdbp_nova.sources.protocols import Inventory, Leases
from tests.unit.planner.site import T0

POOL = Pool(tuple(Host(name, HostType("node", {VCPU: 8})) for name in "abc"))


class Blazar:
    def __init__(self, site):
        self.requests, self.allocations, self.fixed, self.instances = [], {}, set(), []
        self.more = {}
        site.use_sources(
            host_source=lambda: Inventory(POOL, tuple(self.instances)),
            lease_source=lambda _: Leases(
                tuple(self.requests),
                dict(self.allocations),
                fixed=frozenset(self.fixed),
                **self.more,
            ),
        )

    def book(self, id_, hosts, vcpus, start=100, end=200):
        self.requests.append(Request(id_, {VCPU: vcpus}, T0 + start, T0 + end, len(hosts)))
        self.allocations[id_] = tuple(hosts)


@pytest.fixture
def blazar(site):
    return Blazar(site)


def moves(site):
    return Offer.from_document(site.facts.offer).moves if site.facts.offer else {}


def test_show_has_blazars_hosts_and_the_saving_until_the_offer_is_adopted(site, blazar):
    for host in "abc":
        blazar.book(f"on-{host}", host, 2)
    site.plan()
    shown = site.show()
    assert (shown["hosts_used"], shown["lower_bound"], shown["hosts_to_save"]) == (3, 1, 2)
    assert {(a["request"], a["host"]) for a in shown["assignments"]} == {
        (f"on-{host}", host) for host in "abc"
    }
    assert "A plan would save 2 hosts" in site.cdbp("show")[1]
    assert site.publication.allocations == blazar.allocations
    blazar.allocations |= moves(site)
    site.plan()
    shown = site.show()
    assert (shown["hosts_used"], shown["optimal"], moves(site)) == (1, True, {})


def test_nothing_is_offered_without_a_gain(site, blazar):
    blazar.book("x", "c", 5)
    blazar.book("y", "b", 5)
    assert (site.plan(), moves(site)) == (blazar.allocations, {})


def test_an_overbooking_is_shown_and_mended_by_the_offer(site, blazar):
    blazar.book("x", "a", 8)
    blazar.book("y", "a", 4, start=150)
    site.plan()
    assert site.show()["overbooked"] == [
        {
            "host": "a",
            "time": "2033-05-18T03:35:50+00:00",
            "resource_class": VCPU,
            "needed": 12,
            "capacity": 8,
            "requests": ["x", "y"],
        }
    ]
    assert "Blazar has overbooked 1 host" in site.cdbp("show")[1]
    assert len({*(blazar.allocations | moves(site)).values()}) == 2


def test_a_reservation_that_fits_nowhere_keeps_its_hosts_and_does_not_block_the_offer(site, blazar):
    blazar.book("huge", "a", 9)
    blazar.book("x", "b", 2)
    blazar.book("y", "c", 2)
    assert site.plan()["huge"] == ("a",)
    assert moves(site) in ({"x": ("c",)}, {"y": ("b",)})


def test_started_and_failed_reservations_never_move(site, blazar):
    blazar.book("started", "a", 2, start=0)
    blazar.book("failed", "b", 2)
    blazar.fixed = {"failed"}
    assert (site.plan(), moves(site)) == (blazar.allocations, {})


def test_an_offer_is_withdrawn_when_its_reservations_fall_due(site, blazar):
    blazar.book("x", "a", 2)
    blazar.book("y", "b", 2)
    site.plan()
    assert moves(site)
    site.set_time(100)
    assert (site.plan(), moves(site)) == (blazar.allocations, {})


def test_the_vms_of_a_lease_that_blazar_has_ended_keep_their_room(site, blazar):
    blazar.book("x", "a", 8)
    blazar.instances = [VM("vm", "a", {VCPU: 8}, reservation_id="ended")]
    site.plan()
    assert moves(site)["x"] != ("a",)
    assert site.facts.overstays == ["vm"]


def test_vms_on_a_reserved_whole_host_are_not_counted_twice(site, blazar):
    blazar.book("host", "a", 0, start=0)
    blazar.requests[0] = dataclasses.replace(blazar.requests[0], whole_host=True, pins=("a",))
    blazar.instances = [VM("vm", "a", {VCPU: 4})]
    assert site.plan() == {"host": ("a",)}
    assert site.show()["overbooked"] == []


def test_a_started_reservation_on_a_deleted_host_is_reported_and_left_to_blazar(site, blazar):
    blazar.book("x", ["a", "gone"], 2, start=0)
    site.plan()
    assert (site.show()["unplaced"], moves(site)) == (["x"], {})
    assert "has left the pool" in site.cdbp("explain", "x")[1]


@pytest.mark.parametrize(("choices", "offered"), [(None, {"a"}), ({"b", "c"}, {"b"})])
def test_whole_hosts_that_blazar_can_move_are_in_the_offer(site, blazar, choices, offered):
    blazar.book("x", "a", 2, start=0)
    for id_, host, start in (("early", "b", 200), ("late", "c", 300)):
        whole = Request(id_, {}, T0 + start, T0 + start + 100, pins=(host,), whole_host=True)
        blazar.requests.append(whole)
        blazar.allocations[id_] = (host,)
        blazar.fixed.add(id_)
    assert (site.plan(), moves(site)) == (blazar.allocations, {})
    choices = {"early": choices and frozenset("b"), "late": choices and frozenset(choices)}
    blazar.more = {"whole_host_choices": choices}
    assert site.plan() == blazar.allocations
    assert {host for hosts in moves(site).values() for host in hosts} == offered
    shown, generation = site.show(), site.generation
    assert shown["hosts_to_save"] == len(moves(site)) == 3 - shown["lower_bound"]
    site.plan()
    assert site.generation == generation


def test_a_degraded_lease_is_explained_and_found_by_the_check(site, blazar):
    blazar.book("r", "ab", 2, start=0)
    lack = {"lease": "course", "amount": 3, "missing": 2, "failed": ["b"]}
    blazar.more = {"degraded": {"r": lack, "emptied": lack | {"missing": 3, "failed": []}}}
    site.plan()
    said = site.cdbp("explain", "r")[1]
    assert "Lease course is degraded: reservation r lacks 2 of its 3 slots." in said
    assert "as soon as b is back, or there is room" in said
    assert "lacks 3 of its 3 slots" in site.cdbp("explain", "emptied")[1]
    assert site.cdbp("explain", "course")[1].count("is degraded") == 2
    assert "course" in site.cdbp("check")[1]
    blazar.more = {"degraded": {"gone": lack | {"end_failed": True}}}
    site.plan()
    assert "Lease course has failed to end" in site.cdbp("explain", "course")[1]


def test_the_report_opens_with_what_is_amiss_and_is_then_not_green(site, blazar):
    def report():
        site.plan()
        return site.cdbp("report", "-o", "-", "--time-limit", "1")[1].partition("<main>")[2]

    blazar.book("x", "a", 8)
    page = report()
    assert ("attention" in page, "verdict good" in page) == (False, True)

    blazar.book("y", "a", 4, start=150)
    trouble = {"amount": 1, "missing": 1, "failed": []}
    blazar.more["degraded"] = {
        "x": trouble | {"lease": "<b>"},
        "y": trouble | {"lease": "stuck", "end_failed": True},
    }
    top, _, rest = report().partition("<h1>")
    assert "a is overbooked from 2033-05-18 03:35:50 UTC: it is promised 12 vCPUs, and has 8" in top
    assert "Lease &lt;b&gt; is degraded" in top
    assert "Lease stuck has failed to end" in top
    assert ("Proven optimal" in rest, "verdict good" in rest) == (True, False)

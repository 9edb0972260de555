"""Reservations whose flavors need NUMA cells."""

import pytest
from blazar.config import CONF
from blazar.manager.exceptions import NotEnoughHostsAvailable

from cdbp_nova.store import Store
from tests.fake_cloud.nova import node_of
from tests.unit.blazar import background
from tests.unit.blazar.site import flavored, minute, only


@pytest.fixture
def add(blazar, tmp_path):
    """Adds a host whose cells have these pinned CPUs, as the scheduler would record them."""
    blazar.set("cdbp_database", connection=f"sqlite:///{tmp_path}/store.sqlite")
    store, records = Store.from_conf(CONF), {}
    store.database.upgrade()
    store.topologies.begin("cell", 0, 0)

    def add(name, *cells, known=True):
        if name not in blazar.names.values():
            blazar.add_host(name, 1)
            blazar.add_inventory(name, "PCPU", sum(cells))
        if known:
            shapes = [{"pcpus": n, "vcpus": 0, "memory_mb": 32768, "pages": []} for n in cells]
            ratios = {"cpu_ratio": 1, "ram_ratio": 1}
            records[node_of(name)] = {"cells": [*enumerate(shapes)], "cards": [], **ratios}
            store.topologies.write("cell", records)

    return add


@pytest.fixture
def pinned(blazar):
    def reservation(vcpus, amount=1, **specs):
        specs = {f"hw:{key}": value for key, value in specs.items()}
        flavor = blazar.nova.add_flavor(vcpus, **{"hw:cpu_policy": "dedicated"}, **specs)
        return flavored(flavor, amount)

    return reservation


def test_a_host_whose_cells_are_too_small_is_not_used(blazar, add, pinned):
    add("split", 24, 24)
    add("whole", 32)
    assert blazar.hosts(blazar.book(pinned(32))) == {"whole": 1}
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(pinned(32))
    assert blazar.hosts(blazar.book(pinned(32, numa_nodes="2"))) == {"split": 1}


def test_what_fits_in_only_some_orders_is_refused_and_the_offered_date_is_taken(
    blazar, add, pinned
):
    add("a", 24, 24)
    blazar.book(pinned(12, amount=2), start=10, end=20)
    blazar.book(pinned(12), start=15, end=30)
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(pinned(16), start=5, end=15)
    answer = blazar.availability(pinned(16), 10, start=5, end=60)
    assert minute(answer["earliest_start"]) == 20
    assert [(minute(f["start"]), f["amount"]) for f in answer["free"] if f["amount"] != 0] == [
        (5, 2),
        (20, 1),
        (30, 2),
    ]
    blazar.book(pinned(16), start=20, end=30)


def test_a_repack_moves_them_by_the_same_rule(blazar, add, pinned):
    """By totals, the large one would have room on either host as it is."""
    add("a", 24, 24)
    add("b", 24, 24)
    small = [blazar.book_on(hosts, pinned(8, amount=2)) for hosts in ("aa", "bb")]
    large = blazar.book(pinned(24))
    (host,) = blazar.hosts(large)
    assert sum(blazar.hosts(lease)[host] for lease in small) <= 1


def test_healing_and_adoption_keep_the_rule(blazar, add, pinned):
    for name in "abc":
        add(name, 24, 24)
    blazar.book_on("bb", pinned(8, amount=2))
    large = blazar.book_on("a", pinned(24))
    assert not background.adopt(blazar.manager, {only(large): (node_of("b"),)})
    blazar.fail("a")
    assert blazar.hosts(large) == {"c": 1}


def test_a_vm_without_a_lease_counts_by_its_flavor(blazar, add, pinned):
    add("a", 24, 24)
    blazar.force("a", 20, **{"hw:cpu_policy": "dedicated", "hw:numa_nodes": "2"})
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(pinned(16))
    blazar.book(pinned(14))


def test_unknown_cells_serve_what_stock_would_and_move_nothing(blazar, add, pinned):
    add("a", 24, 24, known=False)
    add("b", 24, 24, known=False)
    first, second = (blazar.book_on(host, pinned(16)) for host in "ab")
    assert not background.adopt(blazar.manager, {only(first): (node_of("b"),)})
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(pinned(48, numa_nodes="2"))
    assert blazar.hosts(blazar.book(pinned(32))).total() == 1
    assert (blazar.hosts(first), blazar.hosts(second)) == ({"a": 1}, {"b": 1})


def test_a_slot_moves_once_its_host_is_known_not_to_hold_it(blazar, add, pinned):
    add("a", 24, 24, known=False)
    lease = blazar.book(pinned(32))
    add("a", 24, 24)
    add("b", 32)
    blazar.recover()
    assert blazar.hosts(lease) == {"b": 1}


def test_a_company_that_was_sold_already_may_stay_longer_but_gains_no_member(blazar, add, pinned):
    add("a", 24, 24, known=False)
    blazar.book(pinned(8, amount=2), end=40)
    large = blazar.book(pinned(24))
    blazar.book(pinned(8), start=30, end=40)
    add("a", 24, 24)
    blazar.update(large, end=30)
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.update(large, end=31)


def test_an_aggregate_states_the_cells_without_a_store(blazar, pinned):
    blazar.add_host("a", 1)
    blazar.add_inventory("a", "PCPU", 48)
    blazar.nova.aggregates.add("cells", ["a"], {"cdbp:cells": "2 x pcpus=24 memory_mb=32768"})
    with blazar.refusal(NotEnoughHostsAvailable):
        blazar.book(pinned(32))
    blazar.book(pinned(24, amount=2))

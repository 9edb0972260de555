"""The cell rule by itself. tests/functional holds it to Nova."""

import collections
import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova.model import Host, HostType, Plan, Pool, Problem, Request, verify
from cdbp_nova.rules.cells import plans
from cdbp_nova.rules.cells.guest import Guest, GuestCell
from cdbp_nova.rules.cells.order import boots_in_any_order, room_in_cells
from cdbp_nova.rules.cells.plans import CellRule
from cdbp_nova.rules.cells.topology import Cell, Topology
from cdbp_nova.rules.demand import Demand, Flavor
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.solvers import Limits, solve

SETTINGS = NovaSettings(alias=('{"name": "gpu", "resource_class": "CUSTOM_A100"}',))
PINNED = {"hw:cpu_policy": "dedicated"}


def host(text):
    return Topology.stated(text, {}, SETTINGS)


def guest(vcpus, gpus=0, memory_mb=1024, **specs):
    specs = PINNED | {f"hw:{key}": str(value) for key, value in specs.items()}
    specs |= {"pci_passthrough:alias": f"gpu:{gpus}"} if gpus else {}
    return Demand.of_flavor(Flavor(vcpus, memory_mb, 1, specs), SETTINGS).guest


TWO_OF_24 = host("2 x pcpus=24 memory_mb=65536 pages_1g=32 gpu=2")


@pytest.mark.parametrize(
    ("asked", "room"),
    [
        (guest(32), 0),
        (guest(32, numa_nodes=2), 1),
        (guest(16), 2),
        (guest(12), 4),
        (guest(12, emulator_threads_policy="isolate"), 2),
        (guest(1, memory_mb=12288, mem_page_size="1GB"), 4),
        (guest(1, memory_mb=12288, mem_page_size="2MB"), 0),
        (guest(1, memory_mb=1536, mem_page_size="large"), 0),
        (guest(1, memory_mb=20480), 2),
        (guest(1, memory_mb=20480, mem_page_size="any"), 2),
        (guest(2, cpu_thread_policy="require"), 0),
        (guest(1, gpus=3), 0),
        (guest(1, gpus=3, pci_numa_affinity_policy="preferred"), 8),
        (guest(2, gpus=3, numa_nodes=2), 1),
    ],
)
def test_how_many_equal_vms_the_cells_hold(asked, room):
    assert room_in_cells(TWO_OF_24, (), asked, 8) == room


@pytest.mark.parametrize(
    ("policy", "room"), [("required", 0), ("legacy", 1), ("socket", 2), ("preferred", 4)]
)
def test_each_policy_reaches_other_cards(policy, room):
    cells = (Cell(8, 0, 8192, socket=0), Cell(0, 1, 8192, cards=(("CUSTOM_A100", 2),), socket=0))
    topology = Topology(cells, cards=(("CUSTOM_A100", 1),))
    assert room_in_cells(topology, (), guest(1, 1, pci_numa_affinity_policy=policy), 4) == room


def test_a_vm_without_cells_may_take_the_card_that_another_needs():
    floating = Demand.of_flavor(Flavor(1, 1, 1, {"pci_passthrough:alias": "gpu:1"}), SETTINGS).guest
    assert room_in_cells(TWO_OF_24, [guest(1, gpus=2)], floating, 2) == 1


def test_an_emulator_thread_may_spoil_a_core_of_its_own():
    topology, whole = (
        host("pcpus=6 threads=2 memory_mb=4096"),
        guest(2, cpu_thread_policy="require"),
    )
    assert boots_in_any_order(topology, [guest(4), whole])
    assert not boots_in_any_order(topology, [guest(3, emulator_threads_policy="isolate"), whole])


def test_a_large_host_full_of_small_vms_is_judged_exactly():
    topology, mix = host("8 x pcpus=16 memory_mb=65536"), [guest(2)] * 20 + [guest(4)] * 12
    assert room_in_cells(topology, mix, guest(2), 20) == 13
    assert room_in_cells(topology, [guest(4)] * 8, guest(8), 12) == 8


def blocked_by_trying_all(sizes, cells):
    for last in range(len(sizes)):
        others = sizes[:last] + sizes[last + 1 :]
        for places in itertools.product(range(len(cells) + 1), repeat=len(others)):
            free = [list(cell) for cell in cells]
            for size, at in zip(others, places, strict=True):
                if at < len(cells):
                    free[at] = [room - part for room, part in zip(free[at], size, strict=True)]
            fits = (cell[0] >= sizes[last][0] and cell[1] >= sizes[last][1] for cell in free)
            if min(map(min, free)) >= 0 and not any(fits):
                return True
    return False


SIZES = st.tuples(st.integers(1, 6), st.integers(0, 2))


@settings(max_examples=300)
@given(
    st.lists(SIZES, min_size=1, max_size=5),
    st.lists(st.tuples(st.integers(4, 12), st.integers(1, 4)), min_size=1, max_size=3),
)
def test_the_search_agrees_with_trying_every_layout(sizes, cells):
    topology = host("; ".join(f"pcpus={cpus} gpu={gpus} memory_mb=65536" for cpus, gpus in cells))
    safe = boots_in_any_order(topology, itertools.starmap(guest, sizes))
    assert safe != blocked_by_trying_all(sizes, cells)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(2, 7), st.integers(0, 1)), min_size=3, max_size=6))
def test_a_plan_is_found_whenever_one_keeps_the_rule(vms):
    topology = host("2 x pcpus=8 memory_mb=65536")
    pool = Pool(tuple(Host(name, HostType("node", {"PCPU": 16})) for name in "ab"))
    amounts = collections.Counter(vms)
    requests = [Request(str(vm), {"PCPU": vm[0]}, vm[1], 2, n) for vm, n in amounts.items()]
    guests = {str(vm): guest(vm[0]) for vm in amounts}
    problem, rule = Problem(tuple(requests), pool), CellRule(guests, dict.fromkeys("ab", topology))

    def keeps_the_rule(slots):
        on = ([guests[key] for key, host in slots if host == name] for name in "ab")
        return all(boots_in_any_order(topology, each) for each in on)

    def whole(problem, initial, _):
        result = solve(
            problem, Limits(60, target=float("inf"), threads=1, work=0.1), initial=initial
        )
        return None if result.unplaced else result.plan

    plan = rule.solve(whole, problem, None, Plan())
    layouts = itertools.product("ab", repeat=len(vms))
    plan = None if plan is None or plan.unplaced(problem) else plan
    assert bool(plan) == any(keeps_the_rule([*zip(map(str, vms), h, strict=True)]) for h in layouts)
    if plan:
        verify(problem, plan)
        assert keeps_the_rule(list(plan.slots()))


def test_with_no_cuts_left_vms_go_home_and_a_newcomer_is_left_out(monkeypatch):
    monkeypatch.setattr(plans, "_MOST_CUTS", 0)
    pool = Pool(tuple(Host(name, HostType("node", {"PCPU": 48})) for name in "ab"))
    sizes = {"large": 24, "small": 8, "other": 8}
    requests = [Request(key, {"PCPU": size}) for key, size in sizes.items()]
    rule = CellRule({k: guest(n) for k, n in sizes.items()}, dict.fromkeys("ab", TWO_OF_24))
    problem = Problem(tuple(requests), pool)

    def fewest_hosts(problem, initial, _):
        return solve(problem, Limits(60, threads=1, work=0.1), initial=initial).plan

    homes = Plan({"large": ("a",), "small": ("b",), "other": ("b",)})
    assert not rule.fault_in(problem, plan := rule.solve(fewest_hosts, problem, homes, homes))
    assert not plan.unplaced(problem)
    homes = Plan({"large": ("a",), "small": ("a",)})
    assert rule.solve(fewest_hosts, problem, homes, homes) == homes


def test_stated_cells_are_read_as_an_operator_writes_them():
    text = "PCPUS=8, vcpus=4, memory_mb=4096, pages_2M=512, CUSTOM_A100=1 threads=2 socket=1;"
    cell = Cell(8, 4, 4096, ((4, 3 * 2**20), (2048, 2**20)), (("CUSTOM_A100", 1),), 1, 2, 4)
    assert Topology.stated(text, {"VCPU": 16}) == Topology((cell,), cpu_ratio=4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2", "NAME=NUMBER"),
        (" ; ", "no cell"),
        ("pcpus=8", "without memory_mb"),
        ("cpus=8 memory_mb=1", "'cpus', which is no known word"),
        ("pcpus=8 memory_mb=1024 pages_1g=2", "more memory in pages"),
        ("999999999 x pcpus=1 memory_mb=1", "more than 64 cells"),
    ],
)
def test_stated_cells_that_make_no_sense_are_refused_with_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        host(text)


def test_a_flavor_may_split_itself_unevenly():
    specs = {"numa_cpus.0": "0-2", "numa_cpus.1": "3", "numa_mem.0": 768, "numa_mem.1": 256}
    cells = GuestCell(2, 1, 768), GuestCell(1, 0, 256)
    mixed = guest(4, numa_nodes=2, cpu_policy="mixed", cpu_dedicated_mask="^0", **specs)
    assert mixed == Guest(cells)

"""The cell rule against real Nova, with its NUMA filter and its fallback from PCPU.

CDBP_HOSTS sets how many generated hosts have their VMs booted.
"""

import os
import random
import threading
from unittest import mock

import pytest
from nova.compute import resource_tracker
from nova.scheduler import utils
from nova.scheduler.filters.numa_topology_filter import NUMATopologyFilter

from cdbp_nova.model import Host, HostType, Pool, Request
from cdbp_nova.scheduler import decision
from tests.functional.site import HOST_SIZE, HOUR, NOW, STOCK_FILTERS, hint, hosts_of, size
from tests.functional.test_hardware import ALIAS, CARD, check, flavor, plan
from tools.harness import PROJECT, numa

pytestmark = pytest.mark.usefixtures("token")

PINNED = {"hw:cpu_policy": "dedicated"}
ONE_CARD = {"pci_passthrough:alias": "gpu:1"}


def with_cells(site, in_placement=True):
    filters = [*STOCK_FILTERS, "PciPassthroughFilter", "NUMATopologyFilter", "CDBPFilter"]
    options = {"pci_in_placement": in_placement, "enabled_filters": filters}
    site.start(options, nova={"pci": ALIAS, "DEFAULT": {"allow_resize_to_same_host": True}})


def as_the_planner_reads_it(site):
    site.worker.record_topologies()
    plan(site, {})
    planner = site.new_planner(live=True, host_source="placement")
    return planner._sources.read(None, NOW).inventory.topologies


def reserve(site, host, resources, amount):
    request = Request("r", resources, NOW, NOW + HOUR, amount=amount, project_id=PROJECT)
    pool = Pool((Host(host, HostType(host, dict.fromkeys(resources, 10**6))),))
    site.publish((request, (host,) * amount), pool=pool)


@pytest.mark.parametrize("seed", range(int(os.environ.get("CDBP_HOSTS", "4"))))
def test_what_we_accept_boots_in_every_order_tried(site, cloud, seed):
    case, in_placement = numa.generate(seed), seed % 2 == 0
    hardware = case.hardware | {"traits": [*case.hardware["traits"], "CUSTOM_CELLS"]}
    site.add_host("numa", case.size, report_pci=in_placement, **hardware)
    with_cells(site, in_placement)
    topology, accepted = as_the_planner_reads_it(site)["numa"], []
    for number in case.bookings:
        accepted += [number] * case.accepts(topology, [*accepted, number])
    flavors = [
        cloud.flavor(
            {"VCPU": each.vcpus, "MEMORY_MB": each.memory_mb, "DISK_GB": 1},
            extra_specs={**each.extra_specs, "trait:CUSTOM_CELLS": "required"},
        )
        for each in case.flavors
    ]
    site.afterwards(lambda: cloud.delete_flavors(*flavors))
    assert accepted
    rng, running = random.Random(seed), []
    waiting = sorted(accepted, key=lambda number: case.flavors[number].vcpus)
    for _ in range(2):
        running += [(number, cloud.boot(flavors[number])) for number in waiting]
        assert hosts_of(server for _, server in running) == {"numa": len(accepted)}
        rng.shuffle(running)
        gone, running = running[::2], running[1::2]
        for _, server in gone:
            cloud.delete(server.id)
        waiting = [number for number, _ in gone]


def test_we_accept_only_what_novas_own_fit_takes_in_all_orders_and_refuse_some_of_the_rest(site):
    with_cells(site)
    verdicts = set()
    for case in map(numa.generate, range(140, 150)):
        claims, accepted = numa.ComputeClaims(case), []
        for number in (n for n in case.bookings if case.totals_fit([*accepted, n])):
            verdicts.add(accepts := case.accepts(claims.topology, [*accepted, number]))
            accepted += [number] * accepts
        for packing in (False, True):
            assert claims.outcomes(accepted, packing=packing) == {True}
            assert claims.boots_after_others(accepted, 5, packing=packing)
    assert verdicts == {False, True}


def test_cards_in_use_are_recorded_and_a_stated_topology_comes_first(site, cloud, capsys):
    site.add_host("gpu", HOST_SIZE | {"PCPU": 8, CARD: 2}, cells=2)
    with_cells(site)
    assert cloud.boot(flavor(cloud, PINNED | ONE_CARD)).host == "gpu"
    plan(site, {})
    blazar = {"planner": {"lease_source": "blazar"}}
    assert "and gpu are not known" in check(site, capsys, blazar)["NUMA cells"]
    cells = as_the_planner_reads_it(site)["gpu"].cells
    assert [(cell.pcpus, cell.cards) for cell in cells] == [(4, ((CARD, 1),))] * 2
    assert check(site, capsys, blazar)["NUMA cells"] == ""
    site.add_aggregate("stated", "gpu", **{"cdbp:cells": "pcpus=3 memory_mb=512 gpu=2"})
    site.add_aggregate("wrong", "cmp2", **{"cdbp:cells": "two"})
    assert as_the_planner_reads_it(site)["gpu"].cells[0].cards == ((CARD, 2),)
    assert "cdbp:cells is ignored for cmp2, since it has 'two'" in check(site, capsys)["Sources"]


def test_the_record_stands_while_novas_database_is_down(site):
    with_cells(site)
    before = as_the_planner_reads_it(site)
    with mock.patch("cdbp_nova.scheduler.instances.cells", side_effect=OSError):
        site.worker.record_topologies()
        site.worker.sweep()
    assert site.store.topologies.read().keys() == before.keys() != set()
    assert "Nova's cells could not be listed" in site.log


@pytest.mark.parametrize("cards", [{}, ONE_CARD])
def test_pinned_vms_are_allocated_pcpu_on_a_host_that_also_has_vcpu(site, cloud, cards):
    site.add_host("both", HOST_SIZE | {"PCPU": 8, CARD: 3})
    with_cells(site)
    reserve(site, "both", size(1) | {"PCPU": 1, CARD: 1}, 3)
    for server in cloud.boot_many(3, flavor(cloud, PINNED | cards), hint("r")):
        held = cloud.services.placement.get(f"/allocations/{server.id}").body["allocations"]
        classes = {name for each in held.values() for name in each["resources"]}
        assert (server.host, classes & {"PCPU", "VCPU"}) == ("both", {"PCPU"})


def test_vms_of_several_gpus_cost_novas_filters_no_more_candidates(site, cloud):
    site.add_host("eight", HOST_SIZE | {"PCPU": 8, CARD: 8}, cells=2)
    with_cells(site)
    reserve(site, "eight", size(1) | {"PCPU": 1, CARD: 2}, 4)
    seen, real = [], NUMATopologyFilter.host_passes

    def count(self, host, spec):
        seen.append(len(host.allocation_candidates))
        return real(self, host, spec)

    pair = flavor(cloud, PINNED | {"pci_passthrough:alias": "gpu:2"})
    with mock.patch.object(NUMATopologyFilter, "host_passes", count):
        assert hosts_of(cloud.boot_many(4, pair, hint("r"))) == {"eight": 4}
    assert sum(seen) < 3 * seen[0]


def test_a_vm_gets_another_gpu_if_placement_refuses_the_first(site, cloud):
    site.add_host("gpu", HOST_SIZE | {"VGPU": 3})
    reserve(site, "gpu", size(1) | {"VGPU": 1}, 1)
    real, refusals = utils.claim_resources, iter([True, True])
    with mock.patch.object(
        utils, "claim_resources", lambda *a, **k: not next(refusals, False) and real(*a, **k)
    ):
        assert cloud.boot(size(1) | {"VGPU": 1}, hint("r")).host == "gpu"


def test_the_check_advises_placements_own_limit_for_vms_of_several_gpus(site, cloud, capsys):
    site.add_host("eight", HOST_SIZE | {CARD: 8})
    with_cells(site)
    eight = flavor(cloud, {"pci_passthrough:alias": "gpu:8"})
    site.afterwards(lambda: cloud.delete_flavors(eight))
    plan(site, {})
    advice = check(site, capsys)["Candidate limit"]
    assert "max_allocation_candidates = 1000" in advice and "breadth-first" in advice
    assert "max_placement_results" not in advice
    limits = {"max_allocation_candidates": 1000}
    limits["allocation_candidates_generation_strategy"] = "breadth-first"
    assert check(site, capsys, {"placement": limits})["Candidate limit"] == ""


def test_a_build_waits_until_a_resize_with_a_card_has_been_claimed_on_its_host(site, cloud):
    site.add_host("gpu", HOST_SIZE | {CARD: 3})
    with_cells(site)
    reserve(site, "gpu", size(2) | {CARD: 1}, 2)
    small, large = (cloud.flavor(size(n), extra_specs=ONE_CARD) for n in (1, 2))
    resized = cloud.boot(small, hint("r"))
    has_room, may_claim = threading.Event(), threading.Event()
    tracker, cells = resource_tracker.ResourceTracker, type(site.worker.cells)
    resize_claim, instance_claim, find = tracker.resize_claim, tracker.instance_claim, cells._find

    def slow_resize_claim(*arguments, **keywords):
        has_room.set()
        assert may_claim.wait(120)
        return resize_claim(*arguments, **keywords)

    def build_claim(*arguments, **keywords):
        try:
            return instance_claim(*arguments, **keywords)
        finally:
            may_claim.set()

    looks = []

    def look(self, uuids):
        looks.extend([1] * (resized.id in uuids and has_room.is_set()))
        if len(looks) > 3:
            may_claim.set()
        return find(self, uuids)

    def last_cards_first(host, others, pick=decision.least_contested):
        order = [pool["rp_uuid"] for pool in host.pci_stats.pools]
        host.allocation_candidates.sort(key=lambda c: [card in c["allocations"] for card in order])
        return pick(host, others)

    with (
        mock.patch.object(decision, "least_contested", last_cards_first),
        mock.patch.multiple(tracker, resize_claim=slow_resize_claim, instance_claim=build_claim),
        mock.patch.object(cells, "_find", look),
    ):
        cloud.admin.api_post(f"/servers/{resized.id}/action", {"resize": {"flavorRef": large}})
        assert has_room.wait(120)
        built = cloud.boot(small, hint("r"))
    assert (built.status, cloud.wait(resized.id).status) == ("ACTIVE", "VERIFY_RESIZE")


def test_a_vm_is_tied_to_no_card_whose_cell_an_earlier_build_is_about_to_fill(site, cloud):
    """Nova puts the VM without a card on the cell with fewer cards, where the first one hangs."""
    hardware = HOST_SIZE | {"PCPU": 8, CARD: 3}
    site.add_host("gpu", hardware, cells=2, card_cells=[0, 1, 1])
    with_cells(site)
    reserve(site, "gpu", size(1) | {"PCPU": 4, CARD: 1}, 2)
    shape = {"VCPU": 4, "MEMORY_MB": 1024, "DISK_GB": 1}
    plain, with_card = (cloud.flavor(shape, extra_specs=PINNED | more) for more in ({}, ONE_CARD))
    tracker, has_chosen, is_held = (
        resource_tracker.ResourceTracker,
        threading.Event(),
        threading.Event(),
    )
    claim, pick = tracker.instance_claim, decision.least_contested

    def late_claim(*arguments, **keywords):
        if not is_held.is_set():
            is_held.set()
            assert has_chosen.wait(120)
            try:
                return claim(*arguments, **keywords)
            finally:
                first_is_claimed.set()
        assert first_is_claimed.wait(120)
        return claim(*arguments, **keywords)

    def the_first_cells_card(host, others):
        host.pci_stats.pools.sort(key=lambda pool: pool["numa_node"])
        if is_held.is_set():
            has_chosen.set()
        return pick(host, others)

    first_is_claimed = threading.Event()
    with (
        mock.patch.object(tracker, "instance_claim", late_claim),
        mock.patch.object(decision, "least_contested", the_first_cells_card),
    ):
        first = cloud.create(plain, hint("r"))
        assert is_held.wait(120)
        second = cloud.boot(with_card, hint("r"))
    assert (cloud.wait(first["id"]).status, second.status) == ("ACTIVE", "ACTIVE")


@pytest.mark.parametrize("objective", ["hosts", "host-time"])
def test_the_weigher_keeps_cpu_work_off_a_gpu_host_while_others_have_room(site, cloud, objective):
    site.add_host("gpu", HOST_SIZE | {"VGPU": 2})
    plan(site, {"VGPU": 1}, objective=objective)
    assert cloud.boot(size(1) | {"VGPU": 1}, hint("r0")).host == "gpu"
    assert "gpu" not in hosts_of(cloud.boot_many(4, size(6)))
    assert cloud.boot(size(6)).host == "gpu"

"""A lease file on live hosts with devices, zones and isolation: what is planned, boots."""

import json

import pytest

from cdbp_nova.cmd.main import main
from cdbp_nova.planner.notes import PlanNotes
from tests.functional.site import HOST_SIZE, HOUR, NODES, NOW, STOCK_FILTERS, date, hint, ini, size
from tests.functional.test_live_hosts import VOLUME
from tools.harness import OTHER_PROJECT, PROJECT

CARD = "CUSTOM_PCI_10DE_20B0"
ALIAS = {"alias": [json.dumps({"name": "gpu", "vendor_id": "10de", "product_id": "20b0"})]}
TWO_TYPES = [({"VGPU": 1}, ["CUSTOM_A"]), ({"VGPU": 1}, ["CUSTOM_B"])]

pytestmark = pytest.mark.usefixtures("token")


def plan(site, *rows, **options):
    """Each row has a one-CPU VM's further columns. They are named r0, r1 and so on."""
    usual = {"vcpus": 1, "memory_mb": 1024, "disk_gb": 10, "project_id": PROJECT}
    usual |= {"start": date(NOW), "end": date(NOW + HOUR)}
    rows = [{"id": f"r{number}"} | usual | row for number, row in enumerate(rows)]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, *([str(row.get(name, "")) for name in columns] for row in rows)]
    (site.folder / "leases.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    planner = site.new_planner(live=True, **{"host_source": "placement"} | options)
    found = planner.cycle().plan
    return [" ".join(found.hosts_of(row["id"])) for row in rows]


def flavor(cloud, specs):
    return cloud.flavor(size(1), extra_specs=specs)


def notes(site):
    return PlanNotes.of(site.store.plans.latest()[1])


def cdbp(site, capsys, *argv, files=("cdbp.conf",)):
    capsys.readouterr()
    main([*(f"--config-file={site.folder / name}" for name in files), *argv])
    return capsys.readouterr().out


def check(site, capsys, nova_options=None):
    """The findings for the planner's file beside a nova.conf with the scheduler's options."""
    (site.folder / "nova.conf").write_text(ini({"cdbp": {}} | site.nova | (nova_options or {})))
    found = cdbp(site, capsys, "check", "--format=json", files=("cdbp.conf", "nova.conf"))
    return {each["check"]: each["details"] or "" for each in json.loads(found)["checks"]}


def with_pci(site, in_placement):
    filters = [*STOCK_FILTERS, "PciPassthroughFilter", "CDBPFilter"]
    site.start({"pci_in_placement": in_placement, "enabled_filters": filters}, nova={"pci": ALIAS})


def test_each_type_of_vgpu_is_counted_by_itself(site, cloud):
    site.add_host("gpu", HOST_SIZE, children=TWO_TYPES)
    a, b = ({"VGPU": 1, "traits": f"CUSTOM_{name}"} for name in "AB")
    assert plan(site, a, a, b) == ["gpu", "", "gpu"]

    a, b = (flavor(cloud, {"resources1:VGPU": "1", f"trait1:CUSTOM_{x}": "required"}) for x in "AB")
    site.assert_refused(cloud.boot(b, hint("r0")), "larger than the reservation")
    site.assert_refused(cloud.boot(a), "not promised")
    assert [cloud.boot(a, hint("r0")).host, cloud.boot(b, hint("r2")).host] == ["gpu", "gpu"]
    plan(site, *({"VGPU": 1, "traits": f"CUSTOM_{name}"} for name in "AAB"))
    assert site.store.plans.latest()[1].stand_ins == frozenset()


def test_a_later_wish_for_one_type_costs_no_earlier_promise_its_slot(site):
    site.add_host("gpu", HOST_SIZE, children=TWO_TYPES)
    any_type, typed = {"VGPU": 1}, {"VGPU": 1, "traits": "CUSTOM_A"}
    tomorrow = {"start": date(NOW + 24 * HOUR), "end": date(NOW + 25 * HOUR)}
    assert plan(site, any_type, any_type) == ["gpu", "gpu"]
    assert plan(site, any_type, any_type, typed, typed | tomorrow) == ["gpu", "gpu", "", "gpu"]


@pytest.mark.parametrize("in_placement", [True, False])
def test_passthrough_cards_are_counted(site, cloud, capsys, in_placement):
    site.add_host("gpu", HOST_SIZE | {CARD: 3}, report_pci=in_placement)
    with_pci(site, in_placement)
    pair = flavor(cloud, {"pci_passthrough:alias": "gpu:2"})
    if not in_placement:
        assert plan(site, {CARD: 2}) == [""]
        assert "cdbp:pci:gpu=COUNT" in check(site, capsys)["Flavors"]
        site.add_aggregate("cards", "gpu", **{"cdbp:pci:gpu": "3"})

    assert plan(site, {CARD: 2}, {CARD: 2}, {CARD: 1}) == ["gpu", "", "gpu"]
    assert "counts the cards" not in check(site, capsys)["Flavors"]
    site.assert_refused(cloud.boot(pair), "not promised")
    assert cloud.boot(pair, hint("r0")).host == "gpu"


def test_two_units_of_one_request_group_need_one_provider(site):
    site.add_host("apart", HOST_SIZE | {"VGPU": 2})
    site.add_host("together", HOST_SIZE, children=[({"VGPU": 3}, []), ({"VGPU": 1}, [])])
    assert plan(site, {"VGPU": 2}, {"VGPU": 2}) == ["together", ""]


def test_a_vm_on_a_volume_keeps_its_cards_through_the_sweep(site, cloud):
    site.add_host("gpu", HOST_SIZE | {CARD: 1})
    with_pci(site, in_placement=True)
    plan(site, {CARD: 1})
    root = {"uuid": VOLUME, "source_type": "volume", "destination_type": "volume", "boot_index": 0}
    card = flavor(cloud, {"pci_passthrough:alias": "gpu:1"})
    cloud.boot(card, hint("r0"), imageRef="", block_device_mapping_v2=[root])

    site.worker.sweep()

    [claim] = site.store.claims.read().claims
    assert (claim.confirmed, claim.resources) == (True, {"VCPU": 1, "MEMORY_MB": 1024, CARD: 1})


def test_a_class_in_another_row_does_not_change_how_a_boot_is_judged(site, cloud):
    site.add_host("gpu", HOST_SIZE | {"VGPU": 2})
    assert plan(site, {"hosts": "gpu", "amount": 2}, {"VGPU": 1, "project_id": OTHER_PROJECT})[1]
    vgpu = flavor(cloud, {"resources:VGPU": "1"})

    assert cloud.boot(vgpu, hint("r0")).host == "gpu"
    site.assert_refused(cloud.boot(vgpu, hint("r0")), "not promised")
    assert cloud.boot(vgpu, hint("r1"), project=OTHER_PROJECT).host == "gpu"


def test_shared_disks_are_left_out_with_a_warning(site, cloud):
    site.add_host("diskless", {"VCPU": 16, "MEMORY_MB": 16384})
    site.add_shared_disks("diskless", 1000)
    assert plan(site, {"vcpus": 16, "disk_gb": 500}) == ["diskless"]
    assert notes(site).warnings == [
        "DISK_GB comes from a sharing provider and is not counted on diskless"
    ]
    assert cloud.boot(size(1) | {"VCPU": 16, "DISK_GB": 500}, hint("r0")).host == "diskless"


def test_a_hosts_file_that_overstates_a_host_is_named(site, capsys):
    site.add_host("keeps-some", HOST_SIZE, inventory={"MEMORY_MB": {"reserved": 512}})
    site.write_hosts(*NODES, "keeps-some")
    plan(site, {}, host_source="file")
    [warning] = notes(site).warnings
    assert warning.endswith("will not boot: keeps-some (8192 for 7680)")
    assert warning in check(site, capsys)["Sources"]


def test_the_check_counts_allocation_candidates_as_placement_does(site, cloud, capsys):
    site.add_host("gpu", HOST_SIZE | {CARD: 8})
    with_pci(site, in_placement=True)
    flavor(cloud, {"pci_passthrough:alias": "gpu:2"})
    plan(site, {})
    query = f"/allocation_candidates?group_policy=none&resources1={CARD}:1&resources2={CARD}:1"
    count = len(cloud.services.placement.get(query, version="1.36").body["allocation_requests"])

    found = check(site, capsys, {"scheduler": {"max_placement_results": count - 1}})

    assert f"max_placement_results to {count} or more" in found["Candidate limit"]


@pytest.mark.parametrize(
    ("options", "aggregate", "row", "boot", "rule"),
    [
        (
            {"scheduler": {"limit_tenants_to_placement_aggregate": True}},
            ("cmp3", {"filter_tenant_id": PROJECT}),
            {},
            {},
            "ties to the project",
        ),
        (
            {
                "filter_scheduler": {
                    "enabled_filters": ["AggregateMultiTenancyIsolation", "CDBPFilter"]
                }
            },
            ("cmp1 cmp2 cmp4", {"filter_tenant_id": OTHER_PROJECT}),
            {},
            {},
            "tied to other projects",
        ),
        (
            {},
            ("cmp3", {"zone": "east"}),
            {"zone": "east"},
            {"availability_zone": "east"},
            "zone east",
        ),
        (
            {"DEFAULT": {"default_schedule_zone": "east"}},
            ("cmp3", {"zone": "east"}),
            {},
            {},
            "zone east",
        ),
        (
            {"scheduler": {"enable_isolated_aggregate_filtering": True}},
            ("cmp1 cmp2 cmp4", {"trait:HW_CPU_X86_AVX": "required"}),
            {},
            {},
            "isolated by the trait HW_CPU_X86_AVX",
        ),
    ],
    ids=["own aggregate", "others' aggregate", "zone", "default zone", "isolated"],
)
def test_a_plan_uses_only_hosts_that_nova_offers(
    site, cloud, capsys, options, aggregate, row, boot, rule
):
    site.start(nova=options)
    site.afterwards(site.start)
    site.add_aggregate("special", aggregate[0], **aggregate[1])

    assert plan(site, row | {"vcpus": 4, "amount": 2}, row) == ["cmp3 cmp3", ""]

    vms = cloud.boot_many(2, size(1) | {"VCPU": 4}, hint("r0"), **boot)
    assert [vm.host for vm in vms] == ["cmp3", "cmp3"]
    line = cdbp(site, capsys, "explain", "r1", "--host=cmp2").splitlines()[-1]
    assert line.startswith("It may not use cmp2: ")
    assert rule in line


def test_the_check_finds_options_that_the_planner_lacks(site, capsys):
    plan(site, {})
    assert check(site, capsys)["Shared settings"] == ""
    filters = {"enabled_filters": ["NumInstancesFilter", "AggregateMultiTenancyIsolation"]}
    preemptibles = {"blazar:physical:host": {"allow_preemptibles": True}}

    found = check(site, capsys, {"pci": ALIAS, "filter_scheduler": filters} | preemptibles)

    assert "[pci] alias and [filter_scheduler] enabled_filters" in found["Shared settings"]
    assert "do not follow NumInstancesFilter," in found["Nova's rules"]
    assert "Turn off [blazar:physical:host] allow_preemptibles" in found["Nova's rules"]


def test_a_soft_deleted_vm_counts_once_and_may_be_replaced_and_restored(site, cloud):
    def load():
        site.worker.sweep()
        plan(site, {"vcpus": 4})
        problem = site.store.plans.latest()[1].result.problem
        return sum(request.resources["VCPU"] * request.amount for request in problem.requests)

    cloud.services.flags(reclaim_instance_interval=HOUR)
    try:
        plan(site, {"vcpus": 4})
        first = cloud.boot(size(1) | {"VCPU": 4}, hint("r0"))
        cloud.delete(first.id)
        assert load() == 4
        assert cloud.boot(size(1) | {"VCPU": 4}, hint("r0")).status == "ACTIVE"
        assert load() == 8
    finally:
        cloud.services.flags(reclaim_instance_interval=0)
        cloud.act(first.id, "restore")
    assert load() == 8

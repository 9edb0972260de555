"""Our demand and eligibility rules against real Nova and Placement, on generated clouds.

CDBP_CLOUDS and CDBP_FLAVORS set how many clouds, and how many flavors on each, are tried.
"""

import collections
import json
import os
import random
import uuid
from unittest import mock

import oslo_messaging
import pytest
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st
from nova import context, exception, objects
from nova.pci import request as pci_request
from nova.virt import hardware

from cdbp_nova import conf
from cdbp_nova.rules.candidates import count_candidates
from cdbp_nova.rules.demand import Applicant, Demand, Flavor
from cdbp_nova.scheduler.spec import VMSpec
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from tests.functional.site import NODES, STOCK_FILTERS, ini
from tools.harness import OTHER_PROJECT, PROJECT

CARDS = {"big": "20b0", "small": "1eb8"}
HOST_TRAITS = ["CUSTOM_FAST", "HW_CPU_HYPERTHREADING", "COMPUTE_SECURITY_UEFI_SECURE_BOOT"]
TPM_TRAITS = ["COMPUTE_SECURITY_TPM_2_0", "COMPUTE_SECURITY_TPM_TIS"]
TPM_TRAITS += ["COMPUTE_SECURITY_TPM_SECRET_SECURITY_USER"]
GPU_TRAITS = ["CUSTOM_A", "CUSTOM_B"]
PROJECTS = [PROJECT, OTHER_PROJECT, "c" * 32]


def some(rng, items, chance=0.5):
    return [item for item in items if rng.random() < chance]


def build_cloud(site, rng, in_placement):
    """Returns Nova's options."""
    names = [f"host{number}" for number in range(6)]
    for name in names:
        cards = {alias: rng.choice([0, 1, 2, 3]) for alias in CARDS}
        size = {"VCPU": rng.choice([4, 8]), "PCPU": rng.choice([0, 4, 6]), "MEMORY_MB": 8192}
        size |= {"DISK_GB": 0 if name == names[0] else 50, "CUSTOM_FPGA": rng.choice([0, 2])}
        size |= {f"CUSTOM_PCI_10DE_{CARDS[alias].upper()}": n for alias, n in cards.items()}
        gpus = [
            ({"VGPU": rng.choice([1, 2, 4])}, some(rng, GPU_TRAITS))
            for _ in range(rng.randrange(4))
        ]
        site.add_host(
            name,
            size,
            traits=some(rng, HOST_TRAITS) + TPM_TRAITS * rng.randrange(2),
            inventory={
                "VCPU": rng.choice(
                    [{}, {"allocation_ratio": 4.0}, {"max_unit": 2}, {"step_size": 2}]
                )
            },
            children=gpus,
            report_pci=in_placement,
        )
        if not in_placement:
            counts = {f"cdbp:pci:{alias}": str(count) for alias, count in cards.items()}
            site.add_aggregate(f"cards of {name}", name, **counts)
    east = site.add_aggregate("east", " ".join([names[0], *some(rng, names[1:], 0.7)]), "east")
    site.add_shared_disks(names[0], 48, some(rng, [east]))
    # AggregateInstanceExtraSpecsFilter takes this key for one of its own.
    site.add_aggregate("groups", " ".join(names[1:]), group_policy="none,isolate")
    metadata = [
        {"filter_tenant_id": PROJECT},
        {"filter_tenant_id2": OTHER_PROJECT, "ssd": "true"},
        {"filter_tenant_id": f"{PROJECT},{OTHER_PROJECT}", "speed": "10"},
        {"trait:CUSTOM_FAST": "required", "ssd": "false,true"},
    ]
    for number, each in enumerate(metadata):
        site.add_aggregate(f"special{number}", " ".join(some(rng, names, 0.4)), **each)
    aliases = [
        {"name": name, "vendor_id": "10de", "product_id": id_} for name, id_ in CARDS.items()
    ]
    filters = some(
        rng, ["AggregateInstanceExtraSpecsFilter", "AggregateMultiTenancyIsolation"], 0.7
    )
    switches = ["limit_tenants_to_placement_aggregate", "placement_aggregate_required_for_tenants"]
    return {
        "DEFAULT": rng.choice([{}, {}, {"default_schedule_zone": "east"}]),
        "pci": {"alias": list(map(json.dumps, aliases))},
        "filter_scheduler": {
            "pci_in_placement": in_placement,
            "enabled_filters": [*STOCK_FILTERS, "PciPassthroughFilter", *filters],
        },
        "scheduler": dict.fromkeys(
            some(rng, [*switches, "enable_isolated_aggregate_filtering"], 0.4), True
        ),
        "workarounds": {"disable_fallback_pcpu_query": True},
    }


def specs(**choices):
    return st.fixed_dictionaries({key: st.sampled_from(v) for key, v in choices.items()})


def traits(suffix, names):
    keys = st.sampled_from([f"trait{suffix}:{name}" for name in names])
    return st.dictionaries(keys, st.sampled_from(["required", "forbidden"]), max_size=2)


def merged(*parts):
    return st.tuples(*parts).map(lambda each: {k: v for part in each for k, v in part.items()})


def group(suffix):
    return merged(specs(**{f"resources{suffix}:VGPU": "112"}), traits(suffix, GPU_TRAITS))


EXTRA_SPECS = [
    traits("", ["CUSTOM_FAST", *GPU_TRAITS]),
    group(""),
    group("1"),
    merged(group("1"), group("_GPU"), specs(group_policy=["none", "isolate"])),
    specs(**{"pci_passthrough:alias": ["big:1", "big:2", "small:3", "big:1, small:1"]}),
    specs(**{"resources:CUSTOM_FPGA": "013"}),
    specs(**{"resources:DISK_GB": ["0", "60"]}),
    specs(**{"resources:MEMORY_MB": ["512"]}),
    specs(**{"hw:cpu_policy": ["dedicated", "shared"]}),
    specs(**{"hw:cpu_policy": ["dedicated"], "hw:emulator_threads_policy": ["isolate", "share"]}),
    specs(
        **{"hw:cpu_policy": ["dedicated"], "hw:cpu_thread_policy": ["isolate", "require", "prefer"]}
    ),
    specs(**{"hw:cpu_policy": ["mixed"], "hw:cpu_dedicated_mask": ["0", "^0", "0-2,^1"]}),
    specs(**{"resources:PCPU": "124"}),
    specs(**{"resources:PCPU": "1", "resources:VCPU": "013"}),
    specs(**{"os:secure_boot": ["required", "optional"]}),
    specs(**{"hw:tpm_version": ["2.0", "1.2"]}),
    specs(ssd=["true", "<or> false <or> maybe"]),
    specs(**{"aggregate_instance_extra_specs:speed": [">= 5", "== 11", "s!= 10"]}),
    specs(**{"hw:numa_nodes": "1", "quota:cpu_shares": ["512"]}),
]
FLAVORS = st.fixed_dictionaries(
    {
        "vcpus": st.sampled_from([2, 1, 4, 6]),
        "root_gb": st.sampled_from([10, 0, 45]),
        "ephemeral_gb": st.sampled_from([0, 5]),
        "swap": st.sampled_from([0, 1500]),
        "extra_specs": st.lists(st.one_of(EXTRA_SPECS), min_size=1, max_size=2).map(
            lambda parts: {k: v for p in parts for k, v in p.items()}
        ),
    }
)


def request_spec(shape, project, zone, on_volume):
    """As nova-api builds it. Raises ``Invalid`` for a flavor that it would refuse."""
    flavor = objects.Flavor(memory_mb=2048, name="generated", **shape)
    image = objects.ImageMeta(properties=objects.ImageMetaProps())
    spec = objects.RequestSpec.from_components(
        context.RequestContext("tenant", project, is_admin=True, roles=["admin"]),
        str(uuid.uuid4()),
        image,
        flavor,
        hardware.numa_get_constraints(flavor, image),
        pci_request.get_pci_requests_from_flavor(flavor),
        {},
        None,
        zone,
        project_id=project,
    )
    spec.is_bfv = on_volume
    return spec


def ask_nova(cloud, spec):
    """By passing host, its allocation candidates; and the allocation that Nova then writes."""
    manager, passed, written = cloud.scheduler.manager, {}, collections.Counter()
    real = manager.host_manager.get_filtered_hosts

    def filtered(*arguments):
        hosts = real(*arguments)
        passed.update({} if passed else {h.nodename: len(h.allocation_candidates) for h in hosts})
        return hosts

    with mock.patch.object(manager.host_manager, "get_filtered_hosts", filtered):
        try:
            manager.select_destinations(
                spec.obj_context, spec_obj=spec, instance_uuids=[spec.instance_uuid]
            )
        except (oslo_messaging.ExpectedException, exception.RequestFilterFailed):
            return {}, None
    held = cloud.services.placement.get(f"/allocations/{spec.instance_uuid}").body["allocations"]
    for allocation in held.values():
        written.update(allocation["resources"])
    manager._cleanup_allocations(spec.obj_context, [spec.instance_uuid])
    return passed, written


@pytest.mark.parametrize("number", range(int(os.environ.get("CDBP_CLOUDS", "2"))))
def test_our_demand_and_eligible_hosts_are_novas(site, cloud, token, number):
    options = build_cloud(site, random.Random(number), in_placement=number % 2 == 0)
    cloud.start_scheduler(**options)
    site.afterwards(site.start)
    (site.folder / "cdbp.conf").write_text(site.credentials() + ini(options))
    inventory = PlacementHostSource(conf.load([str(site.folder / "cdbp.conf")])).read()
    assert len(inventory.pool.hosts) == len(NODES) + 6
    nova, outcomes = inventory.settings, collections.Counter()

    @seed(number)
    @settings(max_examples=int(os.environ.get("CDBP_FLAVORS", "60")), phases=[Phase.generate])
    @given(FLAVORS, st.sampled_from(PROJECTS), st.sampled_from([None, None, "east"]), st.booleans())
    def agree(shape, project, zone, on_volume):
        try:
            spec = request_spec(shape, project, zone or nova.default_schedule_zone, on_volume)
        except exception.Invalid:
            return
        vm = VMSpec.of(spec, on_blazar_hosts=False, allow_duration=False)
        flavor = Flavor(shape["vcpus"], 2048, vm.size.get("DISK_GB", 0), shape["extra_specs"])
        demand = Demand.of_flavor(flavor, nova)
        allowed = inventory.eligibility.verdict(Applicant(demand, project, zone)).hosts
        ours = {
            host.name: count_candidates(demand, inventory.trees[host.name].providers)
            for host in inventory.pool.hosts
            if (allowed is None or host.name in allowed) and host.type.holds(demand.resources)
        }

        passed, written = ask_nova(cloud, spec)

        assert ours.keys() == passed.keys()
        if written:
            in_placement = {
                k: n for k, n in vm.size.items() if nova.pci_in_placement or "PCI" not in k
            }
            assert in_placement == written
        # A host that has disks of its own and shared ones has twice the candidates that we count.
        if nova.pci_in_placement and "DISK_GB" not in vm.size:
            assert ours == passed
        outcomes[bool(passed)] += 1

    agree()
    assert outcomes[True], "Nova passed no host at all, so the cloud tests nothing"

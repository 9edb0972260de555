"""The planner's offers to Blazar keep to NUMA cells, and spare devices."""

import collections

import pytest

from cdbp_nova.model import VCPU, Host, HostType, InputError, Pool, Request
from cdbp_nova.model.offer import Offer
from cdbp_nova.planner.maintenance import earliest_window
from cdbp_nova.rules.cells.topology import Topology
from cdbp_nova.rules.demand import Applicant, Demand, Flavor
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import HostTree, Provider, Supply
from cdbp_nova.sources.files import read_inventory
from cdbp_nova.sources.protocols import Inventory, Leases
from tests.unit.planner.site import T0

TWO_CELLS = Topology.stated("2 x pcpus=24 memory_mb=65536", {})


def offered(site, sizes, bookings, topology=None):
    """By id, the hosts after the offer. A booking has its hosts, its vCPUs and its extra specs."""
    trees = {
        name: HostTree(
            (Provider.of({k: Supply(n, n) for k, n in size.items()}),), topology=topology
        )
        for name, size in sizes.items()
    }
    pool = Pool(tuple(Host(name, HostType(str(size), size)) for name, size in sizes.items()))
    held = {key: tuple(hosts) for key, (hosts, _, _) in bookings.items()}
    demands = {
        k: Demand.of_flavor(Flavor(n, 0, 0, s), NovaSettings()) for k, (_, n, s) in bookings.items()
    }
    requests = [
        Request(k, d.resources, T0 + 100, T0 + 200, len(held[k])) for k, d in demands.items()
    ]
    applicants = {key: Applicant(demand, by_blazar=True) for key, demand in demands.items()}
    site.use_sources(
        host_source=lambda: Inventory(pool, (), trees=trees),
        lease_source=lambda _: Leases(tuple(requests), held, applicants=applicants),
    )
    site.plan()
    return held | (dict(Offer.from_document(site.facts.offer).moves) if site.facts.offer else {})


GPU, PINNED = {"resources:CUSTOM_GPU": "1"}, {"hw:cpu_policy": "dedicated"}
MIXED_POOL = {"a": {VCPU: 8}, "b": {VCPU: 8}, "g": {VCPU: 32, "CUSTOM_GPU": 4}}


@pytest.mark.parametrize("objective", ["hosts", "host-time", "cost"])
@pytest.mark.parametrize("hosts", ["ab", "gg"])
def test_fewer_hosts_are_no_gain_if_they_strand_a_gpu(site, objective, hosts):
    site.configure(objective=objective)
    after = offered(site, MIXED_POOL, {"gpu": ("g", 2, GPU), "cpu": (hosts, 4, {})})
    assert after["cpu"] in (("a", "a"), ("b", "b"))


def test_without_sparing_the_fewest_hosts_win(site):
    site.configure(spare_devices=False)
    after = offered(site, MIXED_POOL, {"gpu": ("g", 2, GPU), "cpu": ("ab", 4, {})})
    assert after["cpu"] == ("g", "g")


def test_work_that_is_spread_over_gpu_hosts_is_not_packed_onto_one(site):
    pool = dict.fromkeys("gh", MIXED_POOL["g"])
    assert offered(site, pool, {"cpu": ("gh", 16, {})}) == {"cpu": ("g", "h")}


def test_hosts_are_saved_only_as_far_as_their_cells_allow(site):
    """By totals, one host would do."""
    pool = {name: {"PCPU": 48} for name in "abcd"}
    bookings = {"large": ("a", 24, PINNED), "small": ("bcd", 8, PINNED)}
    after = offered(site, pool, bookings, TWO_CELLS)
    assert len({*after["large"], *after["small"]}) == 2
    assert collections.Counter(after["small"])[after["large"][0]] <= 1


def test_maintenance_waits_for_a_lease_that_no_other_hosts_cells_would_hold(site):
    pool = {name: {"PCPU": 48} for name in "ab"}
    offered(site, pool, {"large": ("a", 24, PINNED), "small": ("bb", 8, PINNED)}, TWO_CELLS)
    state = site.planner._observe(site.planner.term)
    assert earliest_window(state, "a", T0 + 100, 60, seconds=60).start >= T0 + 200


def test_explain_says_where_the_cells_are_unknown(site):
    offered(site, {"a": {"PCPU": 48}}, {"r": ("a", 32, PINNED)})
    assert (
        "The NUMA cells of a are not known, so it keeps its hosts" in site.cdbp("explain", "r")[1]
    )


def test_a_lease_file_on_stock_keeps_cpu_work_off_the_gpu_hosts(site):
    (site.folder / "hosts.csv").write_text("name,vcpus,gpus,count\ncpu,8,0,\ngpu,32,4,2\n")
    hosts = site.plan("r,0,100,4,4")["r"]
    assert collections.Counter(hosts) == {"cpu-1": 2, "cpu-2": 2}


def test_a_hosts_file_states_cells_and_a_mistake_names_its_line(tmp_path):
    header = "name,vcpus,PCPU,cdbp_cells\n"
    (path := tmp_path / "hosts.csv").write_text(
        f"{header}a,0,48,2 x pcpus=24 memory_mb=65536\nb,8,0,\n"
    )
    assert read_inventory(path).topologies == {"a": TWO_CELLS}
    path.write_text(f"{header}a,0,48,2\n")
    with pytest.raises(InputError, match=r"hosts.csv.*2.*NAME=NUMBER"):
        read_inventory(path)

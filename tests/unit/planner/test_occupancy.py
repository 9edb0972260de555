"""VMs that the plan did not foresee."""

import pytest

from cdbp_nova.model import FOREVER, VCPU, CDBPError, Host, HostType, Pool, UnavailableError
from cdbp_nova.rules.occupancy import VM
from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.sources.protocols import Inventory
from tests.unit.planner.site import T0

TYPE = HostType("node", {VCPU: 8})


class Cloud:
    """A host source that sees VMs."""

    def __init__(self, site):
        self.instances = []
        self.disabled = set()
        self.error = None
        site.use_sources(host_source=self.read)

    def read(self):
        if self.error:
            raise self.error
        hosts = (Host(name, TYPE, enabled=name not in self.disabled) for name in "abc")
        return Inventory(Pool(tuple(hosts)), tuple(self.instances))


def test_an_unreserved_vm_is_planned_around_until_it_goes(site):
    site.hosts("a")
    site.plan("small,10,100,1,1")
    claim = site.boot("vm", "a", 4)
    plan = site.plan("small,10,100,1,1", "large,500,600,6,1")
    assert plan == {"small": ("a",), "instance:vm:a": ("a",)}
    site.write(released=[claim])
    assert site.plan() == {"small": ("a",), "large": ("a",)}


def test_a_vm_with_a_duration_leaves_its_room_to_later_leases(site):
    site.hosts("a")
    site.plan("small,10,100,1,1")
    site.boot("vm", "a", 4, end=500)
    assert site.plan("large,500,600,6,1")["large"] == ("a",)


def test_a_forced_vm_pushes_a_reservation_to_another_host(site):
    cloud = Cloud(site)
    (host,) = site.plan("x,10,100,8,1")["x"]
    cloud.instances = [VM("forced", host, {VCPU: 1, "CUSTOM_OTHER": 1})]
    assert site.plan()["x"][0] != host
    assert site.period(f"instance:forced:{host}") == (0, FOREVER)


def test_the_scheduler_counts_a_stray_allocation_once(site):
    def room():
        vacancies = Vacancies(site.store.plans.promises()[1], site.store.claims.read().claims)
        host = vacancies.promises.hosts.find(claim.node)
        return max(n for n in range(9) if vacancies.keeps_promises(host, {VCPU: n}, T0, FOREVER))

    cloud = Cloud(site)
    cloud.disabled = {"b", "c"}
    site.plan("x,10,100,4,1")
    claim = site.boot("vm", "a", 3)
    cloud.instances = [VM("vm", "a", {VCPU: 3}, stray=True)]
    site.plan()
    assert room() == 1, "by its claim, while it builds"
    site.write(released=[claim])
    site.plan()
    assert room() == 1, "by the plan, once the build has failed and left its allocation"
    cloud.instances = []
    site.plan()
    assert room() == 4


def test_an_overstay_is_reported_and_avoided_by_the_next_lease_only(site):
    (host,) = site.plan("x,0,600,8,1", "next,600,900,8,1", "far,9000,9900,8,1")["x"]
    site.boot("vm", host, 8, "x", end=600)
    site.set_time(720)
    site.plan()
    assert site.generation == 1, "nobody has seen the VM since its end"
    site.store.claims.end_sweep(T0 + 720)
    plan = site.plan()
    assert plan["next"] != (host,) == plan["far"]
    assert site.show()["overstays"] == ["vm"]
    generation = site.generation
    site.set_time(730)
    site.plan()
    assert site.generation == generation


def test_a_vm_keeps_its_room_when_its_lease_is_taken_out_of_the_file(site):
    site.hosts("a")
    site.plan("x,0,600,8,1")
    site.boot("vm", "a", 8, "x", end=600)
    plan = site.plan("soon,10,20,8,1", "later,600,700,8,1")
    assert plan.keys() == {"instance:vm:a", "later"}


@pytest.mark.parametrize(("project", "slots", "beside"), [("owner", 1, 1), ("stranger", 0, 3)])
def test_what_no_slot_covers_of_a_vm_is_planned_around(site, project, slots, beside):
    (host,) = site.plan("x,0,600,2,owner", header="id,start,end,vcpus,project_id")["x"]
    site.boot("vm", host, 3, "x", end=600, project_id=project)
    site.plan()
    requests = site.publication.result.problem.by_id
    assert requests["x"].running == slots
    assert requests[f"instance:vm:{host}"].resources == {"VCPU": beside}


def test_a_migrating_vm_holds_room_on_both_hosts(site):
    cloud = Cloud(site)
    site.plan("x,0,600,8,1")
    site.boot("vm", "a", 8, "x", end=600)
    cloud.instances = [VM("vm", host, {VCPU: 8}) for host in "ab"]
    plan = site.plan("x,0,600,8,1", "y,10,20,8,1")
    assert plan == {"x": ("a",), "instance:vm:b": ("b",), "y": ("c",)}


def test_a_disabled_host_keeps_its_running_vm_and_loses_its_free_slots(site):
    cloud = Cloud(site)
    host, _ = site.plan("x,0,600,4,2")["x"]
    site.boot("vm", host, 4, "x", end=600)
    cloud.instances, cloud.disabled = [VM("vm", host, {VCPU: 4})], {host}
    running, free = site.plan()["x"]
    assert running == host != free


def test_claims_of_vms_that_are_gone_are_given_back_but_not_of_those_on_their_way(site):
    Cloud(site)
    site.plan("x,10,600,1,1")
    site.boot("deleted", "a", 1)
    site.boot("building", "b", 1, confirmed=False)
    site.boot("lost", "b", 1, confirmed=False, created_at=T0 - 4000)
    site.boot("elsewhere", "not-in-the-pool", 1)
    assert site.plan().keys() == {"x", "instance:building:b"}
    assert {c.instance_uuid for c in site.store.claims.read().claims} == {"building", "elsewhere"}


def test_an_outage_is_not_read_as_an_empty_cloud(site):
    cloud = Cloud(site)
    cloud.instances = [VM("vm", "a", {VCPU: 8})]
    plan = site.plan("x,10,600,1,1")
    site.boot("vm", "a", 8)
    cloud.error = UnavailableError("Placement answers 503")
    with pytest.raises(CDBPError, match="503"):
        site.plan()
    assert (site.assignments, len(site.store.claims.read().claims)) == (plan, 1)


@pytest.mark.parametrize("confirmed", [True, False])
def test_a_vm_that_is_replaced_while_the_cloud_is_read_counts_once(site, confirmed):
    cloud = Cloud(site)
    cloud.disabled = {"b", "c"}
    rows = "x,0,600,4,1", "y,0,600,4,1"
    site.plan(*rows)
    old = site.boot("old", "a", 4, "x", end=600, confirmed=confirmed)

    def read_and_replace():
        cloud.instances = [VM("old", "a", {VCPU: 4}), VM("new", "a", {VCPU: 4})]
        site.write(released=[old])
        site.boot("new", "a", 4, "x", end=600)
        return cloud.read()

    site.use_sources(host_source=read_and_replace)
    assert site.plan() == {"x": ("a",), "y": ("a",)}

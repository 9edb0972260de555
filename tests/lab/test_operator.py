"""An operator's everyday questions, on real services."""

import json

import pytest

from tests.lab.leases import only
from tools.lab.client import ApiError, in_minutes, instances, whole_hosts
from tools.lab.waiting import wait_for

VGPU = {"resources:VGPU": "1"}
GPU_HOST = {"hypervisor_properties": '["==", "$hypervisor_hostname", "node.gpu-1.lab"]'}

pytestmark = pytest.mark.lab(plugins="cdbp")


def said(lab, *arguments):
    done = lab.cdbp(*arguments)
    assert done.returncode == 0, done.stderr
    assert "shown by id" not in done.stderr
    return done.stdout


def test_who_holds_what_why_a_boot_failed_and_what_was_refused(lab):
    used = lab.tenant.create_lease(instances(1, 1024, 1), name="thesis")
    idle = lab.other.create_lease(whole_hosts(), name="forgotten")
    later = lab.tenant.create_lease(instances(1, 1024, 1), start=in_minutes(600))
    lab.tenant.wait_for_lease(used["id"])
    lab.other.wait_for_lease(idle["id"])
    host = lab.host_of(lab.tenant.boot(only(used))["id"])
    # Only an administrator sees a reserved flavor before its start.
    extra, early = lab.tenant.boot(only(used)), lab.admin.boot(only(later))
    assert (extra["status"], early["status"]) == ("ERROR", "ERROR")

    leases = {x["name"]: x for x in json.loads(said(lab, "leases", "--format", "json"))["leases"]}
    thesis = leases["thesis"]
    assert (thesis["hosts"], thesis["running"]) == ({f"node.{host}.lab": 1}, thesis["booked"])
    assert thesis["project"] != thesis["project_id"] == used["project_id"]
    assert [name for name, each in leases.items() if each["unused"]] == ["forgotten"]

    assert lab.plan_once().returncode == 0
    assert f"Reservation {only(used)}: 1 VM" in said(lab, "explain", "thesis")
    assert "every slot is taken" in said(lab, "explain", extra["id"])
    assert "before the lease's start" in said(lab, "explain", early["id"])

    lab.other.create_lease(whole_hosts(**GPU_HOST))
    body = {"name": "hope", "start_date": "now", "duration": 60, "within": 10}
    lab.tenant.blazar.post("/queue", body | {"reservations": [whole_hosts(**GPU_HOST)]})
    assert "is WAITING. It asks for 60 minutes" in said(lab, "explain", "hope")

    log = lab.services.follow("blazar-manager")
    with pytest.raises(ApiError, match="No date will do"):
        lab.tenant.create_lease(instances(999, 1024, 1, amount=2))
    (line,) = (each for each in log().splitlines() if "No room" in each)
    assert f"No room for project {used['project_id']} from " in line
    assert line.endswith("2 x DISK_GB=1,MEMORY_MB=1024,VCPU=999")
    assert "Traceback" not in log()


def test_boots_that_placement_or_another_filter_refused(lab):
    whole = lab.tenant.create_lease(whole_hosts(), name="mine")
    plain = lab.admin.create_flavor(1, 512, 1)
    body = {"server_group": {"name": "apart", "policy": "anti-affinity"}}
    group = {"group": lab.other.nova.post("/os-server-groups", body)["server_group"]["id"]}
    lab.tenant.wait_for_lease(whole["id"])
    assert lab.other.boot(plain, group)["status"] == "ACTIVE"
    boots = {
        "spare-1.lab: its server group 'apart' has anti-affinity": (plain, group),
        "belongs to another project": (plain, {"reservation": only(whole)}),
        "too small for 999 vCPUs": (lab.admin.create_flavor(999, 512, 1),),
        "gpu-1.lab: kept for Blazar's": (lab.admin.create_flavor(1, 512, 1, **VGPU),),
    }
    for boot in boots.values():
        assert lab.other.boot(*boot, name="failed")["status"] == "ERROR"
    told = said(lab, "explain", "failed")
    assert [cause for cause in boots if cause not in told] == []
    assert (told.count("had no candidate"), told.count("filters left too few")) == (1, 3)

    lab.hosts.set_enabled("spare-1", False)
    server = lab.tenant.boot(plain)["id"]
    told = said(lab, "explain", server)
    assert "spare-1.lab: disabled in Nova" in told
    assert f"takes --hint reservation={only(whole)}" in told
    lab.hosts.set_enabled("spare-1", True)
    assert "spare-1.lab, where Placement has room" in said(lab, "explain", server)


def test_a_drain_does_what_it_showed_and_is_undone(lab):
    running = lab.tenant.create_lease(instances(1, 1024, 1), name="thesis")
    lab.tenant.wait_for_lease(running["id"])
    server = lab.tenant.boot(only(running))
    host = lab.host_of(server["id"])
    here = json.dumps(["==", "$hypervisor_hostname", f"node.{host}.lab"])
    tied = instances(1, 1024, 1, resource_properties=here)
    lab.other.create_lease(tied, start=in_minutes(600), name="tied")
    before = lab.allocations()

    preview = said(lab, "maintenance", host, "--now").splitlines()
    assert lab.allocations() == before
    assert said(lab, "maintenance", host, "--drain").splitlines()[1:-1] == preview[1:-1]
    assert "That hurts 2 leases, of other and tenant." in preview
    assert lab.tenant.server(server["id"])["status"] == "ACTIVE"
    with pytest.raises(ApiError, match="Not enough hosts"):
        lab.other.create_lease(tied, start=in_minutes(900))
    with pytest.raises(ApiError, match=" 403 "):
        lab.tenant.blazar.put("/drains/1", {"drained": False})

    said(lab, "maintenance", host, "--back")
    lab.other.create_lease(tied, start=in_minutes(900))
    wait_for(lambda: lab.allocations()[only(running)] == before[only(running)], "the slot's return")

"""An operator's everyday questions, on real services."""

import json

import pytest

from tests.lab.leases import only
from tools.lab.client import ApiError, in_minutes, instances, whole_hosts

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

    log = lab.services.follow("blazar-manager")
    with pytest.raises(ApiError, match="No date will do"):
        lab.tenant.create_lease(instances(999, 1024, 1, amount=2))
    (line,) = (each for each in log().splitlines() if "No room" in each)
    assert f"No room for project {used['project_id']} from " in line
    assert line.endswith("2 x DISK_GB=1,MEMORY_MB=1024,VCPU=999")
    assert "Traceback" not in log()

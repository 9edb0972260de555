import json
import subprocess
import sys

from tools.lab.lifecycle import ROOT

RESERVATION = "resource_type=virtual:instance,vcpus=2,memory_mb=2048,disk_gb=10,amount=1"


def openstack(line):
    command = [sys.executable, "-m", "tools.lab", "openstack", *line.split(), "-f", "json"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_tenant_reserves_and_boots_with_the_ordinary_client(lab):
    openstack(f"reservation lease create first --reservation {RESERVATION},affinity=None")
    (lease,) = lab.tenant.blazar.get("/leases")["leases"]
    reservation = lab.tenant.wait_for_lease(lease["id"])["reservations"][0]["id"]

    boot = f"server create vm --image lab --no-network --flavor {reservation}"
    server = lab.tenant.wait_for_server(json.loads(openstack(boot))["id"])

    assert server["status"] == "ACTIVE"
    assert lab.allocations() == {reservation: {lab.host_of(server["id"]): 1}}

"""Asking for the future: a tenant through the API and the client, an operator for maintenance."""

import json
import re
import shlex
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
import requests

from tests.lab.leases import ON_CPU_HOSTS, on, only
from tools.lab.client import ApiError, blazar_date, instances, whole_hosts
from tools.lab.lifecycle import ROOT
from tools.lab.replay import wait_for_adoption
from tools.lab.settings import URLS

pytestmark = pytest.mark.lab(plugins="cdbp")


def openstack(line):
    command = [sys.executable, "-m", "tools.lab", "openstack", *shlex.split(line)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_a_tenant_asks_is_refused_reads_the_date_books_it_and_boots(lab):
    flavor = lab.admin.create_flavor(2, 2048, 10, **{"resources:VGPU": "1"})
    busy = lab.other.create_lease(whole_hosts(resource_properties=on("gpu-1")))
    free_at = datetime.fromisoformat(busy["end_date"]).replace(tzinfo=UTC)
    asked = openstack(
        f"reservation availability --flavor {flavor} --amount 2 --duration 1d -f json"
    )
    assert asked.returncode == 0, asked.stderr
    rows = json.loads(asked.stdout)
    assert [(row["earliest_start"], row["amount"]) for row in rows] == [
        (blazar_date(free_at), amount) for amount in (0, 2)
    ]

    reservation = f"resource_type=flavor:instance,flavor_id={flavor},amount=2,affinity=None"
    create = f"reservation lease create training --reservation {reservation}"
    refused = openstack(create)
    assert "Not enough hosts available. " in refused.stderr
    assert "gpu-1" not in refused.stderr + asked.stdout
    (date,) = re.findall(r"fits is ([-\d]{10} \d\d:\d\d)", refused.stderr)
    assert date == blazar_date(free_at)
    booked = openstack(f"{create} --start-date '{date}'")
    assert booked.returncode == 0, booked.stderr

    (lease,) = lab.tenant.blazar.get("/leases")["leases"]
    lab.advance(timedelta(hours=1))
    lab.tenant.wait_for_lease(lease["id"])
    assert lab.host_of(lab.tenant.boot(only(lease))["id"]) == "gpu-1"


def test_the_route_needs_a_token_and_a_good_question_and_obeys_its_policy(lab):
    question = {"resource_type": "physical:host", "min": 2, "duration": 60}
    assert (
        lab.tenant.blazar.get("/availability", **question)["availability"]["free"][0]["amount"] == 7
    )
    assert (
        requests.get(f"{URLS['blazar-api']}/availability", question, timeout=60).status_code == 401
    )
    for bad, cause in (({"duration": "soon"}, "duration"), ({"end": "2999-01-01 00:00"}, "366")):
        with pytest.raises(ApiError, match=f"400 .*{cause}"):
            lab.tenant.blazar.get("/availability", **question | bad)
    policy = lab.folder / "etc" / "policy.yaml"
    policy.write_text('"blazar:availability:get": "role:admin"\n')
    try:
        with pytest.raises(ApiError, match="403"):
            lab.tenant.blazar.get("/availability", **question)
        assert lab.admin.blazar.get("/availability", **question)
    finally:
        policy.write_text("{}\n")


def test_maintenance_moves_what_has_not_started_and_the_planner_moves_whole_hosts(lab):
    running = lab.tenant.create_lease(instances(1, 1024, 1, resource_properties=ON_CPU_HOSTS))
    after = datetime.fromisoformat(running["end_date"]).replace(tzinfo=UTC)
    waiting = lab.tenant.create_lease(whole_hosts(resource_properties=ON_CPU_HOSTS), start=after)
    (host,) = lab.allocations()[only(running)]
    (spare,) = {"cpu-1", "cpu-2"} - {host}
    lab.tenant.wait_for_lease(running["id"])
    assert lab.allocations()[only(waiting)] == {host: 1}

    done = lab.cdbp("maintenance", host, "--duration", "4h", "--book")
    assert done.returncode == 0, done.stderr
    assert f"can be empty from {blazar_date(after)}" in done.stdout
    assert f"{only(waiting)} would move" in done.stdout
    assert f"waits for lease {running['name']!r} ({running['id']}) of project" in done.stdout
    assert waiting["id"] not in done.stdout
    lease = lab.admin.lease(re.findall(r"Booked as lease (\S+)\.", done.stdout)[0])
    slots = lab.allocations()
    assert (slots[only(lease)], slots[only(waiting)]) == ({host: 1}, {spare: 1})

    lab.admin.blazar.delete(f"/leases/{lease['id']}")
    lab.services.start("planner-1")
    wait_for_adoption(lab)
    assert lab.allocations()[only(waiting)] == {host: 1}

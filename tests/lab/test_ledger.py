"""The ledger and Keystone's limits on real services."""

import concurrent.futures
import json
from datetime import timedelta

import pytest

from tests.lab.leases import MANAGER, only, refusal_of, remove, started
from tests.lab.test_client import openstack
from tools.lab.client import ApiError, blazar_date, in_minutes, instances
from tools.lab.hosts import paper_host
from tools.lab.settings import merge
from tools.lab.waiting import wait_for

pytestmark = pytest.mark.lab(
    hosts=[paper_host("cpu-1"), paper_host("cpu-2")],
    plugins="cdbp",
    options={"blazar-manager": merge(MANAGER, {"cdbp_blazar": {"queue_interval": 1}})},
)


def status_of(attempt):
    with pytest.raises(ApiError) as raised:
        attempt()
    return raised.value.status


def test_usage_outlives_a_lease_and_a_tenant_sees_only_its_own(lab):
    def rows(client, **query):
        found = client.blazar.get("/usage", end=blazar_date(in_minutes(6000)), **query)["usage"]
        return {each["project_id"]: each for each in found if each["resource_class"] == "VCPU"}

    lease, own = started(lab, instances(2, 1024, 1)), lab.tenant.project_id
    assert rows(lab.tenant)[own]["booked_hours"] == pytest.approx(2, abs=0.04)
    lab.tenant.boot(only(lease))
    for _ in range(2):
        refusal_of(lambda: lab.other.create_lease(instances(1000, 1024, 1), start=in_minutes(60)))
    wait_for(lambda: rows(lab.tenant)[own]["used_hours"], "the VM's first seconds")
    remove(lab.tenant, lease)

    both = rows(lab.admin, all_projects="true")
    assert 0 < both[own]["used_hours"] < both[own]["booked_hours"] < 0.2
    assert both[lab.other.project_id]["refused_hours"] == 1000
    assert rows(lab.tenant) == {own: both[own]}
    assert status_of(lambda: rows(lab.tenant, all_projects="true")) == 403
    assert status_of(lambda: lab.tenant.blazar.get("/usage/history")) == 403
    assert status_of(lambda: lab.tenant.blazar.get("/usage", start="soon")) == 400
    past = lab.admin.blazar.get("/usage/history")["history"]
    assert [(row["outcome"], bool(row["deleted"])) for row in past] == [
        ("booked", True),
        ("refused", False),
    ]
    shown = openstack("reservation usage")
    assert len(json.loads(shown)) == 3


def test_of_several_requests_on_two_managers_the_limit_lets_two_through(lab):
    (service,) = lab.admin.keystone.get("/services", type="reservation")["services"]
    row = {"service_id": service["id"], "resource_name": "class:VCPU"}
    lab.admin.keystone.post(
        "/registered_limits", {"registered_limits": [row | {"default_limit": 1}]}
    )
    own = {"project_id": lab.tenant.project_id, "resource_limit": 2}
    lab.admin.keystone.post("/limits", {"limits": [row | own]})
    lab.services.start("blazar-manager-2")
    start = in_minutes(600)

    def book(client=lab.tenant, vcpus=1):
        try:
            return client.create_lease(instances(vcpus, 1024, 1), start=start)
        except ApiError as error:
            return error

    with concurrent.futures.ThreadPoolExecutor(5) as pool:
        answers = list(pool.map(book, [lab.tenant] * 5))
    refusals = [each for each in answers if isinstance(each, ApiError)]
    assert [each.status for each in refusals] == [403] * 3
    free = blazar_date(start + timedelta(hours=1))
    assert all("class:VCPU is 2" in str(each) and free in str(each) for each in refusals)
    assert "class:VCPU is 1" in str(book(lab.other, 2))
    body = {"name": "later", "start_date": blazar_date(start), "duration": 60, "within": 600}
    entry = lab.tenant.blazar.post("/queue", body | {"reservations": [instances(2, 1024, 1)]})
    assert entry["entry"]["start_date"] == free
    # An administrator's token shows no other project's limits before 2026.1.
    lease = next(each for each in answers if isinstance(each, dict))
    end = {"end_date": blazar_date(start + timedelta(hours=2))}
    with pytest.raises(ApiError, match="class:VCPU is 2"):
        lab.admin.blazar.put(f"/leases/{lease['id']}", end)

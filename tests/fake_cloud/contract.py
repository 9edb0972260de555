"""What our code relies on in the other services. These tests run on the fake and in the lab.

The fixture ``cloud`` has the clients ``admin``, ``tenant`` and ``other``, Blazar's hosts ``cpu-1``
and ``cpu-2``, the second in a cell of its own, and ``cell_down()``, which takes that cell away.
"""

import contextlib
import uuid

import pytest

from tests.fake_cloud.nova import RESERVATION_SPEC, node_of
from tests.fake_cloud.placement import slot_class
from tools.lab.client import IMAGE_ID, ApiError


def status_of(call, *arguments, **more):
    try:
        call(*arguments, **more)
    except ApiError as error:
        return error.status
    return "ok"


class Pool:
    """An aggregate as Blazar makes it for a reservation."""

    def __init__(self, cloud, *hosts, whole=False):
        self.name, self._nova = str(uuid.uuid4()), cloud.admin.nova
        body = {"name": self.name} | ({"availability_zone": f"blazar_{self.name}"} if whole else {})
        made = self._nova.post("/os-aggregates", {"aggregate": body})["aggregate"]
        self.path = f"/os-aggregates/{made['id']}"
        metadata = {"blazar:owner": cloud.tenant.project_id}
        self.act(
            set_metadata={"metadata": metadata | ({} if whole else {"reservation": self.name})}
        )
        for host in hosts:
            assert self.act(add_host={"host": host}) == "ok"

    def act(self, **action):
        return status_of(self._nova.post, f"{self.path}/action", action)


class Slots:
    """An instance reservation as Blazar starts it for the tenant, with one slot."""

    def __init__(self, cloud, host):
        self.id = Pool(cloud, host).name
        nova, self._placement, self.name = (
            cloud.admin.nova,
            cloud.admin.placement,
            slot_class(self.id),
        )
        flavor = {"id": self.id, "name": f"reservation:{self.id}", "vcpus": 1, "ram": 64, "disk": 1}
        self.flavor = {"flavor": flavor | {"os-flavor-access:is_public": False}}
        nova.post("/flavors", self.flavor)
        specs = {RESERVATION_SPEC: self.id, f"resources:{self.name}": "1"}
        nova.post(f"/flavors/{self.id}/os-extra_specs", {"extra_specs": specs})
        self.access = {"tenant": cloud.tenant.project_id}
        nova.post(f"/flavors/{self.id}/action", {"addTenantAccess": self.access})
        listed = self._placement.get("/resource_providers", name=f"blazar_{node_of(host)}")
        self.path = f"/resource_providers/{listed['resource_providers'][0]['uuid']}"
        assert self.offer(1) == 400
        self._placement.put(f"/resource_classes/{self.name}")
        assert self.offer(1) == "ok"

    def generation(self):
        return self._placement.get(f"{self.path}/inventories")["resource_provider_generation"]

    def offer(self, total, generation=None):
        body = {"inventories": {} if total is None else {self.name: {"total": total}}}
        body["resource_provider_generation"] = generation or self.generation()
        return status_of(self._placement.put, f"{self.path}/inventories", body)


def listed(cloud, **query):
    servers = cloud.admin.nova.get("/servers/detail", all_tenants=1, **query)["servers"]
    return {server["id"]: server["status"] for server in servers}


def test_a_host_with_a_server_neither_leaves_a_zone_nor_joins_one(cloud):
    first, second = Pool(cloud, "cpu-1", whole=True), Pool(cloud, whole=True)
    host = {"host": "cpu-1"}
    assert (first.act(add_host=host), second.act(add_host=host)) == (409, 409)
    flavor, hint = cloud.admin.create_flavor(1, 64, 1), {"reservation": first.name}
    assert cloud.other.boot(flavor, hint)["status"] == "ERROR"
    server = cloud.tenant.boot(flavor, hint)
    assert listed(cloud, host="cpu-1") == {server["id"]: "ACTIVE"}
    assert listed(cloud, host=node_of("cpu-1")) == {}
    assert first.act(remove_host=host) == 409
    assert first.act(set_metadata={"metadata": {"availability_zone": "elsewhere"}}) == 400
    assert status_of(cloud.admin.nova.delete, first.path) == 400
    cloud.tenant.delete_servers(server["id"])
    assert [first.act(remove_host=host) for _ in range(2)] == ["ok", 404]
    assert cloud.tenant.boot(Slots(cloud, "cpu-1").id)["status"] == "ACTIVE"
    assert second.act(add_host=host) == 409


def test_an_aggregate_has_one_name_and_knows_hosts_by_their_services(cloud):
    pool, nova = Pool(cloud), cloud.admin.nova
    assert status_of(nova.post, "/os-aggregates", {"aggregate": {"name": pool.name}}) == 409
    assert pool.act(add_host={"host": node_of("cpu-1")}) == 404
    assert "uuid" in nova.get(pool.path)["aggregate"]
    assert "uuid" not in nova.request("GET", pool.path, microversion="2.40")["aggregate"]
    assert status_of(cloud.tenant.nova.get, "/os-aggregates") == 403
    assert [status_of(nova.delete, pool.path) for _ in range(2)] == ["ok", 404]


def test_a_reserved_flavor_is_its_projects_alone(cloud):
    slots, nova = Slots(cloud, "cpu-1"), cloud.admin.nova
    path = f"/flavors/{slots.id}"
    assert [status_of(user.nova.get, path) for user in (cloud.tenant, cloud.other)] == ["ok", 404]
    assert status_of(cloud.other.create_server, slots.id) == 400
    assert status_of(nova.post, "/flavors", slots.flavor) == 409
    assert status_of(nova.post, f"{path}/action", {"addTenantAccess": slots.access}) == 409
    removal = {"removeTenantAccess": slots.access}
    assert [status_of(nova.post, f"{path}/action", removal) for _ in range(2)] == ["ok", 404]
    assert "flavor" not in cloud.tenant.nova.get("/flavors/detail")


def test_an_inventory_limits_boots_and_stays_while_it_is_used(cloud):
    slots, placement = Slots(cloud, "cpu-1"), cloud.admin.placement
    before = slots.generation()
    first, second = (cloud.tenant.boot(slots.id) for _ in range(2))
    assert (first["status"], second["status"]) == ("ACTIVE", "ERROR")
    assert list(placement.get(f"{slots.path}/allocations")["allocations"]) == [first["id"]]
    assert (slots.offer(2, before), slots.offer(0), slots.offer(None)) == (409, 400, 409)
    for path in (f"{slots.path}/inventories/{slots.name}", f"/resource_classes/{slots.name}"):
        assert status_of(placement.delete, path) == 409
    assert status_of(placement.delete, slots.path) == 409
    assert status_of(cloud.other.nova.delete, f"/servers/{first['id']}") == 404


def test_the_servers_of_a_deleted_flavor_are_found_only_by_their_project(cloud):
    slots = Slots(cloud, "cpu-1")
    server = cloud.tenant.boot(slots.id)
    assert server["flavor"]["extra_specs"][RESERVATION_SPEC] == slots.id
    assert list(listed(cloud, flavor=slots.id)) == [server["id"]]
    cloud.admin.nova.delete(f"/flavors/{slots.id}")
    assert listed(cloud, flavor=slots.id) == listed(cloud, project_id=cloud.other.project_id) == {}
    assert list(listed(cloud, project_id=cloud.tenant.project_id)) == [server["id"]]


def test_a_cell_that_is_down_is_left_out_of_a_filtered_list_in_silence(cloud):
    slots, pool, nova = Slots(cloud, "cpu-2"), Pool(cloud, "cpu-2"), cloud.admin.nova
    server, project = cloud.tenant.boot(slots.id)["id"], cloud.tenant.project_id
    with cloud.cell_down():
        assert listed(cloud, project_id=project) == listed(cloud, host="cpu-2") == {}
        (partial,) = nova.get("/servers/detail", all_tenants=1)["servers"]
        assert (partial["id"], partial["status"], partial["tenant_id"]) == (
            server,
            "UNKNOWN",
            project,
        )
        assert cloud.admin.server(server)["status"] == "UNKNOWN"
        services = nova.get("/os-services", binary="nova-compute")["services"]
        assert {s["host"]: s["status"] for s in services} == {
            "cpu-1": "enabled",
            "cpu-2": "UNKNOWN",
        }
        assert pool.act(remove_host={"host": "cpu-2"}) == 500


@pytest.mark.parametrize("policy", ["affinity", "anti-affinity"])
def test_a_server_group_belongs_to_the_project_that_makes_it(cloud, policy):
    body = {"server_group": {"name": "group", "policy": policy}}
    path = (
        "/os-server-groups/"
        + cloud.tenant.nova.post("/os-server-groups", body)["server_group"]["id"]
    )
    group = cloud.admin.nova.get(path)["server_group"]
    assert (group["project_id"], group["policy"]) == (cloud.tenant.project_id, policy)
    assert [status_of(cloud.admin.nova.delete, path) for _ in range(2)] == ["ok", 404]


def test_a_servers_body_is_judged_before_its_flavor_is_sought(cloud):
    def words(version="2.69", **server):
        body = {
            "server": {"name": "vm", "flavorRef": "none-such"} | server,
            "os:scheduler_hints": {},
        }
        with pytest.raises(ApiError, match="400") as refusal:
            cloud.tenant.nova.request("POST", "/servers", json=body, microversion=version)
        return str(refusal.value)

    good = {"imageRef": IMAGE_ID, "networks": "none"}
    assert "Flavor none-such could not be found." in words(**good)
    assert "Flavor none-such could not be found." in words("2.36", imageRef=IMAGE_ID)
    assert "'networks' is a required property" in words(imageRef=IMAGE_ID)
    assert "Missing imageRef" in words(networks="none")
    assert "'colour' was unexpected" in words(colour="red", **good)
    assert status_of(cloud.tenant.nova.get, "/os-keypairs/none-such") == 404
    assert cloud.tenant.glance.get(f"/v2/images/{IMAGE_ID}")["min_ram"] == 0
    assert status_of(cloud.tenant.glance.get, f"/v2/images/{uuid.uuid4()}") == 404


def test_a_deleted_server_is_among_the_changes_with_its_host_its_name_and_its_flavor(cloud):
    slots = Slots(cloud, "cpu-1")
    server, surplus = (cloud.tenant.boot(slots.id, metadata={"a": "b"}) for _ in range(2))
    assert (server["metadata"], surplus["status"]) == ({"a": "b"}, "ERROR")
    assert surplus["fault"]["message"].startswith("No valid host")
    cloud.tenant.delete_servers(server["id"], surplus["id"])
    query = {"all_tenants": 1, "host": "cpu-1", "changes-since": server["created"]}
    changed = cloud.admin.nova.get("/servers/detail", **query)["servers"]
    (gone,) = (each for each in changed if each["id"] == server["id"])
    assert (gone["status"], gone["name"]) == ("DELETED", "vm")
    assert gone["flavor"]["original_name"] == f"reservation:{slots.id}"
    assert gone["updated"] >= server["created"]
    assert listed(cloud, **{"changes-since": "2999-01-01T00:00:00Z"}) == {}


def test_everybody_reads_the_registered_limits_and_a_project_its_own(cloud):
    catalog = cloud.admin.session.auth.get_access(cloud.admin.session).service_catalog.catalog
    (service,) = (each["id"] for each in catalog if each["type"] == "reservation")
    row = {"service_id": service, "resource_name": "class:CUSTOM_OF_THE_CONTRACT"}
    own = {"project_id": cloud.tenant.project_id}

    def seen(client, kind, key, **query):
        found = client.keystone.get(f"/{kind}", **{"service_id": service} | query)[kind]
        return [(each["resource_name"], each["region_id"], each[key]) for each in found]

    with contextlib.ExitStack() as made:
        for kind, more in (
            ("registered_limits", {"default_limit": 2}),
            ("limits", own | {"resource_limit": -1}),
        ):
            (limit,) = cloud.admin.keystone.post(f"/{kind}", {kind: [row | more]})[kind]
            made.callback(cloud.admin.keystone.delete, f"/{kind}/{limit['id']}")
        name = row["resource_name"]
        assert seen(cloud.other, "registered_limits", "default_limit") == [(name, None, 2)]
        assert not seen(cloud.other, "registered_limits", "default_limit", service_id="0" * 32)
        assert seen(cloud.tenant, "limits", "resource_limit", **own) == [(name, None, -1)]
        assert not seen(cloud.other, "limits", "resource_limit", **own)

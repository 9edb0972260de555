"""Emptying the cloud, also of what a killed service left half done."""

import contextlib

from oslo_utils import uuidutils

from cdbp_nova.blazar.schema import VERSION_TABLE
from tools.lab.client import ApiError, Client
from tools.lab.databases import sql
from tools.lab.waiting import wait_for

_BLAZAR_CLASS = "CUSTOM_RESERVATION_"


def delete_lease(admin: Client, lease_id: str) -> None:
    """Blazar refuses a lease that is stuck between two states, so do as its operators do."""
    for _ in range(2):
        with contextlib.suppress(ApiError):
            admin.blazar.delete(f"/leases/{lease_id}")
            return
        sql("UPDATE blazar.leases SET status = 'ERROR' WHERE id = %s", lease_id)
    _drop_rows(lease_id)


def reset_lost_deletion(admin: Client, server_id: str) -> None:
    """Nova ignores a second request to delete a server, even if an outage has lost the first."""
    with contextlib.suppress(ApiError):
        if (admin.server(server_id) or {}).get("OS-EXT-STS:task_state") == "deleting":
            admin.nova.post(f"/servers/{server_id}/action", {"os-resetState": {"state": "error"}})


def _drop_rows(lease_id: str) -> None:
    its_reservations = "SELECT id FROM blazar.reservations WHERE lease_id = %s"
    for table in ("computehost_allocations", "computehost_reservations", "instance_reservations"):
        sql(f"DELETE FROM blazar.{table} WHERE reservation_id IN ({its_reservations})", lease_id)
    for table, column in (("reservations", "lease_id"), ("events", "lease_id"), ("leases", "id")):
        sql(f"DELETE FROM blazar.{table} WHERE {column} = %s", lease_id)


def _delete_what_leases_left(admin: Client) -> None:
    nova, placement = admin.nova, admin.placement
    for aggregate in nova.get("/os-aggregates")["aggregates"]:
        if uuidutils.is_uuid_like(aggregate["name"]):
            path = f"/os-aggregates/{aggregate['id']}"
            for host in aggregate["hosts"]:
                nova.post(f"{path}/action", {"remove_host": {"host": host}})
            nova.delete(path)
    for group in nova.get("/os-server-groups", all_projects=1)["server_groups"]:
        nova.delete(f"/os-server-groups/{group['id']}")
    for flavor in nova.get("/flavors", is_public="false")["flavors"]:
        nova.delete(f"/flavors/{flavor['id']}")
    for found in placement.get("/resource_classes")["resource_classes"]:
        if (name := found["name"]).startswith(_BLAZAR_CLASS):
            providers = placement.get("/resource_providers", resources=f"{name}:1")
            for provider in providers["resource_providers"]:
                placement.delete(f"/resource_providers/{provider['uuid']}/inventories/{name}")
            placement.delete(f"/resource_classes/{name}")


def _empty_our_tables() -> None:
    for table in sql("SHOW TABLES FROM blazar LIKE 'cdbp%'"):
        if (name := next(iter(table.values()))) != VERSION_TABLE:
            sql(f"DELETE FROM blazar.{name}")


def empty(admin: Client) -> None:
    _empty_our_tables()  # First, or an entry would take the room that comes free.
    for kind in ("limits", "registered_limits"):
        for each in sql(f"SELECT id FROM keystone.`{kind.removesuffix('s')}`"):
            admin.keystone.delete(f"/{kind}/{each['id']}")
    servers = admin.nova.get("/servers", all_tenants=1)["servers"]
    soft_deleted = sql(
        "SELECT uuid AS id FROM nova_cell1.instances WHERE vm_state = 'soft-delete' AND NOT deleted"
    )
    server_ids = [server["id"] for server in (*servers, *soft_deleted)]
    for server_id in server_ids:
        reset_lost_deletion(admin, server_id)
        admin.nova.post(f"/servers/{server_id}/action", {"forceDelete": None})
    wait_for(lambda: not any(map(admin.server, server_ids)), "servers to be deleted")
    for consumer in sql("SELECT DISTINCT consumer_id FROM placement.allocations"):
        with contextlib.suppress(ApiError):  # Nova may be deleting it at this moment
            admin.placement.delete(f"/allocations/{consumer['consumer_id']}")
    # Blazar logs in ten times to delete a lease. One that is distant or over needs none of it.
    distant = "status = 'PENDING' AND start_date > UTC_TIMESTAMP() + INTERVAL 5 MINUTE"
    for lease in sql(f"SELECT id FROM blazar.leases WHERE {distant} OR status = 'TERMINATED'"):
        _drop_rows(lease["id"])
    for lease in sql("SELECT id FROM blazar.leases"):
        delete_lease(admin, lease["id"])
    _empty_our_tables()  # The ledger has noted those deletions.
    # Our reconciler may be removing the same things.
    with contextlib.suppress(ApiError):
        return _delete_what_leases_left(admin)
    return _delete_what_leases_left(admin)

"""What one user does with the cloud's APIs."""

from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any, TypeAlias

from keystoneauth1 import session
from keystoneauth1.adapter import Adapter
from keystoneauth1.identity import v3

from tools.lab import settings
from tools.lab.waiting import LabError, wait_for

Json: TypeAlias = dict[str, Any]
IMAGE_ID = "1ab00000-0000-4000-8000-000000000001"


class ApiError(LabError):
    def __init__(self, request: str, status: int, text: str) -> None:
        super().__init__(f"{request}: {status} {text}")
        self.status = status


class Api:
    """JSON in, JSON out, and ApiError for a refusal."""

    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter

    def request(self, method: str, path: str, **arguments: Any) -> Json:
        reply = self._adapter.request(path, method, raise_exc=False, **arguments)
        if not reply.ok:
            raise ApiError(f"{method} {path}", reply.status_code, reply.text)
        return reply.json() if reply.content else {}

    def get(self, path: str, **query: object) -> Json:
        return self.request("GET", path, params=query)

    def post(self, path: str, body: Json) -> Json:
        return self.request("POST", path, json=body)

    def put(self, path: str, body: Json | None = None) -> Json:
        return self.request("PUT", path, json=body)

    def delete(self, path: str) -> Json:
        return self.request("DELETE", path)


def instances(vcpus: int, memory_mb: int, disk_gb: int, amount: int = 1, **more: object) -> Json:
    """A ``virtual:instance`` reservation."""
    size = {"vcpus": vcpus, "memory_mb": memory_mb, "disk_gb": disk_gb, "amount": amount}
    defaults = {"resource_type": "virtual:instance", "affinity": None, "resource_properties": ""}
    return defaults | size | more


def flavor_instances(flavor_id: str, amount: int = 1) -> Json:
    """A ``flavor:instance`` reservation."""
    return {
        "resource_type": "flavor:instance",
        "flavor_id": flavor_id,
        "amount": amount,
        "affinity": None,
    }


def whole_hosts(count: int = 1, **more: object) -> Json:
    """A ``physical:host`` reservation."""
    properties = {"hypervisor_properties": "", "resource_properties": ""}
    return {"resource_type": "physical:host", "min": count, "max": count} | properties | more


def in_minutes(minutes: int) -> datetime:
    """The start of the current minute, plus that many."""
    return datetime.now(UTC).replace(second=0, microsecond=0) + timedelta(minutes=minutes)


def blazar_date(date: datetime | None) -> str:
    return f"{date:%Y-%m-%d %H:%M}" if date else "now"


class Client:
    def __init__(self, user: str) -> None:
        options = settings.credentials(user, project=user)
        del options["auth_type"]
        self.session = session.Session(v3.Password(**options), timeout=300)
        self.keystone = self._api("keystone", "identity")
        self.glance = self._api("glance", "image")
        self.nova = self._api("nova-api", "compute", "2.96")
        self.placement = self._api("placement", "placement", "1.39")
        self.blazar = self._api("blazar-api", "reservation")

    def _api(self, name: str, service_type: str, microversion: str | None = None) -> Api:
        return Api(
            Adapter(
                self.session,
                service_type=service_type,
                endpoint_override=settings.URLS[name],
                default_microversion=microversion,
            )
        )

    @cached_property
    def project_id(self) -> str:
        return self.session.get_project_id()

    def create_lease(
        self,
        *reservations: Json,
        start: datetime | None = None,
        end: datetime | None = None,
        name: str = "lease",
    ) -> Json:
        """A lease that by default starts now and lasts an hour."""
        body = {
            "name": name,
            "start_date": blazar_date(start),
            "end_date": blazar_date(end or (start or in_minutes(0)) + timedelta(hours=1)),
            "reservations": list(reservations),
            "events": [],
        }
        return self.blazar.post("/leases", body)["lease"]

    def lease(self, lease_id: str) -> Json:
        return self.blazar.get(f"/leases/{lease_id}")["lease"]

    def wait_for_lease(self, lease_id: str, status: str = "ACTIVE", timeout: float = 300) -> Json:
        def reached() -> Json | None:
            lease = self.lease(lease_id)
            if lease["status"] == "ERROR" != status:
                raise LabError(f"lease {lease_id} is in ERROR; see blazar-manager's log")
            return lease if lease["status"] == status else None

        return wait_for(reached, f"lease {lease_id} to be {status}", timeout)

    def create_flavor(
        self, vcpus: int, memory_mb: int, disk_gb: int, name: str = "", **extra_specs: str
    ) -> str:
        """A public flavor's id. Only the administrator may make one."""
        name = name or f"flavor-{datetime.now(UTC):%H%M%S%f}"
        body = {"name": name, "vcpus": vcpus, "ram": memory_mb, "disk": disk_gb}
        flavor_id = self.nova.post("/flavors", {"flavor": body})["flavor"]["id"]
        if extra_specs:
            self.nova.post(f"/flavors/{flavor_id}/os-extra_specs", {"extra_specs": extra_specs})
        return flavor_id

    def create_server(self, flavor_id: str, hints: Json | None = None, **more: object) -> str:
        """A new server's id. A reserved flavor's id is its reservation's."""
        server = {"name": "vm", "flavorRef": flavor_id, "imageRef": IMAGE_ID, "networks": "none"}
        body = {"server": server | more, "os:scheduler_hints": hints or {}}
        return self.nova.post("/servers", body)["server"]["id"]

    def server(self, server_id: str) -> Json | None:
        try:
            return self.nova.get(f"/servers/{server_id}")["server"]
        except ApiError as error:
            if error.status != 404:
                raise
            return None

    def wait_for_server(self, server_id: str) -> Json:
        """The server once it is no longer building: ACTIVE or in ERROR."""

        def built() -> Json | None:
            server = self.server(server_id)
            return server if server and server["status"] != "BUILD" else None

        return wait_for(built, f"server {server_id} to be built")

    def boot(self, flavor_id: str, hints: Json | None = None, **more: object) -> Json:
        return self.wait_for_server(self.create_server(flavor_id, hints, **more))

    def resize(self, server_id: str, flavor_id: str, timeout: float = 300) -> Json:
        """Resizes and confirms. If no host has room, the server comes back at its old size."""
        path = f"/servers/{server_id}"

        def at_rest(unless: str | None = None) -> Json | None:
            server = self.nova.get(path)["server"]
            return None if server["OS-EXT-STS:task_state"] or server["status"] == unless else server

        self.nova.post(f"{path}/action", {"resize": {"flavorRef": flavor_id}})
        if wait_for(at_rest, "the resize", timeout)["status"] == "VERIFY_RESIZE":
            self.nova.post(f"{path}/action", {"confirmResize": None})
        return wait_for(lambda: at_rest(unless="VERIFY_RESIZE"), "its confirmation", timeout)

    def delete_servers(self, *server_ids: str) -> None:
        for server_id in server_ids:
            self.nova.delete(f"/servers/{server_id}")
        wait_for(lambda: not any(map(self.server, server_ids)), "servers to be deleted")

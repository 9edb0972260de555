"""What we ask of Nova. Each change may be repeated."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

from blazar.config import CONF
from oslo_utils import strutils, timeutils, uuidutils

from cdbp_nova.blazar.cloud.session import Endpoint, ServiceError, quoted
from cdbp_nova.rules.blazar import blazar_date
from cdbp_nova.rules.demand import Flavor

Json: TypeAlias = dict[str, Any]

UNKNOWN = "UNKNOWN"
"""The status of a server or a service whose cell does not answer."""
_CELL_TIMEOUT = 60
"""Seconds for which Nova itself waits for a cell."""


@dataclass(frozen=True)
class Server:
    id: str
    project_id: str | None
    status: str
    host: str | None
    flavor_name: str
    preemptible: bool
    being_deleted: bool
    flavor: Flavor | None = None
    name: str = ""
    metadata: Mapping[str, str] = field(default_factory=dict)
    fault: str | None = None
    created: float = 0
    updated: float = 0

    @property
    def is_deleted(self) -> bool:
        return self.status in ("DELETED", "SOFT_DELETED")

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Self:
        flavor = record.get("flavor") or {}
        mark = flavor.get("extra_specs", {}).get("blazar:preemptible")
        where = record["status"], record.get("OS-EXT-SRV-ATTR:host")
        what = flavor.get("original_name", ""), strutils.bool_from_string(mark)
        going = record.get("OS-EXT-STS:task_state") in ("deleting", "soft-deleting")
        size = flavor.get("vcpus", 0), flavor.get("ram", 0), 0
        known = Flavor(*size, flavor["extra_specs"]) if "extra_specs" in flavor else None
        told = (
            record.get("name", ""),
            record.get("metadata", {}),
            record.get("fault", {}).get("message"),
        )
        dates = (record.get(name) for name in ("created", "updated"))
        times = (timeutils.parse_isotime(each).timestamp() if each else 0 for each in dates)
        return cls(
            record["id"], record.get("tenant_id"), *where, *what, going, known, *told, *times
        )


class Nova:
    def __init__(self, endpoint: Endpoint) -> None:
        self._call = endpoint

    def _of_all_cells(self, path: str, key: str, **query: object) -> Iterator[Json]:
        seconds = _CELL_TIMEOUT + CONF.cdbp_blazar.call_timeout
        while True:
            page = self._call("GET", path, params=query, timeout=seconds)
            yield from page[key]
            if not (page[key] and page.get(f"{key}_links")):
                return
            query["marker"] = page[key][-1]["id"]

    def servers(self, **filters: str) -> list[Server]:
        """With any filter, Nova leaves out a cell that is down, and does not say so."""
        found = self._of_all_cells("/servers/detail", "servers", all_tenants=1, **filters)
        return list(map(Server.of, found))

    def servers_changed(self, since: float, **filters: str) -> list[Server]:
        """Those that have been deleted since then are listed too."""
        return self.servers(
            **filters, **{"changes-since": f"{blazar_date(since):%Y-%m-%dT%H:%M:%SZ}"}
        )

    def create_server(self, body: Json, caller: Any) -> str:
        """Never to be repeated. From microversion 2.37 on, a body must name its networks."""
        version = {} if "networks" in body["server"] else {"X-OpenStack-Nova-API-Version": "2.36"}
        return self._call("POST", "/servers", json=body, caller=caller, headers=version)["server"][
            "id"
        ]

    def fault_in_server(self, body: Json, caller: Any) -> str | None:
        """What Nova has against a body before it looks for the flavor. Nothing is booted."""
        missing = uuidutils.generate_uuid()
        try:
            self.create_server(body | {"server": body["server"] | {"flavorRef": missing}}, caller)
        except ServiceError as error:
            if not error.is_refusal:
                raise
            return (
                None
                if re.fullmatch(f"Flavor {missing} could not be found.?", error.words)
                else error.words
            )
        raise ServiceError("Nova has booted a server of a flavor that does not exist")

    def has_key_pair(self, name: str, caller: Any) -> bool:
        return self._call("GET", f"/os-keypairs/{quoted(name)}", [404], caller=caller) is not None

    def server(self, server_id: str) -> Server | None:
        found = self._call("GET", f"/servers/{server_id}", allow=[404])
        return found and Server.of(found["server"])

    def delete_server(self, server_id: str) -> None:
        """``reconciler.servers`` alone may call this."""
        self._call("DELETE", f"/servers/{server_id}", allow=[404])

    def services(self) -> dict[str, str]:
        """The status of each compute service."""
        found = self._of_all_cells("/os-services", "services", binary="nova-compute")
        return {service["host"]: service["status"] for service in found}

    def hypervisors(self) -> dict[str, bool]:
        """By name, whether each is up and enabled."""
        return {
            each["hypervisor_hostname"]: (each["state"], each["status"]) == ("up", "enabled")
            for each in self._of_all_cells("/os-hypervisors", "hypervisors")
        }

    def aggregates(self) -> list[Json]:
        return self._call("GET", "/os-aggregates")["aggregates"]

    def watch_aggregates(self) -> list[Json]:
        return self._call.watch("/os-aggregates")["aggregates"]

    def create_aggregate(self, name: str, zone: str | None) -> Json:
        body = {"name": name, "availability_zone": zone}
        made = self._call("POST", "/os-aggregates", json={"aggregate": body})["aggregate"]
        return {"hosts": [], "metadata": {"availability_zone": zone} if zone else {}} | made

    def delete_aggregate(self, aggregate: Json) -> None:
        self._call("DELETE", f"/os-aggregates/{aggregate['id']}", allow=[404])

    def set_metadata(self, aggregate: Json, metadata: Mapping[str, str | None]) -> None:
        self._act_on(aggregate, "set_metadata", {"metadata": metadata})

    def add_host(self, aggregate: Json, service: str) -> bool:
        """False if Nova does not know the host, or will not change its zone."""
        if service not in aggregate["hosts"]:
            self._act_on(aggregate, "add_host", {"host": service})
        return service in aggregate["hosts"]

    def remove_host(self, aggregate: Json, service: str) -> bool:
        """False if the host has servers whose zone would change."""
        if service in aggregate["hosts"]:
            self._act_on(aggregate, "remove_host", {"host": service})
        return service not in aggregate["hosts"]

    def _act_on(self, aggregate: Json, action: str, arguments: Json) -> None:
        """A refusal may mean that it is done already, so the aggregate is brought up to date."""
        path, refusals = f"/os-aggregates/{aggregate['id']}", [404, 409]
        reply = self._call("POST", f"{path}/action", refusals, json={action: arguments})
        aggregate.update((reply or self._call("GET", path))["aggregate"])

    def flavor(self, flavor_id: str, caller: Any = None) -> Json | None:
        """In the form in which Blazar keeps a flavor."""
        path = f"/flavors/{quoted(flavor_id)}"
        options = {"caller": caller, "headers": {"X-OpenStack-Nova-API-Version": "2.61"}}
        flavor = (self._call("GET", path, [404], **options) or {}).get("flavor")
        if flavor is None:  # "detail" names the list of flavors.
            return None
        if "extra_specs" not in flavor:
            raise ServiceError(f"Nova's policy hides the extra specs of flavor {flavor_id}")
        return {key: value for key, value in flavor.items() if key != "links"}

    def create_flavor(self, flavor: Json) -> None:
        body = {"flavor": flavor | {"os-flavor-access:is_public": False}}
        self._call("POST", "/flavors", allow=[409], json=body)

    def set_extra_specs(self, flavor_id: str, specs: Mapping[str, str]) -> None:
        self._call("POST", f"/flavors/{flavor_id}/os-extra_specs", json={"extra_specs": specs})

    def delete_flavor(self, flavor_id: str) -> None:
        self._call("DELETE", f"/flavors/{flavor_id}", allow=[404])

    def set_access(self, flavor_id: str, project_id: str, *, allowed: bool) -> None:
        path = f"/flavors/{flavor_id}"
        reply = self._call("GET", f"{path}/os-flavor-access", allow=[] if allowed else [404])
        projects = {each["tenant_id"] for each in reply["flavor_access"]} if reply else ()
        if allowed != (project_id in projects):
            action, done = ("addTenantAccess", 409) if allowed else ("removeTenantAccess", 404)
            self._call("POST", f"{path}/action", [done], json={action: {"tenant": project_id}})

    def server_group(self, group_id: str) -> Json | None:
        found = self._call("GET", f"/os-server-groups/{group_id}", allow=[404])
        return found and found["server_group"]

    def server_groups(self) -> Iterator[Json]:
        query = {"all_projects": 1, "offset": 0}
        while page := self._call("GET", "/os-server-groups", params=query)["server_groups"]:
            yield from page
            query["offset"] += len(page)

    def create_server_group(self, name: str, policy: str, caller: Any) -> str:
        body = {"server_group": {"name": name, "policy": policy}}
        return self._call("POST", "/os-server-groups", json=body, caller=caller)["server_group"][
            "id"
        ]

    def delete_server_group(self, group_id: str) -> None:
        self._call("DELETE", f"/os-server-groups/{group_id}", allow=[404])

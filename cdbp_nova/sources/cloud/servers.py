"""What Nova knows about Placement's consumers."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from oslo_utils import timeutils

from cdbp_nova.rules.extra_specs import PCI_SPEC, RESERVATION_SPEC
from cdbp_nova.sources.cloud.client import Cloud

_WHOLE_LIST_EVERY = datetime.timedelta(minutes=10)
_CLOCK_SKEW = datetime.timedelta(minutes=1)


@dataclass(frozen=True, slots=True)
class Server:
    """As much of Nova's record of a VM as the planner needs."""

    uuid: str
    project_id: str
    hypervisor_hostname: str | None
    reservation_id: str | None
    pci_aliases: str | None


class Servers:
    """The servers of every project. Listing them is dear, so most reads ask only for changes."""

    def __init__(self, cloud: Cloud) -> None:
        self._cloud = cloud
        self._servers: dict[str, Server] = {}
        self._migrations: dict[str, str | None] = {}
        self._listed_at = self._read_at = timeutils.utcnow() - _WHOLE_LIST_EVERY

    def refresh(self, *, wholly: bool) -> None:
        now = timeutils.utcnow()
        if wholly or not self._read_at <= now < self._listed_at + _WHOLE_LIST_EVERY:
            self._servers = self._updated({}, {})
            self._migrations = {}
            self._listed_at = now
        else:
            since = (self._read_at - _CLOCK_SKEW).isoformat(timespec="seconds")
            self._updated(self._servers, {"changes-since": since})
        self._read_at = now

    def get(self, uuid: str) -> Server | None:
        return self._servers.get(uuid)

    def behind(self, consumer: str, service_host: str) -> Server | None:
        """The server whose migration from that host is the consumer, if it is one."""
        if consumer not in self._migrations:
            records = self._cloud.pages(
                "/os-migrations", "migrations", marker="uuid", source_compute=service_host
            )
            moved = (record["instance_uuid"] for record in records if record["uuid"] == consumer)
            self._migrations[consumer] = next(moved, None)
        return self._servers.get(self._migrations[consumer] or "")

    def _updated(self, servers: dict[str, Server], query: Mapping[str, Any]) -> dict[str, Server]:
        for record in self._cloud.pages("/servers/detail", "servers", all_tenants=1, **query):
            if record["status"] == "DELETED":
                servers.pop(record["id"], None)
            else:
                specs = record["flavor"].get("extra_specs", {})
                servers[record["id"]] = Server(
                    record["id"],
                    record["tenant_id"],
                    record.get("OS-EXT-SRV-ATTR:hypervisor_hostname"),
                    specs.get(RESERVATION_SPEC),
                    specs.get(PCI_SPEC),
                )
        return servers

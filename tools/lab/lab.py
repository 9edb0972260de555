"""A running lab, as tests and benchmarks see it."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from tools.lab import namespace, settings
from tools.lab.client import Client
from tools.lab.databases import sql
from tools.lab.hosts import DEFAULT_HOSTS, Hosts, LabHost
from tools.lab.services import Services
from tools.lab.settings import Options

CORE_SERVICES = (
    *("mariadb", "rabbitmq", "keystone", "glance", "placement", "neutron"),
    *("nova-api", "nova-conductor", "nova-scheduler", "computes-cell1"),
    *("blazar-api", "blazar-manager"),
)


class Lab:
    """Making one moves the calling thread into the lab's network."""

    sql = staticmethod(sql)

    def __init__(self, folder: Path) -> None:
        namespace.join(folder)
        os.environ["no_proxy"] = "127.0.0.1"
        self.folder = folder
        self.services = Services(folder)
        self.admin, self.tenant, self.other = map(Client, ("admin", "tenant", "other"))
        self.hosts = Hosts(folder, self.services, self.admin)

    def config_file(self, name: str) -> Path:
        return self.folder / "etc" / f"{name}.conf"

    def configure(self, service: str, *options: Options) -> None:
        """Gives a service the lab's own settings with these on top."""
        self.write_config(service, settings.render(*settings.LAYERS[service], *options))

    def write_config(self, service: str, text: str) -> None:
        """Replaces a service's file, and restarts the service if it runs on other settings."""
        if text != self.config_file(service).read_text():
            self.config_file(service).write_text(text)
            if self.services.running(service):
                self.services.restart(service)

    def use_plugins(self, plugins: str, *options: Options) -> None:
        """Runs Blazar on the ``stock`` or the ``cdbp`` instance plugins."""
        line = {"manager": {"plugins": settings.BLAZAR_PLUGINS[plugins]}}
        self.configure("blazar-manager", line, *options)

    def host_of(self, server_id: str) -> str | None:
        return self.admin.nova.get(f"/servers/{server_id}")["server"]["OS-EXT-SRV-ATTR:host"]

    def allocations(self) -> dict[str, Counter[str]]:
        """Blazar's slots, by reservation id and host."""
        names = {host_id: name for name, host_id in self.hosts.blazar_ids().items()}
        slots: dict[str, Counter[str]] = {}
        for host in self.admin.blazar.get("/os-hosts/allocations")["allocations"]:
            for reservation in host["reservations"]:
                slots.setdefault(reservation["id"], Counter())[names[host["resource_id"]]] += 1
        return slots

    @contextlib.contextmanager
    def database_user_locked(self, user: str) -> Iterator[None]:
        """Shuts a user out of MariaDB. For ``nova_cell2``, that cell stops answering."""
        sql(f"ALTER USER {user} ACCOUNT LOCK")
        try:
            sql(f"KILL CONNECTION USER {user}")
            yield
        finally:
            sql(f"ALTER USER {user} ACCOUNT UNLOCK")

    def clear(self) -> None:
        """Deletes every server and lease."""
        servers = self.admin.nova.get("/servers", all_tenants=1)["servers"]
        self.admin.delete_servers(*(server["id"] for server in servers))
        for lease in self.admin.blazar.get("/leases")["leases"]:
            self.admin.blazar.delete(f"/leases/{lease['id']}")

    def reset(
        self,
        *,
        hosts: Iterable[LabHost] = DEFAULT_HOSTS,
        plugins: str = "stock",
        options: Mapping[str, Options] | None = None,
    ) -> None:
        """An empty, healthy cloud. Only what differs from the last set-up is restarted."""
        options = options or {}
        self.services.stop("blazar-manager-2")
        self.configure("nova-scheduler", options.get("nova-scheduler", {}))
        self.use_plugins(plugins, options.get("blazar-manager", {}))
        self.services.start(*CORE_SERVICES)
        self.hosts.use(self.hosts.all().values())
        self.clear()
        self.hosts.use(hosts)

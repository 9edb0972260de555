"""The cloud as a test or the demo drives it."""

import datetime
import itertools
import time
import uuid
from dataclasses import dataclass
from unittest import mock

import nova.conf
from nova import context, objects
from nova.pci import request as pci_request
from nova.tests.functional.api import client
from oslo_utils import timeutils

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU
from cdbp_nova.model.resources import STANDARD_CLASSES
from tools.harness.services import Services
from tools.lab.hypervisor import Hypervisor

PROJECT = "a" * 32
OTHER_PROJECT = "b" * 32
IMAGE = "155d900f-4e14-4e4c-a73d-069cbf4541e6"  # One of GlanceFixture's.
MICROVERSION = "2.96"
TIMEOUT = 300

CONF = nova.conf.CONF


@dataclass(frozen=True)
class Server:
    id: str
    status: str
    host: str | None
    fault: str | None


class Cloud:
    """Use as a context manager; one at a time in a process. Add hosts, then start the scheduler."""

    def __enter__(self):
        self.services = Services()
        try:
            self.services.setUp()
        except BaseException:
            self.services.doCleanups()
            raise
        self.admin = self.client(PROJECT, admin=True)
        self.hypervisors = {}
        self.scheduler = None
        self._flavors = {}
        self._overrides = []
        self._numbers = itertools.count(1)
        return self

    def __exit__(self, *_):
        self.services.doCleanups()

    @property
    def log(self):
        """All that the services have logged."""
        return self.services.stdlog.logger.output

    def client(self, project, admin=False):
        """Nova's test client for the HTTP API."""
        api = client.TestOpenStackClient(
            "admin" if admin else "tenant",
            self.services.api_fixture.base_url,
            project_id=project,
            roles=["reader", "member", *(["admin"] if admin else [])],
        )
        api.microversion = MICROVERSION
        return api

    def add_host(self, name, size, node=None, **hardware):
        """Start a compute service, with ratios of 1. ``node`` is its hypervisor's name.

        ``Hypervisor`` describes the size and the other keywords.
        """

        def load_driver(virtapi, *_):
            self.hypervisors[name] = Hypervisor(virtapi, node or name, size, **hardware)
            return self.hypervisors[name]

        with mock.patch("nova.virt.driver.load_compute_driver", load_driver):
            self.services._start_compute(name)

    def remove_host(self, name):
        """Delete an empty host from Nova, its aggregates and Placement."""
        self.services.computes.pop(name).stop()
        [service] = self.admin.get_services(binary="nova-compute", host=name)
        self.admin.api_delete(f"/os-services/{service['id']}")
        del self.services.host_mappings[name], self.hypervisors[name]

    def start_scheduler(self, **groups):
        """Start or restart the scheduler. Each keyword is a nova.conf group, holding a dict."""
        if self.scheduler:
            self.scheduler.stop()
        for option, group in self._overrides:
            CONF.clear_override(option, None if group == "DEFAULT" else group)
        self._overrides = [(option, group) for group in groups for option in groups[group]]
        for group, options in groups.items():
            self.services.flags(group=None if group == "DEFAULT" else group, **options)
        if hasattr(pci_request, "get_alias_from_config"):  # Nova 31.0 keeps no cache.
            pci_request.get_alias_from_config.cache_clear()
        self.scheduler = self.services.start_service("scheduler")

    def start_cdbp_scheduler(self, connection, **groups):
        """Start the scheduler with our filter and weigher added as the manual says."""
        from cdbp_nova.scheduler import filters  # noqa: F401  (registers our options)

        enabled = nova.conf.scheduler.filter_scheduler_opts
        stock = {option.name: option.default for option in enabled}
        ours = {
            "available_filters": "cdbp_nova.scheduler.filters.CDBPFilter",
            "enabled_filters": "CDBPFilter",
            "weight_classes": "cdbp_nova.scheduler.weights.CDBPWeigher",
        }
        added = {option: [*stock[option], value] for option, value in ours.items()}
        groups["filter_scheduler"] = added | groups.get("filter_scheduler", {})
        groups["cdbp_database"] = {"connection": connection} | groups.get("cdbp_database", {})
        self.start_scheduler(**groups)

    def set_time(self, seconds):
        """Stop the clock of Nova and of this project at a Unix time."""
        moment = datetime.datetime.fromtimestamp(seconds, datetime.UTC)
        timeutils.set_time_override(moment.replace(tzinfo=None))

    def flavor(self, size, flavor_id=None, extra_specs=None):
        """The id of a flavor of that size, created on first use."""
        specs = {f"resources:{name}": str(size[name]) for name in size.keys() - STANDARD_CLASSES}
        specs |= extra_specs or {}
        key = (frozenset(size.items()), flavor_id, frozenset(specs.items()))
        if key not in self._flavors:
            flavor_id = flavor_id or str(uuid.uuid4())
            shape = {"vcpus": size[VCPU], "ram": size[MEMORY_MB], "disk": size.get(DISK_GB, 0)}
            self.admin.post_flavor({"flavor": {"id": flavor_id, "name": flavor_id, **shape}})
            if specs:
                self.admin.post_extra_spec(flavor_id, {"extra_specs": specs})
            self._flavors[key] = flavor_id
        return self._flavors[key]

    def delete_flavors(self, *flavor_ids):
        self._flavors = {k: each for k, each in self._flavors.items() if each not in flavor_ids}
        for flavor_id in set(flavor_ids):
            self.admin.delete_flavor(flavor_id)

    def create(self, flavor, hints=None, project=PROJECT, admin=False, **fields):
        """Ask for a server without waiting. ``flavor`` is an id or a size. Returns the reply."""
        server = {
            "name": f"server-{next(self._numbers)}",
            "imageRef": IMAGE,
            "flavorRef": flavor if isinstance(flavor, str) else self.flavor(flavor),
            "networks": "none",
            **fields,
        }
        body = {"server": server, "os:scheduler_hints": hints or {}}
        return self.client(project, admin).post_server(body)

    def boot(self, flavor, hints=None, **fields):
        """Create a server and wait until it is ACTIVE or in ERROR."""
        return self.wait(self.create(flavor, hints, **fields)["id"])

    def boot_many(self, count, flavor, hints=None, **fields):
        """Create several servers with one request."""
        reply = self.create(
            flavor, hints, min_count=count, max_count=count, return_reservation_id=True, **fields
        )
        query = {"all_tenants": 1, "reservation_id": reply["reservation_id"]}
        return [self.wait(server["id"]) for server in self.admin.get_servers(False, query)]

    def act(self, server_id, action, body=None):
        """Post a server action as an administrator, such as ``resize``, and wait for its end."""
        self.admin.api_post(f"/servers/{server_id}/action", {action: body})
        return self.wait(server_id)

    def delete(self, server_id):
        """Delete a server and wait until Placement has its room back."""
        self.admin.delete_server(server_id)
        self.services.bus.wait_until_idle(TIMEOUT)

    def wait(self, server_id):
        """The server, once Nova has no task left for it."""
        deadline = time.monotonic() + TIMEOUT
        while True:
            self.services.bus.wait_until_idle(TIMEOUT)
            if not self._is_busy(server_id):
                self.services.bus.wait_until_idle(TIMEOUT)
                return self.show(server_id)
            if time.monotonic() > deadline:
                raise TimeoutError(f"Nova is still working on {self.show(server_id)}")
            # A build ends with a message to the scheduler.
            self.services.bus.wait_for_message(0.3)

    def show(self, server_id):
        server = self.admin.get_server(server_id)
        fault = server.get("fault", {}).get("message")
        return Server(server_id, server["status"], server["OS-EXT-SRV-ATTR:host"], fault)

    def _is_busy(self, server_id):
        # Asking the API would cost as much as the build itself.
        admin = context.get_admin_context()
        cell = objects.InstanceMapping.get_by_instance_uuid(admin, server_id).cell_mapping
        if cell is None:
            return True
        with context.target_cell(admin, cell) as in_cell:
            instance = objects.Instance.get_by_uuid(in_cell, server_id, expected_attrs=[])
        return bool(instance.task_state) or instance.vm_state == "building"

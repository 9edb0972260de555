"""Our store, planner and scheduler plugin, deployed in the harness's cloud."""

import collections
import datetime
import functools
import uuid

import tools.harness  # noqa: F401  (before anything of oslo's)

# isort: split
import nova.conf
import nova.context
import oslo_messaging

from cdbp_nova import conf
from cdbp_nova.model import (
    DISK_GB,
    MEMORY_MB,
    VCPU,
    Host,
    HostType,
    Objective,
    Plan,
    Pool,
    Problem,
    Request,
    Result,
)
from cdbp_nova.planner import Planner
from cdbp_nova.store import Publication, Store
from tools.harness import PROJECT
from tools.harness.specs import request_spec

NOW = 1_900_000_000
HOUR = 3600
NODES = {"cmp1": "cmp1.example.org", "cmp2": "cmp2", "cmp3": "cmp3", "cmp4": "cmp4"}
STOCK_FILTERS = list(nova.conf.CONF.filter_scheduler.enabled_filters)


def size(vcpus):
    return {VCPU: vcpus, MEMORY_MB: 1024 * vcpus, DISK_GB: 10 * vcpus}


HOST_SIZE = size(8)
POOL = Pool(tuple(Host(name, HostType("any", HOST_SIZE)) for name in NODES))


def reservation(name, vcpus, hosts, start=NOW, end=NOW + HOUR, **fields):
    """A request and its planned hosts, which are separated by spaces."""
    fields = {"amount": len(hosts.split()), "project_id": PROJECT} | fields
    return Request(name, size(vcpus), start, end, **fields), tuple(hosts.split())


def hint(name):
    return {"cdbp_reservation": name}


def hosts_of(servers):
    return collections.Counter(server.host for server in servers)


def date(time):
    return datetime.datetime.fromtimestamp(time, datetime.UTC).isoformat()


def ini(groups):
    """Options as the text of a configuration file."""
    lines = []
    for group, options in groups.items():
        lines.append(f"[{group}]")
        for name, value in options.items():
            repeated = name in ("alias", "available_filters")
            values = value if repeated else [",".join(value) if isinstance(value, list) else value]
            lines += [f"{name} = {each}" for each in values]
    return "\n".join(lines) + "\n"


class Site:
    def __init__(self, cloud, folder):
        self.cloud, self.folder = cloud, folder
        self.file = folder / "store.sqlite"
        self.url = f"sqlite:///{self.file}"
        self.store = Store(self.url)
        self.store.database.upgrade()
        self.forget_log()
        self._undo = []
        cloud.set_time(NOW)
        self.start()

    def start(self, filter_scheduler=None, scheduler=None, connection=None, nova=None, **options):
        """Restart the scheduler. Tests sweep when they choose to. ``nova`` has further groups."""
        quiet = {"sweep_interval": 1e6, "plan_poll_interval": 0, "store_timeout": 120}
        self.nova = {"filter_scheduler": filter_scheduler or {}, "scheduler": scheduler or {}}
        self.nova |= nova or {}
        self.cloud.start_cdbp_scheduler(connection or self.url, cdbp=quiet | options, **self.nova)

    @property
    def worker(self):
        filters = self.cloud.scheduler.manager.host_manager.filter_obj_map
        return filters["CDBPFilter"].worker.get()

    @property
    def log(self):
        return self.cloud.log[self._log_start :]

    def forget_log(self):
        self._log_start = len(self.cloud.log)

    def publish(self, *reservations, pool=POOL, objective=Objective.HOSTS, **fields):
        problem = Problem(tuple(request for request, _ in reservations), pool, objective)
        plan = Plan({request.id: hosts for request, hosts in reservations})
        publication = Publication(Result(problem, plan, 0), **fields)
        term = self.store.plans.lead("test")
        self.store.plans.publish(term, publication, self.store.claims.read())

    def write_leases(self, *rows):
        """Rows of (id, vcpus, amount, start, end)."""
        lines = ["id,vcpus,memory_mb,disk_gb,amount,start,end"] + [
            f"{name},{vcpus},{1024 * vcpus},{10 * vcpus},{amount},{date(start)},{date(end)}"
            for name, vcpus, amount, start, end in rows
        ]
        (self.folder / "leases.csv").write_text("\n".join(lines) + "\n")

    def write_hosts(self, *names):
        lines = ["name,vcpus,memory_mb,disk_gb", *(f"{name},8,8192,80" for name in names)]
        (self.folder / "hosts.csv").write_text("\n".join(lines) + "\n")

    def new_planner(self, live=False, **options):
        """``live`` gives it credentials, which need the fixture ``token``, and Nova's options."""
        if not (self.folder / "hosts.csv").exists():
            self.write_hosts(*NODES)
        options = {
            "lease_source": "file",
            "host_source": "file",
            "requests_file": self.folder / "leases.csv",
            "hosts_file": self.folder / "hosts.csv",
            "settle_time": 0,
        } | options
        lines = ["[cdbp_database]", f"connection = {self.url}", "[planner]"]
        lines += [f"{name} = {value}" for name, value in options.items()]
        if live:
            lines += [self.credentials(), ini(self.nova)]
        (self.folder / "cdbp.conf").write_text("\n".join(lines) + "\n")
        return Planner(conf.load([str(self.folder / "cdbp.conf")]))

    def credentials(self):
        nova = self.cloud.services.api_fixture.base_url
        return (
            f"[cdbp_cloud]\nauth_type = admin_token\ntoken = admin\nendpoint = {nova}\n"
            f"compute_endpoint_override = {nova}\n"
            f"placement_endpoint_override = {self.cloud.services.placement.fixture.endpoint}\n"
        )

    def add_host(self, name, size, **hardware):
        """For the rest of the test."""
        self.cloud.add_host(name, size, **hardware)
        self.afterwards(lambda: self.cloud.remove_host(name))

    def add_aggregate(self, name, hosts, zone=None, **metadata):
        """For the rest of the test. Returns its UUID."""
        admin = self.cloud.admin
        aggregate = admin.post_aggregate({"aggregate": {"name": name, "availability_zone": zone}})
        act = functools.partial(admin.post_aggregate_action, aggregate["id"])
        act({"set_metadata": {"metadata": metadata}})
        self.afterwards(lambda: admin.delete_aggregate(aggregate["id"]))
        for host in hosts.split():
            act({"add_host": {"host": host}})
            self.afterwards(lambda host=host: act({"remove_host": {"host": host}}))
        self.cloud.services.bus.wait_until_idle(300)
        return aggregate["uuid"]

    def add_shared_disks(self, hosts, gigabytes, aggregates=()):
        placement, key = self.cloud.services.placement, str(uuid.uuid4())
        path = f"/resource_providers/{key}"
        placement.post("/resource_providers", {"name": key, "uuid": key}, version="1.20")
        self.afterwards(lambda: placement.delete(path))
        parts = {
            "inventories": {DISK_GB: {"total": gigabytes}},
            "traits": ["MISC_SHARES_VIA_AGGREGATE"],
            "aggregates": [self.add_aggregate(key, hosts), *aggregates],
        }
        for generation, (part, value) in enumerate(parts.items()):
            body = {"resource_provider_generation": generation, part: value}
            assert placement.put(f"{path}/{part}", body, version="1.20").status == 200

    @functools.cached_property
    def planner(self):
        return self.new_planner()

    def spec(self, vcpus, hints=None, count=1):
        return request_spec(size(vcpus), hints, count)

    def select(self, spec, manager=None):
        """The service that each VM gets from select_destinations, or None if one finds none."""
        context, manager = spec.obj_context, manager or self.cloud.scheduler.manager
        uuids = [spec.instance_uuid, *(str(uuid.uuid4()) for _ in range(spec.num_instances - 1))]
        try:
            selections = manager.select_destinations(
                context,
                spec_obj=spec,
                instance_uuids=uuids,
                return_objects=True,
                return_alternates=True,
            )
        except oslo_messaging.ExpectedException:
            return None
        self.afterwards(lambda: manager._cleanup_allocations(context, uuids))
        return [selection[0].service_host for selection in selections]

    def claims(self):
        """The (instance, service) pair of each claim in force."""
        return {(c.instance_uuid, c.node.service) for c in self.store.claims.read().claims}

    def assert_claims_after_sweep(self, *servers):
        self.worker.sweep()
        assert self.claims() == {(server.id, server.host) for server in servers}

    def assert_refused(self, server, reason):
        assert (server.status, server.host) == ("ERROR", None)
        [event] = self.store.events.find(instance_uuid=server.id)
        assert event.kind == "refusal"
        assert reason in event.reason

    def set_service(self, host, **state):
        """Set ``status`` or ``forced_down`` for the rest of the test."""
        services = self.cloud.admin.get_services(binary="nova-compute", host=host)
        put = functools.partial(self.cloud.admin.put_service, services[0]["id"])
        put(state)
        normal = {"status": "enabled", "forced_down": False}
        self.afterwards(lambda: put({key: normal[key] for key in state}))

    def afterwards(self, undo):
        self._undo.append(undo)

    def clean_up(self):
        admin = self.cloud.admin
        for server in admin.get_servers(False, {"all_tenants": 1}):
            self.cloud.delete(server["id"])
        for undo in reversed(self._undo):
            undo()
        for service, hypervisor in self.cloud.hypervisors.items():
            hypervisor.builds_to_fail = 0
            self._forget_failed_builds(service)
        assert "unexpected error" not in self.log

    def _forget_failed_builds(self, service):
        compute = self.cloud.services.computes[service]
        if compute.manager.rt.stats[NODES[service]].get("failed_builds"):
            compute.manager.rt.build_succeeded(NODES[service])
            self.report_resources(service)

    def report_resources(self, service):
        """A compute service's periodic task, which also tells the scheduler of failed builds."""
        manager = self.cloud.services.computes[service].manager
        manager.update_available_resource(nova.context.get_admin_context())

"""Drives blazar-manager as its API and its timers do. Times are minutes."""

import collections
import contextlib
import copy
import datetime
import importlib.metadata
import sqlite3
import threading
import types
from unittest import mock

import pytest
import sqlalchemy as sa
from blazar import context
from blazar.config import CONF
from blazar.db import api as db_api
from blazar.db.sqlalchemy import facade_wrapper, models
from blazar.enforcement.filters.external_service_filter import ExternalServiceFilter
from blazar.manager.exceptions import NotEnoughHostsAvailable
from blazar.manager.service import ManagerService
from blazar.monitor.base import BaseMonitor
from blazar.notification import notifier
from blazar.plugins.instances.instance_plugin import VirtualInstancePlugin
from blazar.plugins.oshosts.host_plugin import PhysicalHostMonitorPlugin, PhysicalHostPlugin
from oslo_config import cfg
from oslo_utils import timeutils

from cdbp_nova import conf
from tests.fake_cloud import FakeCloud
from tests.fake_cloud.keystone import trust_of
from tests.fake_cloud.nova import node_of
from tests.fake_cloud.placement import slot_class

NETWORK = "public"
ORIGIN = datetime.datetime(2040, 1, 1)  # noqa: DTZ001 - Blazar's dates have no zone
PLUGINS = {
    "cdbp": "cdbp.physical.host.plugin,cdbp.virtual.instance.plugin,cdbp.flavor.instance.plugin",
    "stock hosts": "physical.host.plugin,cdbp.virtual.instance.plugin,cdbp.flavor.instance.plugin",
    "stock": "physical.host.plugin,virtual.instance.plugin,flavor.instance.plugin",
}


def date(minute):
    return f"{ORIGIN + datetime.timedelta(minutes=minute):%Y-%m-%d %H:%M}"


def minute(text):
    return (datetime.datetime.fromisoformat(text) - ORIGIN) // datetime.timedelta(minutes=1)


def vms(vcpus, amount=1, **more):
    size = {"vcpus": vcpus, "memory_mb": 1024, "disk_gb": 1, "amount": amount}
    rest = {"resource_type": "virtual:instance", "affinity": None, "resource_properties": ""}
    return size | rest | more


def flavored(flavor_id, amount=1, affinity=None):
    values = {"flavor_id": flavor_id, "amount": amount, "affinity": affinity}
    return {"resource_type": "flavor:instance", **values}


def whole_host(**more):
    properties = {"hypervisor_properties": "", "resource_properties": ""}
    return {"resource_type": "physical:host", "min": 1, "max": 1, **properties, **more}


def addresses(amount=1, **more):
    return {"resource_type": "virtual:floatingip", "network_id": NETWORK, "amount": amount, **more}


def prepare(folder):
    """Configure Blazar as Kolla does, with no region of its own, and make its database."""
    url = f"sqlite:///{folder}/blazar.sqlite"
    (folder / "blazar.conf").write_text(
        "[DEFAULT]\ntransport_url = fake:/\nos_auth_prefix = identity\n"
        "os_admin_project_name = service\n"
        "[keystone_authtoken]\nregion_name = RegionOne\n"
        "[manager]\nminutes_before_end_lease = 0\n"
        f"[database]\nconnection = {url}\nsqlite_synchronous = false\n"
        f"[cdbp_blazar]\nlock_url = file://{folder}/locks\nrepack_time_limit = 60\n"
    )
    CONF(["--config-file", str(folder / "blazar.conf")])
    for module in ("blazar", "database", "nova"):
        importlib.import_module(f"{conf.__name__}.{module}").register_opts(CONF)
    notifier.init()
    models.Lease.metadata.create_all(sa.create_engine(url))
    # Blazar leaves a reading of floating IPs open, which would otherwise block all writers.
    with contextlib.closing(sqlite3.connect(folder / "blazar.sqlite")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        for table in models.Lease.metadata.sorted_tables:
            for key in (each.parent.name for each in table.foreign_keys):  # As MariaDB does.
                database.execute(f"CREATE INDEX {table.name}_{key} ON {table.name} ({key})")
    # oslo.db would open the file anew for each transaction, which takes half of these tests' time.
    with mock.patch.object(cfg, "CONF", CONF):
        pooled = engine()
    pooled.pool = sa.QueuePool(pooled.pool._creator, max_overflow=-1, dialect=pooled.dialect)
    sa.event.listen(pooled.pool, "connect", _without_waiting_for_the_disk)
    writers = facade_wrapper._get_facade()
    facade = types.SimpleNamespace(reader=writers.reader, writer=_OneAtATime(writers.writer))
    facade_wrapper._engine_facade = facade


def engine():
    return facade_wrapper._get_facade().writer.get_engine()


def _without_waiting_for_the_disk(connection, _):
    connection.isolation_level = None  # oslo.db begins each transaction itself.
    connection.execute("PRAGMA synchronous = OFF")


class _OneAtATime:
    """SQLite refuses a write after a read if another has come between. MariaDB would wait."""

    def __init__(self, writer):
        self._writer, self._turn, self.get_engine = writer, threading.RLock(), writer.get_engine

    @contextlib.contextmanager
    def using(self, context):
        with self._turn, self._writer.using(context) as session:
            yield session


@contextlib.contextmanager
def running(run_timers=None):
    """Nothing here knows our internals, so that a benchmark can run another release in it."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(cfg, "CONF", CONF))
        # Each new session would search the whole stack for its caller's name.
        stack.enter_context(mock.patch("keystoneauth1.session._determine_user_agent", str))
        # Blazar would wait ten minutes for servers that cannot be deleted.
        for plugin in (VirtualInstancePlugin, PhysicalHostPlugin):
            once = plugin._check_server_deletion.__wrapped__
            stack.enter_context(mock.patch.object(plugin, "_check_server_deletion", once))
        stack.callback(timeutils.clear_time_override)
        stack.callback(CONF.clear_override, "os_region_name")
        yield Site(stack, run_timers)


class Site:
    """Hosts go by their services' names. Requests are the project ``tenant``'s by default."""

    def __init__(self, stack, run_timers):
        self._stack, self._run_timers = stack, run_timers
        self.project, self.roles = "tenant", ["member", "reader"]
        self.empty()
        self.use_plugins("cdbp")

    def empty(self):
        self.cloud = FakeCloud()
        self.nova, self.placement, self.names = self.cloud.nova, self.cloud.placement, {}
        self._stack.enter_context(self.cloud.transport)
        self.minute = 0
        timeutils.set_time_override(ORIGIN)
        with facade_wrapper.session_for_write() as session:
            for table in reversed(models.Lease.metadata.sorted_tables):
                session.execute(table.delete())
            for name in sa.inspect(session.connection()).get_table_names():
                if name.startswith("cdbp_"):
                    session.execute(sa.text(f"DROP TABLE {name}"))

    def set(self, group, **options):
        for name, value in options.items():
            CONF.set_override(name, value, group)
            self._stack.callback(CONF.clear_override, name, group)

    def use_plugins(self, plugins):
        """Starts a new manager, which then serves the requests."""
        self.set("manager", plugins=f"{PLUGINS[plugins]},virtual.floatingip.plugin")
        PhysicalHostMonitorPlugin._instance = None
        self.manager = ManagerService()
        return self.manager

    def use_enforcement_service(self, monkeypatch):
        """Returns what it hears: each route, with the hosts that a lease had and is to have."""
        heard = []

        def hosts(lease):
            held = lease and (h for each in lease["reservations"] for h in each["allocations"])
            return held and sorted(host["service_name"] for host in held)

        def post(_, url, body):
            heard.append(
                (url.rpartition("/")[2], hosts(body.get("current_lease")), hosts(body["lease"]))
            )

        monkeypatch.setattr(ExternalServiceFilter, "_post", post)
        self.set("enforcement", enabled_filters=["ExternalServiceFilter"])
        CONF.register_opts(ExternalServiceFilter.enforcement_opts, "enforcement")
        self.set("enforcement", external_service_base_endpoint="http://127.0.0.1/")
        self.use_plugins("cdbp")
        return heard

    @contextlib.contextmanager
    def acting_as(self, project):
        before = self.project, self.roles
        self.project, self.roles = project, ["member", "reader", *["admin"] * (project == "admin")]
        try:
            yield
        finally:
            self.project, self.roles = before

    def add_host(self, name, vcpus, traits=(), inventory=(), cell="cell1", **properties):
        """``inventory`` overrides fields of the VCPU inventory; ``None`` leaves all out."""
        key, node = self.nova.add_host(name, traits, cell), node_of(name)
        self.names[key] = name
        columns = {"vcpus": vcpus, "memory_mb": 65536, "local_gb": 100}
        names = {"id": key, "hypervisor_hostname": node, "service_name": name}
        rest = dict.fromkeys(("cpu_info", "hypervisor_type", "availability_zone"), "")
        rest |= {"hypervisor_version": 1, "trust_id": trust_of("admin")}
        db_api.host_create(columns | names | rest)
        for property_name, value in properties.items():
            row = {"computehost_id": key, "property_name": property_name}
            db_api.host_extra_capability_create(row | {"capability_value": value})
            db_api.resource_property_update("physical:host", property_name, {"private": False})
        totals = zip(("VCPU", "MEMORY_MB", "DISK_GB"), columns.values(), strict=True)
        for resource_class, total in totals if inventory is not None else ():
            row = {"total": total, "max_unit": total, "min_unit": 1, "step_size": 1, "reserved": 0}
            row |= {"allocation_ratio": 1} | (dict(inventory) if resource_class == "VCPU" else {})
            self.placement.set_inventory(node, resource_class, **row)
            row |= {"computehost_id": key, "resource_class": resource_class}
            db_api.host_resource_inventory_create(row)
        for provider in (node, f"blazar_{node}") if inventory is None else ():
            self.placement.remove_provider(provider)

    def add_inventory(self, host, resource_class, total):
        self.placement.set_inventory(node_of(host), resource_class, total=total, max_unit=total)

    def add_hosts(self, **vcpus):
        for name, count in vcpus.items():
            self.add_host(name, count)

    def ids(self, names):
        return tuple(self.nova.hosts[name]["id"] for name in names)

    def add_addresses(self, *addresses):
        for address in addresses:
            row = {"id": address, "floating_ip_address": address, "subnet_id": "subnet"}
            db_api.floatingip_create(row | {"floating_network_id": NETWORK})

    def call(self, method, **arguments):
        who = {
            "user_id": "user",
            "project_id": self.project,
            "auth_token": self.project,
            "roles": self.roles,
        }
        with context.BlazarContext(self.cloud.keystone.catalog(), **who):
            return getattr(self.manager, method)(**copy.deepcopy(arguments))

    def book(self, *reservations, start=10, end=20, name="lease", **more):
        values = {"name": name, "user_id": "user", "trust_id": trust_of(self.project), **more}
        values |= {"start_date": date(start), "end_date": date(end)}
        return self.call("create_lease", lease_values=values | {"reservations": [*reservations]})

    def enqueue(self, *reservations, start=10, end=20, latest=None, name="entry", **more):
        values = {"name": name, "user_id": "user", "trust_id": trust_of(self.project), **more}
        values |= {"start_date": date(start), "end_date": date(end)}
        values |= {"latest_start": None if latest is None else date(latest)}
        return self.call("create_queue_entry", values={"reservations": [*reservations]} | values)

    def entry(self, entry):
        return self.call("get_queue_entry", entry_id=entry["id"])

    def state(self, entry):
        """Its status and its start."""
        now = self.entry(entry)
        return now["status"], now["start_date"] and minute(now["start_date"])

    def lease_of(self, entry):
        return db_api.lease_get(self.entry(entry)["lease_id"])

    def book_on(self, hosts, reservation, **period):
        """A lease whose allocations are then set by hand, to lay out a story."""
        lease = self.book(reservation, **period)
        rows = db_api.host_allocation_get_all_by_values(reservation_id=only(lease))
        for row, host in zip(rows, self.ids(hosts), strict=True):
            db_api.host_allocation_update(row["id"], {"compute_host_id": host})
        return lease

    def update(self, lease, *reservations, start=None, end=None, **values):
        period = {"start_date": start, "end_date": end}
        values |= {name: date(minute) for name, minute in period.items() if minute is not None}
        values |= {"reservations": list(reservations)} if reservations else {}
        return self.call("update_lease", lease_id=lease["id"], values=values)

    def delete(self, lease):
        self.call("delete_lease", lease_id=lease["id"])

    def delete_host(self, name):
        self.call("physical:host:delete_computehost", host_id=self.ids([name])[0])

    def update_host(self, name, **capabilities):
        (key,) = self.ids([name])
        return self.call("physical:host:update_computehost", host_id=key, values=capabilities)

    def advance_to(self, minute, events=True):
        self.minute = minute
        timeutils.set_time_override(ORIGIN + datetime.timedelta(minutes=minute, seconds=1))
        if events:
            self.manager._process_events()

    def fail(self, *names):
        self.nova.down.update(names)
        self.monitor("poll")

    def revive(self, *names):
        self.nova.down.difference_update(names)
        self.monitor("poll")

    def monitor(self, task):
        """Run one of the monitor's timers: ``poll`` or ``heal``."""
        plugin = self.manager.plugins["physical:host"].monitor
        BaseMonitor([]).call_monitor_plugin(getattr(plugin, task))

    def recover(self):
        """Run our own timers."""
        self._run_timers(self.manager)

    def availability(self, reservation, duration, **window):
        query = reservation | {"duration": duration} | {k: date(m) for k, m in window.items()}
        return self.call("get_availability", query={k: str(v) for k, v in query.items()})

    def boot(self, lease, host=None):
        """A VM that Nova schedules for the lease's only reservation. Returns its id."""
        key, project = only(lease), lease["project_id"]
        if "min" in lease["reservations"][0]:
            server = self.nova.boot(self.nova.add_flavor(1), project, hint=key, only=host)
        else:
            server = self.nova.boot(key, project, only=host)
        assert self.nova.servers[server]["status"] == "ACTIVE"
        return server

    def force(self, host, vcpus=1, project="other", **specs):
        """A VM without a lease. Returns its id."""
        return self.nova.put(host, self.nova.add_flavor(vcpus, **specs), project)

    def flags(self, lease):
        lease = self.read(lease)
        names = ("degraded", "missing_resources", "resources_changed")
        return {name for row in (lease, *lease["reservations"]) for name in names if row.get(name)}

    def read(self, lease):
        return db_api.lease_get(lease["id"])

    def status(self, lease):
        return self.read(lease)["status"]

    def hosts(self, lease):
        """By host, the slots of all the lease's reservations."""
        return collections.Counter(
            self.names[row["compute_host_id"]]
            for reservation in lease["reservations"]
            for row in db_api.host_allocation_get_all_by_values(reservation_id=reservation["id"])
        )

    def slots(self, reservation_id):
        """By host, the inventory that Placement has for a reservation."""
        name = slot_class(reservation_id)
        return {
            provider.split(".")[1]: state["inventories"][name]["total"]
            for provider, state in self.placement.providers.items()
            if name in state["inventories"]
        }

    def aggregates(self):
        return {a["name"]: sorted(a["hosts"]) for a in self.nova.aggregates.by_id.values()}

    def addresses(self, lease):
        return sorted(
            row["floatingip_id"]
            for reservation in lease["reservations"]
            for row in db_api.fip_allocation_get_all_by_values(reservation_id=reservation["id"])
        )

    @contextlib.contextmanager
    def refusal(self, error):
        """The block must raise the error and change nothing."""
        before, limit = self.everything(), CONF.cdbp_blazar.repack_time_limit
        if error is NotEnoughHostsAvailable:
            # Where the solver cannot prove that there is no room, it searches to its limit.
            self.set("cdbp_blazar", repack_time_limit=min(limit, 0.5))
        with pytest.raises(error) as raised:
            yield raised
        self.set("cdbp_blazar", repack_time_limit=limit)
        assert self.everything() == before

    def everything(self):
        """All that a refusal must leave as it was."""
        leases = db_api.lease_list()
        hosts = {lease["id"]: (self.hosts(lease), self.addresses(lease)) for lease in leases}
        return _timeless(leases), hosts, self.outside_blazar()

    def outside_blazar(self):
        """All that reservations may have in other services."""
        providers = self.placement.providers.items()
        return copy.deepcopy(
            {
                "aggregates": self.aggregates(),
                "flavors": {k: f for k, f in self.nova.flavors.items() if k != f["name"]},
                "groups": self.nova.groups,
                "classes": self.placement.classes,
                "inventories": {name: each["inventories"] for name, each in providers},
                "addresses": self.cloud.neutron.addresses,
            }
        )


def id_of(lease, **columns):
    return next(r["id"] for r in lease["reservations"] if columns.items() <= r.items())


def only(lease):
    """The id of a lease's only reservation."""
    (reservation,) = lease["reservations"]
    return reservation["id"]


def _timeless(value):
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return {item["id"]: _timeless(item) for item in value}
    if isinstance(value, dict):
        return {key: _timeless(item) for key, item in value.items() if key != "updated_at"}
    return value

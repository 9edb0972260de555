"""Nova's own test fixtures, tuned to run a whole cloud quickly."""

import gc
import logging
import sys
import warnings
from pathlib import Path
from unittest import mock

import fixtures
import futurist
import jsonschema
import sqlalchemy
from nova import test
from nova.tests import fixtures as nova_fixtures
from nova.tests.functional import fixtures as functional_fixtures
from oslo_db.sqlalchemy import engines
from oslo_utils import timeutils

from tools.harness.bus import Bus

TEN_YEARS = 10 * 365 * 24 * 3600


class Services(test.TestCase):
    """Databases, Placement, the API and the conductor. A test case is how Nova packages them."""

    __test__ = False
    REQUIRES_LOCKING = True

    def runTest(self):  # noqa: N802
        """Never run, but unittest wants one."""

    def setUp(self):
        with _pooled_sqlite():
            super().setUp()
            self.placement = self.useFixture(functional_fixtures.PlacementFixture()).api
        self.addCleanup(timeutils.clear_time_override)
        self._undo_what_only_novas_own_tests_need()
        self.flags(
            my_ip="127.0.0.1",
            report_interval=0,
            service_down_time=TEN_YEARS,
            initial_cpu_allocation_ratio=1.0,
            initial_ram_allocation_ratio=1.0,
            initial_disk_allocation_ratio=1.0,
            reserved_host_memory_mb=0,
        )
        self.flags(api_paste_config=str(Path(sys.prefix, "etc/nova/api-paste.ini")), group="wsgi")
        self.flags(device_spec=['{"vendor_id": "*"}'], report_in_placement=True, group="pci")
        self.flags(response_validation="ignore", group="api")
        self.flags(notification_format="unversioned", group="notifications")
        self.flags(driver=["noop"], group="oslo_messaging_notifications")
        self.flags(driver="nova.quota.NoopQuotaDriver", group="quota")

        self.bus = self.useFixture(Bus())
        policy = self.useFixture(nova_fixtures.RealPolicyFixture())
        # Jobs from cluster logs have no disk.
        policy.set_rules({"os_compute_api:servers:create:zero_disk_flavor": "@"}, overwrite=False)
        self.neutron = self.useFixture(nova_fixtures.NeutronFixture(self))
        self.glance = self.useFixture(nova_fixtures.GlanceFixture(self))
        self.cinder = self.useFixture(nova_fixtures.CinderFixture(self))
        self.useFixture(nova_fixtures.AllServicesCurrent())
        self.api_fixture = self.useFixture(nova_fixtures.OSAPIFixture(api_version="v2.1"))
        self.flags(debug=False)
        self.start_service("conductor")
        # Each full collection would walk all that Nova has imported.
        gc.freeze()

    def _undo_what_only_novas_own_tests_need(self):
        # They format every debug message, turn warnings into errors, and make idle threads spin.
        logging.getLogger().setLevel(logging.INFO)
        logging.getLogger("nova.thread_pool_factory").setLevel(logging.WARNING)
        warnings.simplefilter("ignore")
        self.useFixture(fixtures.MockPatchObject(futurist._thread.ThreadWorker, "MAX_IDLE_FOR", 1))
        # Placement checks its own JSON schemas again on every request.
        newest = jsonschema.Draft202012Validator
        self.useFixture(fixtures.MockPatchObject(newest, "check_schema", lambda schema: None))


def _pooled_sqlite():
    """oslo.db opens a SQLite file anew for each transaction, and SQLite then parses its schema."""
    original = engines._init_connection_args

    def pooled(url, engine_args, options):
        original(url, engine_args, options)
        if engine_args.get("poolclass") is sqlalchemy.NullPool:
            engine_args.update(poolclass=sqlalchemy.QueuePool, max_overflow=-1)
            engine_args["connect_args"]["check_same_thread"] = False

    return mock.patch.object(engines, "_init_connection_args", pooled)

"""Blazar's real manager and database layer in this process, on SQLite."""

import importlib
from unittest import mock

import pytest
from oslo_config import cfg

# Blazar and Nova register clashing options, and other tests load Nova into this process. So
# Blazar's modules bind a configuration of their own, and the libraries the usual one.
for library in ("oslo_db.api", "oslo_log.log", "oslo_messaging", "oslo_policy.policy"):
    importlib.import_module(library)
pytest.register_assert_rewrite("tests.unit.blazar.site", "tests.unit.blazar.history")
with mock.patch.object(cfg, "CONF", cfg.ConfigOpts()):
    importlib.import_module("blazar.config")
    for module in ("api", "flavor_instance", "physical_host", "virtual_instance"):
        importlib.import_module(f"cdbp_nova.blazar.{module}")
    importlib.import_module("blazar.plugins.floatingips.floatingip_plugin")
    from tests.unit.blazar import site


@pytest.fixture(scope="session")
def blazar_folder(tmp_path_factory):
    site.prepare(folder := tmp_path_factory.mktemp("blazar"))
    return folder


@pytest.fixture
def blazar(blazar_folder):
    """A manager with our plugins and no hosts yet, on a clock that stands at minute 0."""
    from tests.unit.blazar import background

    with background.running_site() as running:
        yield running


@pytest.fixture
def queue(blazar):
    """The same with our tables, and one host of 8 vCPUs."""
    from tests.unit.blazar import background

    background.make_tables()
    blazar.add_hosts(a=8)
    return blazar


@pytest.fixture
def fragmented(blazar):
    """Two hosts of 8 vCPUs, and a lease of 4 on each from minute 10 to 20."""
    blazar.add_hosts(a=8, b=8)
    return blazar.book_on("a", site.vms(4)), blazar.book_on("b", site.vms(4))


@pytest.fixture
def notified(monkeypatch):
    """The type and the payload of each notification."""
    sent = []
    sending = "blazar.notification.notifier.Notifier._notify"
    monkeypatch.setattr(sending, lambda *arguments: sent.append(arguments[-2:]))
    return sent

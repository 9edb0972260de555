"""Our tables, routes and limits, and the names of projects."""

import contextlib
import sqlite3

import pytest

from cdbp_nova import conf
from cdbp_nova.blazar.schema import BlazarDatabase
from cdbp_nova.cmd import check_database
from cdbp_nova.planner.checks import blazar_conf, keystone, services
from cdbp_nova.planner.checks.deployment import Deployment
from tests.unit.planner.test_checks import check
from tests.unit.sources.cloud.server import api  # noqa: F401

OURS = "[manager]\nplugins = cdbp.virtual.instance.plugin\n"
PHYSICS = "0123456789abcdef" * 2


@pytest.fixture
def cloud(api):  # noqa: F811
    api.lists["/identity/projects"] = [{"id": PHYSICS, "name": "physics"}]
    return api


@pytest.fixture
def blazars_file(site):
    def write(revision, more=""):
        with contextlib.closing(sqlite3.connect(path := site.folder / "blazar.sqlite")) as database:
            database.execute("CREATE TABLE computehost_allocations (id)")
        if revision:
            with contextlib.closing(BlazarDatabase(f"sqlite:///{path}")) as database:
                database.upgrade(revision)
        site.config.write_text(f"{OURS}[database]\nconnection = sqlite:///{path}\n{more}")
        return site.config

    return write


def found(function, *paths):
    return [(int(code), text) for code, text in function(Deployment(conf.load(paths)))]


def assert_says(findings, code, words):
    assert [(each, words in text) for each, text in findings] == [(code, True)] * bool(code)


@pytest.mark.parametrize(
    ("revision", "option", "code", "words"),
    [
        (None, "", 1, "tables are missing"),
        (None, "reclaim_after = 60", 2, "reclaim_after is set"),
        ("0001", "reclaim_after = 60", 1, "old revision 0001"),
        ("head", "reclaim_after = 60", 0, ""),
    ],
)
def test_missing_or_old_tables_are_named(site, blazars_file, revision, option, code, words):
    path = blazars_file(revision, f"[cdbp_blazar]\n{option}\n")
    (nova := site.folder / "nova.conf").write_text("[cdbp]\n[database]\nconnection = nova://\n")
    assert_says(found(check_database.blazars_database, path, nova), code, words)
    assert ("db sync --blazar" in check(site)[1].get("Blazar's database", "")) == bool(code)


@pytest.mark.parametrize(
    ("nodes", "mask", "lock", "code", "words"),
    [
        (3, "", "redis://", 0, ""),
        (3, "1", "redis://", 0, ""),
        (3, "0", "redis://", 2, "mysql_wsrep_sync_wait = 1 in [database]"),
        (3, "1", "", 1, "lock_url"),
        (3, "1", "mysql://", 1, "lock_url"),
        (1, "0", "", 0, ""),
    ],
)
def test_what_lets_galera_sell_twice_is_named(
    blazars_file, monkeypatch, nodes, mask, lock, code, words
):
    monkeypatch.setattr(check_database, "_galera_nodes", lambda _: nodes)
    path = blazars_file("head", f"mysql_wsrep_sync_wait = {mask}\n[cdbp_blazar]\nlock_url = {lock}")
    assert_says(found(check_database.blazars_database, path), code, words)


@pytest.mark.parametrize(
    ("project", "asks_keystone", "code", "words"),
    [
        ("physics", True, 2, f"of 'x' has the project's name 'physics', so nobody can boot there. "
         f"Write its id, {PHYSICS}"),
        ("f" * 32, True, 1, "of 'x' has 'ffff"),
        (PHYSICS, True, 0, ""),
        ("physics", False, 1, "of 'x' has 'physics'"),
        (PHYSICS, False, 0, ""),
    ],
)  # fmt: skip
def test_a_row_whose_project_is_no_id_is_named(site, cloud, project, asks_keystone, code, words):
    cloud.host("a")
    site.configure(cloud.config_text() * asks_keystone)
    site.hosts("a")
    site.leases(f"x,10,99,1,{project}", "y,10,99,1,", header="id,start,end,vcpus,project_id")
    findings = [each for each in found(services.sources, site.config) if "project_id of" in each[1]]
    assert_says(findings, code, words)


def test_an_exempt_project_under_its_name_is_named(site, cloud):
    options = f"[cdbp_blazar]\nreclaim_after = 60\nreclaim_exempt_projects = physics,{PHYSICS}\n"
    site.config.write_text(OURS + options + cloud.config_text())
    assert_says(found(blazar_conf.reclaiming, site.config), 2, "its leases are not spared")


def test_a_limit_that_limits_nothing_is_named(site, cloud):
    good = "class:VGPU", "hours:CUSTOM_A100", "hours:hosts", "hosts"
    bad = "VGPU", "class:CUSTOM_a100", "class:GPU", "hour:VCPU", "hours:"
    cloud.lists["/identity/services"] = [{"id": "blazar"}]
    cloud.lists["/identity/registered_limits"] = [{"resource_name": each} for each in good + bad]
    site.config.write_text(cloud.config_text())
    words = "nothing: VGPU, class:CUSTOM_a100, class:GPU, hour:VCPU and hours:. Name"
    assert_says(found(keystone.limits, site.config), 1, words)
    cloud.faults["/identity/registered_limits"] = lambda: (403, {})
    assert found(keystone.limits, site.config) == []


def test_our_plugins_without_the_new_routes_are_named(site, cloud):
    site.config.write_text(cloud.config_text())
    assert found(blazar_conf.routes, site.config) == []
    types = {"resource_types": ["virtual:instance"]}
    cloud.faults["/reservation/availability/types"] = lambda: (200, types)
    assert_says(found(blazar_conf.routes, site.config), 1, "/v1/usage")
    cloud.lists["/reservation/usage/history"] = []
    assert found(blazar_conf.routes, site.config) == []

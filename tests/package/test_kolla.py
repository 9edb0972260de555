"""Kolla and Kolla-Ansible render the files of etc/kolla. ``KOLLA`` picks their major version."""

import importlib.metadata
import json
import os
import runpy
from pathlib import Path

import pytest
import yaml
from oslo_config import cfg

from cdbp_nova import conf
from cdbp_nova.planner.checks import rules
from cdbp_nova.planner.checks.deployment import Deployment
from tests.package.commands import ROOT, environment, run

KOLLA = ROOT / "etc/kolla"
CA = "/etc/ssl/certs/ca-certificates.crt"
FIND_KOLLA = "import kolla; print(kolla.__path__[0])"


@pytest.fixture(scope="module")
def tools(tmp_path_factory):
    version = os.environ.get("KOLLA", "20")
    packages = (f"kolla=={version}.*", f"kolla-ansible=={version}.*", "docker", "setuptools")
    return environment(tmp_path_factory.mktemp("kolla"), *packages)


def test_each_image_installs_what_it_needs(tools, tmp_path):
    run(
        *(tools / "bin/kolla-build", "--template-only", "--work-dir", tmp_path),
        *("--config-file", KOLLA / "kolla-build.conf"),
        *("--template-override", KOLLA / "template-overrides.j2"),
        *("^nova-scheduler$", "^blazar-"),
        env=os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/none"},  # Rendering needs no engine.
    )
    dockerfiles = {path.parent.name: path.read_text() for path in tmp_path.rglob("Dockerfile")}
    ours = {name: text for name, text in dockerfiles.items() if "/additions/*" in text}
    assert ours.keys() == {"nova-scheduler", "blazar-base"}
    assert "--no-deps /additions/*" in ours["nova-scheduler"].partition("\nUSER ")[0]
    assert "upper-constraints.txt /additions/*" in ours["blazar-base"].partition("\nUSER ")[0]
    assert all(f"[{name}-additions-" in (KOLLA / "kolla-build.conf").read_text() for name in ours)
    for name in ("blazar-api", "blazar-manager"):
        assert "blazar-base:" in dockerfiles[name].splitlines()[0]


@pytest.fixture(scope="module")
def rendered(tools, tmp_path_factory):
    """What the roles' own tasks write for each container, on one machine."""
    folder, share = tmp_path_factory.mktemp("rendered"), tools / "share/kolla-ansible"
    passwords = yaml.safe_load((share / "etc_examples/kolla/passwords.yml").read_text())
    variables = {name: value or f"secret-{name}" for name, value in passwords.items()} | {
        "kolla_internal_vip_address": "127.0.0.1",
        "api_interface_address": "127.0.0.1",
        "network_interface": "lo",
        "openstack_service_workers": 1,
        "kolla_same_external_internal_vip": True,  # Working it out needs Ansible's collections.
        "enable_blazar": True,
        "enable_etcd": True,
        "kolla_enable_tls_internal": True,
        "openstack_cacert": CA,
        "kolla_action": "config",
        "node_config": str(KOLLA),
        "node_config_directory": str(folder),
        "config_owner_user": str(os.getuid()),
        "config_owner_group": str(os.getgid()),
        "ansible_become": False,
        "ansible_python_interpreter": str(tools / "bin/python"),
    }
    tasks = [
        {"include_role": {"name": name, "tasks_from": "config"}} for name in ("nova", "blazar")
    ]
    playbook = share / "ansible/cdbp.yml"
    playbook.write_text(
        json.dumps([{"hosts": "localhost", "gather_subset": "network", "tasks": tasks}])
    )
    (folder / "variables.json").write_text(json.dumps(variables))
    run(
        *(tools / "bin/ansible-playbook", "-i", share / "ansible/inventory/all-in-one", playbook),
        *("-e", f"@{folder}/variables.json"),
        env=os.environ | {"ANSIBLE_HOME": str(folder / "ansible"), "ANSIBLE_PIPELINING": "1"},
    )
    return folder


def options(path):
    sections = {}
    cfg.ConfigParser(str(path), sections).parse()
    return sections


def test_the_scheduler_keeps_kollas_filters_and_gains_ours(rendered):
    before = options(rendered / "nova-api/nova.conf")
    after = options(path := rendered / "nova-scheduler/nova.conf")
    stock, ours = before["filter_scheduler"], after["filter_scheduler"]
    assert ours["enabled_filters"] == [stock["enabled_filters"][0] + ",CDBPFilter"]
    assert ours["available_filters"][:-1] == stock["available_filters"]
    assert "cdbp" not in before
    server = after["api_database"]["connection"][0].partition("?")[0].rpartition("/")[0]
    assert conf.load([path]).cdbp_database.connection == f"{server}/cdbp?ssl_ca={CA}"


@pytest.mark.parametrize("container", ["blazar-api", "blazar-manager"])
def test_blazar_gets_our_plugins_and_a_shared_lock(rendered, container):
    found = options(path := rendered / container / "blazar.conf")
    ours = importlib.metadata.distribution("cdbp-nova").entry_points
    assert set(found["manager"]["plugins"][0].split(",")) == {
        each.name for each in ours.select(group="blazar.resource.plugins")
    }
    loaded = conf.load([path])
    assert (
        loaded.cdbp_blazar.lock_url == f"etcd3+https://127.0.0.1:2379?api_version=v3&ca_cert={CA}"
    )
    assert loaded.cdbp_database.connection.endswith(f"/cdbp?ssl_ca={CA}")
    assert found["database"]["mysql_wsrep_sync_wait"] == ["1"]


def test_the_three_files_agree_on_novas_rules(rendered):
    files = rendered / "nova-scheduler/nova.conf", rendered / "blazar-manager/blazar.conf"
    deployment = Deployment(conf.load([*files, KOLLA / "cdbp-planner/cdbp.conf"]))
    deployment.plan = None
    assert len(deployment.files_by_process) == 3
    assert list(rules.same_settings(deployment)) == []


def test_the_planners_container_has_a_valid_configuration(tools):
    package = Path(run(tools / "bin/python", "-c", FIND_KOLLA).strip())
    [script] = [
        *package.glob("docker/base/set_configs.py"),
        *tools.glob("share/*/docker/base/set_configs.py"),
    ]
    validate = runpy.run_path(str(script))["validate_config"]
    validate(json.loads((KOLLA / "cdbp-planner/config.json").read_text()))
    assert conf.load([KOLLA / "cdbp-planner/cdbp.conf"]).planner.lease_source == "blazar"

"""The lab's services on the files that the DevStack plugin wrote."""

import pytest

from tests.devstack.devstack import DevStack, needs_devstack
from tools.lab import settings
from tools.lab.client import instances

pytestmark = needs_devstack
USER = "cdbp_devstack"
STORE = "mariadb-store"


@pytest.fixture
def devstack(lab, tmp_path):
    """Keystone and MariaDB are the lab's. Nova and Blazar start out without this package."""
    devstack = DevStack(tmp_path, recorded=("systemctl",))
    devstack.enable_blazar()
    devstack.nova_conf.write_text(lab.config_file("nova").read_text())
    devstack.blazar_conf.write_text(lab.config_file("blazar").read_text())
    secret, port = settings.password("devstack"), settings.DATABASE_PORTS[STORE]
    lab.sql(f"GRANT ALL ON {USER}.* TO {USER} IDENTIFIED BY %s", secret, server=STORE)
    devstack.add_program("mysql", f'exec mariadb --no-defaults --port={port} "$@"')
    devstack.add_program("openstack", 'PATH=${PATH#*:} exec openstack "$@"')
    clouds = (lab.folder / "etc" / "clouds.yaml").read_text()
    (tmp_path / "clouds.yaml").write_text(clouds.replace(" admin:", " devstack-system-admin:"))
    devstack.settings |= {
        "OS_CLIENT_CONFIG_FILE": tmp_path / "clouds.yaml",
        "TEST_KEYSTONE_URI": settings.URLS["keystone"].removesuffix("/v3"),
        "CDBP_SERVICE_USER": USER,
        "CDBP_DATABASE": USER,
        "DATABASE_USER": USER,
        "DATABASE_PASSWORD": secret,
        "BASE_SQL_CONN": f"mysql+pymysql://{USER}:{secret}@127.0.0.1:{port}",
    }
    return devstack


def test_a_lease_boots_as_planned_on_the_files_that_the_plugin_wrote(lab, devstack):
    devstack.run("stack post-config")
    lab.write_config("nova-scheduler", devstack.nova_conf.read_text())
    lab.write_config("blazar-manager", devstack.blazar_conf.read_text())
    lab.write_config("planner", devstack.cdbp_conf.read_text())

    lease = lab.tenant.create_lease(instances(2, 1024, 1))
    reservation = lab.tenant.wait_for_lease(lease["id"])["reservations"][0]["id"]
    planned = lab.plan_once()
    assert planned.returncode == 0, planned.stderr
    server = lab.tenant.boot(reservation)

    assert lab.allocations() == {reservation: {lab.host_of(server["id"]): 1}}
    claims = lab.sql(f"SELECT instance_uuid FROM {USER}.claims", server=STORE)
    assert claims == [{"instance_uuid": server["id"]}]
    assert "cdbp.virtual.instance.plugin" in devstack.blazar_conf.read_text()
    for config in ("nova-scheduler", "blazar-manager", "planner"):
        checked = lab.cdbp("check", config=config)
        assert checked.returncode == 0, checked.stdout

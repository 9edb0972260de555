"""Every command of the operator's and the tenant's page, as written.

The shell has ``/etc`` and ``/opt`` of its own. ``systemctl`` stands for the lab's services, and pip
only resolves what it would install, since the lab has no network.
"""

import configparser
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.lab.leases import only
from tests.manual.pages import ROOT, SWITCH, TENANT, blocks, examples, shows
from tools.lab import settings
from tools.lab.client import ApiError, flavor_instances, in_minutes, instances
from tools.lab.waiting import wait_for

SYSTEMCTL = f"""#!/bin/sh -e
action=restart; [ "$1" != disable ] || action=stop
for word; do case $word in
    nova-scheduler) cp /etc/nova/nova.conf "$LAB_ETC/$word.conf";;
    blazar-manager) cp /etc/blazar/blazar.conf "$LAB_ETC/$word.conf";;
    blazar-api) cp /etc/blazar/blazar.conf "$LAB_ETC/blazar.conf";;
    cdbp-planner) cp /etc/cdbp/cdbp.conf "$LAB_ETC/planner.conf"; word=planner-1;;
    *) continue;;
esac; services="$services $word"; done
exec {sys.executable} -P -m tools.lab $action $services
"""
# Python may be installed under /opt, so what is there stays in sight.
MOUNTS = """for each in /opt/*/; do
    if [ -d "$each" ] && [ "$each" != /opt/cdbp/ ]; then
        mkdir -p "..$each"; mount --rbind "$each" "..$each"
    fi
done; mount --rbind ../opt /opt; mount --bind ../etc /etc"""
OFFLINE_PIP = {
    "PIP_DRY_RUN": "1",
    "PIP_QUIET": "1",
    "PIP_NO_INDEX": "1",
    "PIP_NO_BUILD_ISOLATION": "0",
}
LOOKS = re.compile(r"(cdbp|openstack) (\w+ )*(show|list|usage|check|report)\b")
"""These change nothing, so a reader repeats them until the cloud has caught up."""


class Reader:
    """Follows a page in a copy of the checkout."""

    def __init__(self, lab, folder, user):
        self.folder, self.files, self.site = folder, {}, {}
        ignored = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "doc", "tests")
        shutil.copytree(ROOT, folder / "clone", ignore=ignored)
        (folder / "clone/upper-constraints.txt").touch()
        subprocess.run(["cp", "-a", "/etc", folder], check=True)
        (folder / "bin").mkdir()
        (folder / "opt").mkdir()
        (folder / "bin/systemctl").write_text(SYSTEMCTL)
        (folder / "bin/systemctl").chmod(0o755)
        (folder / "variables").touch()
        libraries = next(Path(sys.prefix).glob("lib/python*/site-packages"))
        self.environment = {
            k: v for k, v in os.environ.items() if not k.startswith(("OS_", "PIP_"))
        }
        self.environment |= OFFLINE_PIP | {
            "PATH": f"{folder}/bin:{sys.prefix}/bin:{os.environ['PATH']}",
            "PYTHONPATH": f"{ROOT}:{libraries}",
            "LAB_ETC": f"{lab.folder}/etc",
            "OS_CLIENT_CONFIG_FILE": f"{lab.folder}/etc/clouds.yaml",
            "OS_CLOUD": user,
        }

    def edit(self, path, *options):
        self.files[path] = settings.merge(self.files.get(path, {}), *options)
        (file := self.folder / path.lstrip("/")).parent.mkdir(exist_ok=True)
        file.write_text(settings.render(self.files[path]))

    def _options(self, path, text):
        """A value with a password or an address in capitals is the lab's own."""
        found = {}
        for line in filter(None, text.replace("YOUR_FILTERS", settings.FILTERS).splitlines()):
            if heading := configparser.ConfigParser.SECTCRE.fullmatch(line):
                section = heading["header"]
                continue
            name, _, value = line.partition(" = ")
            if re.search("PASSWORD|_URL", value):
                value = self.site[path][section][name]
            found.setdefault(section, {}).setdefault(name, []).append(value)
        return found

    def run(self, command, shown):
        script = f"{MOUNTS}; set -a; . ../variables; {command}\nexport -p >../variables"
        done = subprocess.run(
            ["unshare", "--mount", "bash", "-eo", "pipefail", "-c", script],
            cwd=self.folder / "clone",
            env=self.environment,
            capture_output=True,
            text=True,
        )
        print(f"$ {command}\n{done.stderr}{done.stdout}")
        return done.returncode == 0 and shows(done.stderr + done.stdout, shown)

    def follow(self, page, after=None):
        """``after`` has what others do once a command that begins so has run."""
        after = dict(after or {})
        for language, caption, text in blocks(page):
            if language == "ini":
                self.edit(caption, self._options(caption, text))
            elif caption:
                (self.folder / "clone" / caption).write_text(text)
            else:
                assert language == "console"
            for command, shown in examples(text):
                if LOOKS.match(command):
                    wait_for(lambda c=command, s=shown: self.run(c, s), command, 90)
                else:
                    assert self.run(command, shown), command
                for start in [each for each in after if command.startswith(each)]:
                    after.pop(start)()
        assert not after


@pytest.fixture
def operator(lab, tmp_path):
    """On a cloud that has never had anything of ours."""
    reader, layers = Reader(lab, tmp_path, "admin"), settings.LAYERS
    rules, plugins = (
        layers["planner"][1],
        {"manager": {"plugins": settings.BLAZAR_PLUGINS["stock"]}},
    )
    for path, name in (
        ("cdbp", "planner"),
        ("nova", "nova-scheduler"),
        ("blazar", "blazar-manager"),
    ):
        reader.site[f"/etc/{path}/{path}.conf"] = settings.merge(*layers[name])
    reader.edit("/etc/cdbp/cdbp.conf", rules)
    reader.edit("/etc/nova/nova.conf", *layers["nova"])
    reader.edit("/etc/blazar/blazar.conf", *layers["blazar"], rules, plugins)
    for table in lab.sql("SHOW TABLES FROM blazar LIKE 'cdbp%'"):
        lab.sql(f"DROP TABLE blazar.{next(iter(table.values()))}")
    api = lab.config_file("blazar").read_text()
    assert reader.run("systemctl restart nova-scheduler blazar-api", [])
    yield reader
    lab.cdbp("db", "sync", "--blazar", config="blazar")
    lab.write_config("blazar", api)


def test_an_operator_goes_from_stock_blazar_to_ours_and_back(lab, operator):
    (gpu,) = (f["id"] for f in lab.admin.nova.get("/flavors")["flavors"] if f["name"] == "g1.large")
    kept = lab.tenant.create_lease(instances(1, 1024, 1), name="thesis")
    lab.other.wait_for_lease(lab.other.create_lease(instances(1, 1024, 1), name="forgotten")["id"])
    lab.tenant.wait_for_lease(kept["id"])
    server, later = lab.tenant.boot(only(kept)), []

    def tenants_ask():
        with pytest.raises(ApiError, match="class:VGPU is 1"):
            lab.other.create_lease(flavor_instances(gpu, 2))
        lab.tenant.create_lease(flavor_instances(gpu, 2))
        with pytest.raises(ApiError, match="Not enough hosts"):
            lab.other.create_lease(flavor_instances(gpu, 1))
        body = {"name": "later", "start_date": f"{in_minutes(600):%F %R}", "duration": 60}
        body["reservations"] = [instances(1, 1024, 1)]
        later.append(lab.tenant.blazar.post("/queue", body)["entry"]["lease_id"])

    operator.follow(SWITCH, {"openstack limit create": tenants_ask})

    assert lab.tenant.server(server["id"])["status"] == "ACTIVE"
    lab.advance(in_minutes(600) - in_minutes(0), later[0])
    assert lab.tenant.boot(only(lab.tenant.wait_for_lease(later[0])))["status"] == "ACTIVE"
    with pytest.raises(ApiError, match="404"):
        lab.tenant.blazar.get("/queue")


@pytest.mark.lab(plugins="cdbp")
def test_a_tenant_goes_from_a_question_to_a_running_vm(lab, tmp_path):
    Reader(lab, tmp_path, "tenant").follow(TENANT)
    assert lab.tenant.blazar.get("/leases")["leases"] == []
    booked = lab.admin.blazar.get("/usage/history")["history"]
    assert [row["name"] for row in booked] == ["training", *["class"] * 3, "thesis"]

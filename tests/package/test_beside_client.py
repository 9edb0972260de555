"""The manual's line for the ``openstack`` client gives a command that loads."""

import re

from tests.package.commands import ROOT, UV, environment, run


def test_the_clients_commands_load_with_what_the_manual_installs(wheel, tmp_path):
    manual = (ROOT / "doc/source/install.rst").read_text()
    (others,) = re.findall(r"``openstack`` client\s+``pip install --no-deps \.(.*)``", manual)
    venv = environment(tmp_path / "venv", "python-openstackclient", "python-blazarclient")
    run(UV, "pip", "install", "--python", venv, "--no-deps", wheel, *others.split())

    for command in ("reservation availability", "reservation queue create", "reservation usage"):
        usage = run(venv / "bin/openstack", *command.split(), "--help", cwd=tmp_path)
        assert usage.startswith(f"usage: openstack {command}")

"""The samples, the systemd unit and the alert rules."""

import pathlib
import re
import shutil
import subprocess

import pytest
from oslo_config import generator

from cdbp_nova import conf

HERE = pathlib.Path(__file__).parent
ETC = HERE.parents[2] / "etc"
RULES = ETC / "prometheus" / "cdbp-alerts.yml"


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def comparable(sample):
    """Without keystoneauth's options, which change with its releases, but with ours beside them."""
    return re.sub(r"(?ms)(^\[cdbp_cloud\]$).*?(^# The region whose)", r"\1\2", sample)


@pytest.mark.parametrize("name", ["cdbp", "nova-cdbp", "blazar-cdbp"])
def test_a_sample_is_current_and_loads(name, tmp_path):
    fresh, shipped = tmp_path / "sample", ETC / "cdbp" / f"{name}.conf.sample"
    recipe = ETC / "oslo-config-generator" / f"{name}.conf"
    generator.main(["--config-file", str(recipe), "--output-file", str(fresh)])
    remedy = f"run oslo-config-generator --config-file etc/oslo-config-generator/{name}.conf"
    assert comparable(shipped.read_text()) == comparable(fresh.read_text()), remedy
    fresh.write_text(re.sub(r"^#(\w+ = (?!<None>))", r"\1", shipped.read_text(), flags=re.M))
    assert conf.load([fresh]).cdbp_database.timeout == 30


@needs("systemd-analyze")
def test_the_unit_is_hardened():
    unit = ETC / "systemd" / "cdbp-planner.service"
    command = ["systemd-analyze", "security", "--offline=true", "--threshold=20", unit]
    assert subprocess.run(command, check=True, capture_output=True).stderr == b""


@needs("promtool")
def test_each_alert_fires_when_it_should():
    subprocess.run(["promtool", "check", "rules", "--lint-fatal", RULES], check=True)
    subprocess.run(["promtool", "test", "rules", HERE / "alerts.yml"], check=True)

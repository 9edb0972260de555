"""Drives the plugin with the functions of the DevStack checkout that DEVSTACK_DIR names."""

import getpass
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
STACK = ("stack pre-install", "stack install", "stack post-config", "stack extra")

needs_devstack = pytest.mark.skipif(
    "DEVSTACK_DIR" not in os.environ, reason="DEVSTACK_DIR names no DevStack checkout"
)


class DevStack:
    """``recorded`` are the programs that are written to ``calls`` instead of being run."""

    def __init__(self, folder, recorded=("systemctl", "mysql", "openstack", "cdbp")):
        self.folder = folder
        self.nova_conf = folder / "nova.conf"
        self.blazar_conf = folder / "blazar.conf"
        self.cdbp_conf = folder / "etc" / "cdbp.conf"
        (folder / "cdbp-nova").symlink_to(ROOT)
        (folder / "bin").mkdir()
        self.add_program("sudo", 'exec "$@"')
        self.add_program("cdbp", f'exec {sys.prefix}/bin/cdbp "$@"')
        for name in recorded:
            self.add_program(name, f'echo "{name} $*" >> "$DEST/calls"')
        self.settings = {
            "DEST": folder,
            "STACK_USER": getpass.getuser(),
            "ENABLED_SERVICES": "key,mysql,n-sch",
            "TEST_PLUGINS": "cdbp-nova",
            "TEST_KEYSTONE_URI": "http://127.0.0.1/identity",
            "NOVA_CONF": self.nova_conf,
            "CDBP_CONF_DIR": self.cdbp_conf.parent,
            "CDBP_BIN_DIR": folder / "bin",
            "DATABASE_TYPE": "mysql",
            "DATABASE_USER": "root",
            "DATABASE_PASSWORD": "db-secret",
            "MYSQL_HOST": "127.0.0.1",
            "BASE_SQL_CONN": "mysql+pymysql://root:db-secret@127.0.0.1",
            "MYSQL_GATHER_PERFORMANCE": "False",
            "SERVICE_PASSWORD": "service&secret",
            "SERVICE_PROJECT_NAME": "service",
            "SERVICE_DOMAIN_NAME": "Default",
            "REGION_NAME": "RegionOne",
            "LOG_COLOR": "False",
        }

    def add_program(self, name, line):
        program = self.folder / "bin" / name
        program.write_text(f"#!/bin/sh\n{line}\n")
        program.chmod(0o755)

    def enable_blazar(self):
        self.settings["ENABLED_SERVICES"] += ",blazar-a,blazar-m"
        self.settings["TEST_PLUGINS"] = "blazar cdbp-nova"
        self.settings["BLAZAR_CONF_FILE"] = self.blazar_conf

    def run(self, *phases, check=True):
        environment = os.environ | {name: str(value) for name, value in self.settings.items()}
        environment["PATH"] = f"{self.folder / 'bin'}:{environment['PATH']}"
        command = ["bash", Path(__file__).with_name("stack.sh"), *phases]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    @property
    def calls(self):
        return (self.folder / "calls").read_text()

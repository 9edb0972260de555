"""The commands of tools/lab.sh."""

import argparse
import dataclasses
import importlib
import os
import signal
import subprocess
import sys
from collections.abc import Sequence

from cdbp_nova.model.errors import InputError
from cdbp_nova.sources.files import read_inventory
from tools.lab import lifecycle, namespace, qemu, settings
from tools.lab.hosts import DEFAULT_HOSTS, QEMU_HOST, hosts_of
from tools.lab.lab import Lab
from tools.lab.services import PROGRAMS
from tools.lab.waiting import LabError

USAGE = """\
usage: tools/lab.sh COMMAND [ARGUMENTS]

  up [--hosts FILE]      start a lab; --plugins stock leaves Blazar as it comes
  down                   stop it
  status                 list its services
  restart SERVICE...     after a change to its file in .lab/NAME/etc
  stop SERVICE...        until the next restart
  openstack ARGUMENTS    the ordinary client, as a tenant; --os-cloud admin for the administrator
  run COMMAND...         any command, in the lab's network
  test [PYTEST_ARGS]     the tests in tests/lab
  replay CASE.csv        book a case's leases with stock Blazar and with our plugins
  replay --generate N    the same with N mixed CPU and GPU leases, whose VMs are also booted
  replay --history FILE  a history through the queue, beside stock Blazar and the simulator
  soak                   boot and delete VMs while services fail
  upgrade REVISION       rehearse an upgrade from that revision to this checkout

test, replay, soak and upgrade empty and use the lab that is up, or else start and stop their own.

  LAB=NAME                   which lab (default)
  LAB_VENV=FOLDER            its virtual environment (.venv-lab)
  LAB_QEMU=1                 add a real hypervisor, libvirt on QEMU
  OPENSTACK_RELEASE=2025.1   run that release (the newest)
  UPPER_CONSTRAINTS=FILE     under these constraints, from a file or a URL
"""


def up(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="tools/lab.sh up")
    parser.add_argument("--hosts", metavar="FILE", help="a hosts file, as for cdbp plan")
    parser.add_argument("--plugins", choices=settings.BLAZAR_PLUGINS, default="cdbp")
    parser.add_argument(
        "--no-pci-in-placement", action="store_true", help="only Nova knows the passthrough cards"
    )
    args = parser.parse_args(arguments)
    hosts = hosts_of(read_inventory(args.hosts)) if args.hosts else DEFAULT_HOSTS
    if args.no_pci_in_placement:
        hosts = [dataclasses.replace(host, report_pci=False) for host in hosts]
    if qemu.AVAILABLE:
        hosts = [*hosts, QEMU_HOST]
    lab = lifecycle.up(lifecycle.state_folder(), hosts, args.plugins, planners=2)
    print(f"The lab is up. Its logs and configuration are in {lab.folder}")
    return 0


def down(arguments: Sequence[str]) -> int:
    argparse.ArgumentParser(prog="tools/lab.sh down").parse_args(arguments)
    lifecycle.down(lifecycle.state_folder())
    return 0


def status(arguments: Sequence[str]) -> int:
    argparse.ArgumentParser(prog="tools/lab.sh status").parse_args(arguments)
    services = Lab(lifecycle.state_folder()).services
    states = {name: "running" if services.running(name) else "stopped" for name in PROGRAMS}
    sys.stdout.write("".join(f"{name:22}{state}\n" for name, state in states.items()))
    return 0


def control(action: str, arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog=f"tools/lab.sh {action}")
    parser.add_argument("services", nargs="+", choices=PROGRAMS, metavar="SERVICE")
    names = parser.parse_args(arguments).services
    getattr(Lab(lifecycle.state_folder()).services, action)(*names)
    return 0


def run(command: Sequence[str]) -> int:
    if not command:
        raise LabError("run needs a command")
    lab = Lab(lifecycle.state_folder())
    # OS_* variables may hold the credentials of a real cloud.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OS_")}
    environment |= {"OS_CLIENT_CONFIG_FILE": f"{lab.folder}/etc/clouds.yaml", "OS_CLOUD": "tenant"}
    try:
        os.execvpe(command[0], list(command), environment)
    except OSError as error:
        raise LabError(f"cannot run {command[0]}: {error.strerror}") from error


def test(arguments: Sequence[str]) -> int:
    """The fixtures start and stop the lab, so a mistyped argument costs nothing."""
    folder = lifecycle.state_folder()
    was_up = namespace.supervisor(folder)
    # The first test's fixtures may have to migrate the databases, which is no part of its time.
    options = ["-o", "testpaths=tests/lab", "-o", "timeout_func_only=true"]
    pytest = [sys.executable, "-m", "pytest", *options, *arguments]
    try:
        return subprocess.run(pytest, cwd=lifecycle.ROOT).returncode
    finally:
        if not was_up:
            lifecycle.down(folder)


def main(argv: Sequence[str]) -> int:
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)  # so that the lab is taken down
    commands = {"up": up, "down": down, "status": status, "run": run, "test": test}
    match argv:
        case [name, *arguments] if name in commands:
            return commands[name](arguments)
        case ["restart" | "stop" as action, *arguments]:
            return control(action, arguments)
        case ["openstack", *_]:
            return run(argv)
        case ["replay" | "soak" | "upgrade" as name, *arguments]:
            return importlib.import_module(f"tools.lab.{name}").main(arguments)
        case ["-h" | "--help"]:
            print(USAGE, end="")
            return 0
    print(USAGE, end="", file=sys.stderr)
    return 2


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except (InputError, LabError) as error:
        print(f"lab: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)

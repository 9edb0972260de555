"""The lab's processes: how each is run, and how to start, stop and disturb one."""

import contextlib
import os
import signal
import socket
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from xmlrpc.client import ServerProxy

import amqp

from tools.lab import namespace, settings
from tools.lab.waiting import LabError, wait_for

COMPUTE_PORTS = {"cell1": 9011, "cell2": 9012}


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _answers(url: str) -> bool:
    try:
        urllib.request.urlopen(url, timeout=10).close()
    except OSError as error:
        return isinstance(error, urllib.error.HTTPError)
    return True


def _consumed(queue: str, workers: int = 1, cell: str = "cell1") -> bool:
    secret = settings.password("rabbitmq")
    try:
        with amqp.Connection("127.0.0.1", "lab", secret, virtual_host=cell) as connection:
            return connection.channel().queue_declare(queue, passive=True).consumer_count >= workers
    except (OSError, amqp.AMQPError):
        return False


@dataclass(frozen=True)
class Program:
    command: str
    ready: Callable[[], bool]
    environment: Mapping[str, str] = field(default_factory=dict)
    stop_signal: str = "KILL"
    """Most programs hold no state, and a graceful stop takes them many seconds."""

    def reads(self, config: str) -> bool:
        found_by_name = f"OS_{config.upper()}_CONFIG_DIR" in self.environment
        return found_by_name or f"etc/{config}.conf" in self.command


def _api(name: str, module: str, **environment: str) -> Program:
    url = settings.URLS[name]
    return Program(
        f"gunicorn --bind {urlsplit(url).netloc} --threads 32 --timeout 0 --keep-alive 0"
        " --limit-request-line 8190"  # As in Apache: Nova asks Neutron about 150 servers at once.
        f""" --config etc/gunicorn.py 'tools.lab.programs.wsgi:load("{name}", "{module}")'""",
        partial(_answers, url),
        environment,
    )


def _computes(cell: str) -> Program:
    return Program(
        f"python -m tools.lab.programs.computes --config-file etc/computes-{cell}.conf"
        f" --cell {cell} --control-port {COMPUTE_PORTS[cell]}",
        partial(_listens, COMPUTE_PORTS[cell]),
    )


_FOLDER = namespace.FOLDER_INSIDE
_ETC = f"{_FOLDER}/etc"
_BLAZAR_MANAGER = (
    "python -m tools.lab.programs.blazar_manager --config-file etc/blazar-manager.conf"
)
PROGRAMS = {
    **{
        name: Program(
            f"mariadbd --defaults-file=etc/mariadb.cnf --datadir={_FOLDER}/data/{name}"
            # An abstract socket has no path that could be too long.
            f" --port={port} --socket=@{name}",
            partial(_listens, port),
            stop_signal="TERM",
        )
        for name, port in settings.DATABASE_PORTS.items()
    },
    "epmd": Program("epmd -address 127.0.0.1", partial(_listens, 4369)),
    "rabbitmq": Program(
        "/usr/lib/rabbitmq/bin/rabbitmq-server",
        partial(_listens, 5672),
        {
            "RABBITMQ_NODENAME": "rabbit@localhost",
            "RABBITMQ_CONF_ENV_FILE": "/dev/null",
            "RABBITMQ_CONFIG_FILE": "etc/rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": "data/rabbitmq/plugins",
            "RABBITMQ_MNESIA_BASE": f"{_FOLDER}/data/rabbitmq",
            "RABBITMQ_LOG_BASE": "logs",
            # Erlang's schedulers spin while they wait, unless told not to.
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none",
        },
    ),
    "keystone": _api(
        "keystone", "keystone.wsgi.api", OS_KEYSTONE_CONFIG_DIR=_ETC, SCRIPT_NAME="/identity"
    ),
    "glance": _api("glance", "glance.wsgi.api", OS_GLANCE_CONFIG_DIR=_ETC),
    "placement": _api("placement", "placement.wsgi.api", OS_PLACEMENT_CONFIG_DIR=_ETC),
    "neutron": _api("neutron", "tools.lab.programs.neutron"),
    "nova-api": _api(
        "nova-api",
        "nova.wsgi.osapi_compute",
        OS_NOVA_CONFIG_DIR=_ETC,
        OS_NOVA_DISABLE_EVENTLET_PATCHING="true",  # gunicorn has started its threads by then.
    ),
    "nova-conductor": Program(
        "nova-conductor --config-file etc/nova.conf", partial(_consumed, "conductor")
    ),
    "nova-conductor-cell2": Program(
        "nova-conductor --config-file etc/nova-cell2.conf",
        partial(_consumed, "conductor", cell="cell2"),
    ),
    "nova-scheduler": Program(
        "nova-scheduler --config-file etc/nova-scheduler.conf",
        partial(_consumed, "scheduler", settings.SCHEDULER_WORKERS),
    ),
    "computes-cell1": _computes("cell1"),
    "computes-cell2": _computes("cell2"),
    "libvirtd": Program(
        f"unshare --mount --uts '{Path(__file__).with_name('programs')}/libvirtd.sh'"
        f" node.{settings.QEMU_HOST}.lab",
        lambda: True,  # nova-compute, which takes far longer to start, finds out.
    ),
    "compute-qemu": Program(
        "nova-compute --config-file etc/compute-qemu.conf",
        partial(_consumed, f"compute.{settings.QEMU_HOST}"),
    ),
    # Blazar 15.0.0 has no blazar.wsgi yet.
    "blazar-api": _api("blazar-api", "blazar.api.wsgi_app", OS_BLAZAR_CONFIG_DIR=_ETC),
    "blazar-manager": Program(_BLAZAR_MANAGER, partial(_consumed, "blazar.manager")),
    "blazar-manager-2": Program(_BLAZAR_MANAGER, partial(_consumed, "blazar.manager", 2)),
    **{
        name: Program(
            f"cdbp-planner --config-file etc/planner.conf --config-file etc/{name}.conf",
            partial(_listens, port),
            stop_signal="TERM",
        )
        for name, port in settings.PLANNER_PORTS.items()
    },
}
RUN_OUR_CODE = (
    *("nova-scheduler", "blazar-api", "blazar-manager", "blazar-manager-2"),
    *settings.PLANNER_PORTS,
)


def _environment(name: str) -> str:
    values = {
        "PYTHONPATH": f"{_FOLDER}/code/{name}:%(ENV_PYTHONPATH)s",
        **PROGRAMS[name].environment,
    }
    return ",".join(f'{key}="{value}"' for key, value in values.items())


def supervisor_programs() -> settings.Options:
    return {
        f"program:{name}": {
            "command": program.command,
            "environment": _environment(name),
            "autostart": False,
            "autorestart": False,
            "startsecs": 0,
            "stopsignal": program.stop_signal,
            "stopasgroup": True,
            "stopwaitsecs": 60,
            "redirect_stderr": True,
            "stdout_logfile": f"logs/{name}.log",
            "stdout_logfile_maxbytes": 0,
        }
        for name, program in PROGRAMS.items()
    }


class Services:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @property
    def _supervisor(self) -> Any:
        # A proxy serves one thread.
        return ServerProxy("http://127.0.0.1:9001").supervisor

    def _pid(self, name: str) -> int:
        return self._supervisor.getProcessInfo(name)["pid"]

    def running(self, name: str) -> bool:
        return bool(self._pid(name))

    def log(self, name: str) -> str:
        """All that the service has written since the lab came up."""
        path = self._folder / "logs" / f"{name}.log"
        return path.read_text(errors="replace") if path.exists() else ""

    def follow(self, name: str) -> Callable[[], str]:
        """A reader of what the service writes from now on."""
        written = len(self.log(name))
        return lambda: self.log(name)[written:]

    def use_code(self, package_folder: Path | None, *names: str) -> None:
        """From their next start they run the cdbp-nova installed there, or else this checkout."""
        for name in names:
            link = self._folder / "code" / name
            link.unlink(missing_ok=True)
            if package_folder:
                link.symlink_to(package_folder)

    def launch(self, *names: str) -> None:
        for name in names:
            if not self.running(name):
                self._supervisor.startProcess(name, False)

    def start(self, *names: str) -> None:
        """Starts those that are not running, and waits until all are ready."""
        self.launch(*names)
        for name in names:
            wait_for(partial(self._ready, name), f"{name} to be ready", timeout=600)

    def _ready(self, name: str) -> bool:
        if not self.running(name):
            raise LabError(f"{name} has exited. Its log ends:\n{self.log(name)[-3000:]}")
        return PROGRAMS[name].ready()

    def stop(self, *names: str) -> None:
        for name in filter(self.running, names):
            self._supervisor.stopProcess(name, False)
        self._wait_until_gone(*names)

    def restart(self, *names: str) -> None:
        self.stop(*names)
        self.start(*names)

    def kill(self, name: str) -> None:
        self.send_signal(name, signal.SIGKILL)
        self._wait_until_gone(name)

    def _wait_until_gone(self, *names: str) -> None:
        wait_for(lambda: not any(map(self.running, names)), f"{', '.join(names)} to stop")

    def send_signal(self, name: str, number: int) -> None:
        """Signals the service and its workers."""
        if not (pid := self._pid(name)):
            raise LabError(f"{name} is not running")
        os.killpg(namespace.outer_pid(self._folder, pid), number)

    @contextlib.contextmanager
    def stopped(self, name: str) -> Iterator[None]:
        self.stop(name)
        try:
            yield
        finally:
            self.start(name)

    @contextlib.contextmanager
    def frozen(self, name: str) -> Iterator[None]:
        """The service accepts connections and never answers."""
        self.send_signal(name, signal.SIGSTOP)
        try:
            yield
        finally:
            self.send_signal(name, signal.SIGCONT)

    @contextlib.contextmanager
    def failing(self, name: str, status: int) -> Iterator[None]:
        """An API answers every request with this HTTP status."""
        fault = self._folder / "faults" / name
        fault.with_suffix(".new").write_text(str(status))
        fault.with_suffix(".new").rename(fault)
        try:
            yield
        finally:
            fault.unlink()

"""What goes wrong during the soak."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from tools.lab import settings
from tools.lab.lab import Lab
from tools.lab.waiting import wait_for

DOOMED_HOST = "cpu-1"
_SECONDS = 10
"""How long a fault lasts at least."""


@dataclass(frozen=True)
class Fault:
    name: str
    began: float
    ended: float


def _outage(lab: Lab, *services: str, kill: bool = False) -> None:
    for service in services if kill else ():
        lab.services.kill(service)
    lab.services.stop(*services)
    time.sleep(_SECONDS)
    lab.services.start(*services)


def _leader_killed(lab: Lab) -> None:
    _outage(lab, *wait_for(lab.leaders, "a planner to lead"), kill=True)


def _store_hangs(lab: Lab) -> None:
    with lab.services.frozen("mariadb-store"):
        time.sleep(2 * _SECONDS)


def _host_down(lab: Lab) -> None:
    lab.hosts.take_down(DOOMED_HOST)
    time.sleep(2 * _SECONDS)
    lab.hosts.bring_up(DOOMED_HOST)


STORE_HANGS, MARIADB_RESTARTS, HOST_DOWN = "the store hangs", "MariaDB restarts", "a host is down"
FAULTS: dict[str, Callable[[Lab], None]] = {
    "the leading planner is killed": _leader_killed,
    "the store restarts": lambda lab: _outage(lab, "mariadb-store"),
    "Blazar restarts": lambda lab: _outage(lab, "blazar-manager", "blazar-api"),
    STORE_HANGS: _store_hangs,
    HOST_DOWN: _host_down,
    "both planners are killed": lambda lab: _outage(lab, *settings.PLANNER_PORTS, kill=True),
    MARIADB_RESTARTS: lambda lab: _outage(lab, "mariadb", "mariadb-store"),
}


def inflict(lab: Lab, name: str) -> Fault:
    began = time.time()
    FAULTS[name](lab)
    return Fault(name, began, time.time())

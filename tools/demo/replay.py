"""Boot and delete VMs through Nova's API as time advances. Each replay needs its own process."""

import collections
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cdbp_nova.model import FOREVER, Host, Request

_WEIGHERS_SET_TO_PACK = {
    "ram_weight_multiplier": -1.0,
    "cpu_weight_multiplier": -1.0,
    "disk_weight_multiplier": -1.0,
    "io_ops_weight_multiplier": 0.0,
}

Placements = dict[str, list[str | None]]
"""By request id, the host of each VM, or ``None`` where its boot failed."""


@dataclass(frozen=True)
class Scheduler:
    """Stock Nova, unless a store is given."""

    title: str
    pack: bool = False
    connection: str | None = None
    clock_file: Path | None = None


def replay(scheduler: Scheduler, requests: Sequence[Request], hosts: Sequence[Host]) -> Placements:
    warnings.simplefilter("ignore")
    # Nova must be imported before anything else from oslo.
    from tools.demo import clock
    from tools.harness import PROJECT, Cloud

    events = _events(requests)
    if not scheduler.connection:
        # The last deletions change no count of hosts.
        events = events[: max(i for i, (_, starts, _) in enumerate(events) if starts) + 1]
    placements: Placements = collections.defaultdict(list)
    servers = collections.defaultdict(list)
    with Cloud() as cloud:
        for host in hosts:
            cloud.add_host(host.name, host.type.resources)
        if scheduler.connection:
            cloud.start_cdbp_scheduler(scheduler.connection)
        else:
            cloud.start_scheduler(filter_scheduler=_WEIGHERS_SET_TO_PACK if scheduler.pack else {})
        for done, (time, starts, request) in enumerate(events, 1):
            cloud.set_time(time)
            if scheduler.clock_file:
                clock.set_time(scheduler.clock_file, time)
            for _ in range(request.amount if starts else 0):
                hints = {"cdbp_reservation": request.id} if scheduler.connection else {}
                server = cloud.boot(request.resources, hints, project=request.project_id or PROJECT)
                placements[request.id].append(server.host if server.status == "ACTIVE" else None)
                servers[request.id].append(server.id)
            for server_id in () if starts else servers.pop(request.id):
                cloud.delete(server_id)
            if done * 4 // len(events) > (done - 1) * 4 // len(events):
                print(f"{scheduler.title}: {done} of {len(events)} events", file=sys.stderr)
    return dict(placements)


def _events(requests: Sequence[Request]) -> list[tuple[float, bool, Request]]:
    """(time, whether it is a start, request), with the ends first among equal times."""
    starts = [(request.start, True, request) for request in requests]
    ends = [(request.end, False, request) for request in requests if request.end != FOREVER]
    return sorted(starts + ends, key=lambda event: event[:2])

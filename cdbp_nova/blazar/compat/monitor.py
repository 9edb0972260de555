"""Fault: the monitor heals one type after another, drops what finds no room, and never gives back.

Its poll takes any region, and matches hosts by numbers that repeat between cells. Its listener
takes a service's name for a hypervisor's. Releases: 15 to 18.
"""

from collections.abc import Mapping
from typing import Any

from blazar.config import CONF
from oslo_log import log

from cdbp_nova.blazar.reconciler import healing
from cdbp_nova.blazar.repository import hosts
from cdbp_nova.blazar.repository.records import HostRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.solving import LimitedSolver
from cdbp_nova.rules.blazar import HOST_TYPES

LOG = log.getLogger(__name__)

_MONITOR = "blazar.plugins.oshosts.host_plugin:PhysicalHostMonitorPlugin"
INTERNALS = {
    f"{_MONITOR}.heal": "",
    f"{_MONITOR}.poll": "",
    f"{_MONITOR}.notification_callback": "event_type payload",
}


def apply(manager: Any, runtime: Runtime) -> None:
    """Each method returns the flags for Blazar to set. The reconciler has set them already."""

    def heal() -> dict[str, Any]:
        healing.serve_degraded(runtime, LimitedSolver.within(CONF.cdbp_blazar.repack_time_limit))
        return {}

    def note(works: Mapping[HostRecord, bool]) -> dict[str, Any]:
        changed = [host for host in works if host.reservable != works[host]]
        for host in changed:
            hosts.set_reservable(host.id, reservable=works[host])
            LOG.warning("%s %s.", host.node, "recovered" if works[host] else "failed")
        return heal() if changed else {}

    def poll() -> dict[str, Any]:
        states = runtime.cloud.nova.hypervisors()
        return note({host: states[host.node] for host in hosts.enrolled() if host.node in states})

    def notification_callback(event_type: str, payload: Mapping[str, Any]) -> dict[str, Any]:
        service = payload.get("nova_object.data") or {}
        if service.get("binary", "nova-compute") != "nova-compute" or "host" not in service:
            return {}
        works = not (service["disabled"] or service["forced_down"])
        return note(dict.fromkeys(hosts.enrolled([service["host"]]), works))

    monitor = next(each.monitor for kind, each in runtime.plugins.items() if kind in HOST_TYPES)
    monitor.heal, monitor.poll, monitor.notification_callback = heal, poll, notification_callback

"""The periodic look at every lease, and at what Nova and Placement hold for them."""

import collections
import time
from collections.abc import Iterator

from blazar import status
from blazar.config import CONF
from oslo_utils import timeutils

from cdbp_nova.blazar.cloud.hosts import HostsView
from cdbp_nova.blazar.reconciler import healing
from cdbp_nova.blazar.reconciler.orphans import Orphans
from cdbp_nova.blazar.repository import leases
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.solving import LimitedSolver
from cdbp_nova.reservations.healing import misplaced
from cdbp_nova.reservations.timeline import Timeline

REST_FACTOR = 10
"""Sweeps, and the repacks in them, may take one part in this many of the manager's time."""
_AUDITS = 5
"""Running leases whose flavors and server groups are checked in one sweep. No list shows all."""


class Sweep:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._next_repack = 0.0
        self._last_audited = ""
        self._orphans = Orphans(runtime)

    def run(self) -> None:
        runtime, began = self._runtime, time.monotonic()
        is_fresh = runtime.timelines.refresh()
        view, timeline = runtime.timelines.reader.last, runtime.timelines.read()
        ailing = leases.ailing(timeutils.utcnow_ts(), misplaced(timeline))
        if ailing and self._next_repack <= began:
            solver = LimitedSolver.within(CONF.cdbp_blazar.repack_time_limit)
            healing.heal_leases(runtime, ailing, timeline, solver)
            self._next_repack = began + REST_FACTOR * (time.monotonic() - began)
        else:
            healing.heal_leases(runtime, ailing, timeline, None)
        if not is_fresh:
            return
        drifted = set(self._drifted(timeline, view))
        for lease_id in sorted(drifted.union(self._to_audit(timeline)).difference(ailing)):
            healing.submit_mending(runtime, lease_id, has_drifted=lease_id in drifted)
        runtime.workers.submit("remove orphans", lambda: self._orphans.remove(view.pools))

    def _drifted(self, timeline: Timeline, view: HostsView) -> Iterator[str]:
        """The leases whose aggregates or inventories are not as the tables say."""
        hosts = {host.id: host for host in self._runtime.timelines.fleet().hosts}
        free = set(view.pools.free["hosts"] if view.pools.free else ())
        offered = collections.defaultdict[str, dict[str, int]](dict)
        for tree in view.trees.values():
            for key, total in tree.slots.items():
                offered[key][tree.name] = total
        for key, each in timeline.reservations.items():
            running = each.lease_status == status.lease.ACTIVE
            if each.stand_in or not (running or each.lease_status == status.lease.PENDING):
                continue
            on = [hosts[host] for host in each.hosts if running and host in hosts]
            services = {host.service for host in on}
            wanted = {} if each.whole_hosts else collections.Counter(host.node for host in on)
            agrees = key in view.pools.of_reservations and set(view.pools.hosts_of(key)) == services
            if (
                not agrees
                or offered.get(key, {}) != wanted
                or (each.whole_hosts and services & free)
            ):
                yield each.lease_id or ""

    def _to_audit(self, timeline: Timeline) -> list[str]:
        held = timeline.reservations.values()
        running = sorted({r.lease_id or "" for r in held if r.lease_status == status.lease.ACTIVE})
        turn = sorted(running, key=lambda key: key <= self._last_audited)[:_AUDITS]
        self._last_audited = turn[-1] if turn else ""
        return turn

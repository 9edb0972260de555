"""Emptying a host at once. It counts as failed, and healing does the rest."""

from blazar.config import CONF
from blazar.manager import exceptions
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar.queue import rounds
from cdbp_nova.blazar.reconciler import healing
from cdbp_nova.blazar.repository import hosts, leases
from cdbp_nova.blazar.repository.records import HostRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.solving import LimitedSolver

LOG = log.getLogger(__name__)


def foresee(runtime: Runtime, host_id: str) -> dict[str, list[str]]:
    """By the id of each reservation that would move, the hypervisor of each of its slots."""
    _host(host_id)
    runtime.timelines.refresh()
    timeline = runtime.timelines.read().avoiding([host_id])
    guests = [key for key, each in timeline.reservations.items() if host_id in each.hosts]
    ailing = leases.ailing(timeutils.utcnow_ts(), guests)
    moves = healing.foresee(ailing, timeline, _solver())
    nodes = {host.id: host.node for host in runtime.timelines.fleet().hosts}
    return {key: sorted(nodes[host] for host in new) for key, new in moves.items()}


def set_drained(runtime: Runtime, host_id: str, drained: bool) -> None:
    """Blazar's monitor undoes this, unless Nova says the same of the host."""
    host = _host(host_id)
    # A booking that has the lock is then in the tables in time to be moved.
    with runtime.lock.held():
        hosts.set_reservable(host_id, reservable=not drained)
    LOG.warning("%s is %s.", host.node, "drained" if drained else "back")
    healing.serve_degraded(runtime, _solver())
    if not drained:
        rounds.after_release(runtime)


def _host(host_id: str) -> HostRecord:
    for host in hosts.enrolled():
        if host.id == host_id:
            return host
    raise exceptions.HostNotFound(host=host_id)


def _solver() -> LimitedSolver:
    return LimitedSolver.within(CONF.cdbp_blazar.repack_time_limit)

"""Fault: a start or an end is tried once, needs the lease's trust, and holds up those after it.

An end also runs on the dates that were read before its turn came, and two managers can run the
same event. Releases: 15 to 18.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

from blazar.config import CONF
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import claims, ledger, solving
from cdbp_nova.blazar.compat.wrapping import MANAGER, wrap
from cdbp_nova.blazar.operations.adoption import Adopter
from cdbp_nova.blazar.queue import rounds, settling
from cdbp_nova.blazar.reconciler import events, reclaiming, sweep
from cdbp_nova.blazar.repository import entries
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.workers import repeat

LOG = log.getLogger(__name__)

INTERNALS = {
    f"{MANAGER}.start": "",
    f"{MANAGER}._process_events": "",
    f"{MANAGER}.before_end_lease": "lease_id event_id",
}
# A manager that has just started may have leases waiting, and these come first.
_SECONDS_TO_SETTLE = 20
_MINUTE, _HOUR = 60, 3600


def apply(manager: Any, runtime: Runtime) -> None:
    def process_events() -> None:
        events.run_due(runtime)

    manager._process_events = process_events
    wrap(manager, "start", functools.partial(_start, runtime))


def _start(runtime: Runtime, stock: Callable[[], None]) -> None:
    # Not sooner: the manager forks after it has loaded its plugins.
    stock()
    options, timelines = CONF.cdbp_blazar, runtime.timelines
    if options.repack_time_limit:
        timer = threading.Timer(_SECONDS_TO_SETTLE, solving.warm_up)
        timer.daemon = True
        timer.start()
    repeat("renew claims", runtime.claims.renew, claims.RENEWAL_SECONDS)
    repeat("read the hosts", lambda: timelines.refresh(thoroughly=True), options.inventory_interval)
    repeat("finish leases", lambda: events.retry_unfinished(runtime), options.recovery_interval)
    repeat("sweep", sweep.Sweep(runtime).run, options.recovery_interval, sweep.REST_FACTOR)
    for task, work in (
        ("look after entries", settling.settle),
        ("serve the queue", rounds.run),
        ("watch the leases", reclaiming.watch),
    ):
        repeat(task, functools.partial(work, runtime), options.queue_interval, sweep.REST_FACTOR)
    repeat("keep the ledger", ledger.catch_up, _MINUTE, sweep.REST_FACTOR)
    repeat("read the limits", runtime.limits.read_registered, _MINUTE)
    repeat("forget old entries", lambda: entries.forget_lapsed(timeutils.utcnow_ts()), _HOUR)
    if CONF.cdbp_database.connection:
        repeat("adopt plans", Adopter(runtime, CONF).poll, options.adoption_interval)
    else:
        LOG.info("No plan will be adopted, since [cdbp_database] connection is not set")

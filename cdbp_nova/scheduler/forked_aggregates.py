"""Fault: a scheduler worker that is forked anew, as after SIGHUP, has the aggregates of start-up.

Nova reads them once, in the parent, and tells only living workers of changes. Each lease has an
aggregate, so no lease that has started since would boot. Releases: Nova 31 to 34.
"""

import functools
import os
import threading
from typing import Any

from nova import context, objects
from nova.scheduler.host_manager import HostManager
from oslo_log import log

LOG = log.getLogger(__name__)

_NEEDED = ("get_host_states_by_uuids", "update_aggregates", "delete_aggregate")


@functools.cache
def reload_in_each_worker() -> None:
    """Call it in the parent. A worker then reads the aggregates before its first request."""
    if not all(hasattr(HostManager, name) for name in _NEEDED):
        LOG.warning("cdbp: on this Nova, restart the scheduler rather than send it SIGHUP")
        return
    stock, up_to_date, turn = HostManager.get_host_states_by_uuids, {os.getpid()}, threading.Lock()

    @functools.wraps(stock)
    def get_host_states(manager: Any, *args: Any, **kwargs: Any) -> Any:
        if os.getpid() not in up_to_date:
            with turn:
                try:
                    if os.getpid() not in up_to_date:
                        _reload(manager)
                        up_to_date.add(os.getpid())
                except Exception:
                    LOG.exception("cdbp: the aggregates could not be read again")
        return stock(manager, *args, **kwargs)

    HostManager.get_host_states_by_uuids = get_host_states


def _reload(manager: Any) -> None:
    """One that Nova tells of meanwhile is newer than the list, and stands."""
    known = dict(manager.aggs_by_id)
    listed = {each.id: each for each in objects.AggregateList.get_all(context.get_admin_context())}
    for key in known.keys() | listed.keys():
        if manager.aggs_by_id.get(key) is not known.get(key):
            continue
        if key not in listed:
            manager.delete_aggregate(known[key])
        elif key not in known or (listed[key].hosts, listed[key].metadata) != (
            known[key].hosts,
            known[key].metadata,
        ):
            manager.update_aggregates([listed[key]])

"""The filter, which claims a host for each VM and drops those where it would break a promise."""

from collections.abc import Iterable
from typing import Any

from nova.scheduler import filters, utils
from oslo_config import cfg
from oslo_log import log as logging

from cdbp_nova.scheduler import forked_aggregates
from cdbp_nova.scheduler.candidates import Retry
from cdbp_nova.scheduler.decision import Decision
from cdbp_nova.scheduler.log import SchedulerLog
from cdbp_nova.scheduler.request import Scheduling
from cdbp_nova.scheduler.spec import Via
from cdbp_nova.scheduler.worker import WorkerPerProcess

LOG = logging.getLogger(__name__)
CONF = cfg.CONF


class CDBPFilter(filters.BaseHostFilter):
    """Hosts that are merely second best stay: the next VM and the alternates need them."""

    def __init__(self) -> None:
        self.worker = WorkerPerProcess(CONF)
        self._throttle = SchedulerLog(LOG)
        forked_aggregates.reload_in_each_worker()

    def filter_all(self, filter_obj_list: Iterable[Any], spec_obj: Any) -> list[Any]:
        hosts = list(dict.fromkeys(each for each in filter_obj_list if not isinstance(each, Retry)))
        with self._throttle.contain("all hosts pass"):
            if hosts and not utils.request_is_rebuild(spec_obj):
                return self._filter(hosts, spec_obj)
        return hosts

    def _filter(self, hosts: list[Any], spec: Any) -> list[Any]:
        scheduling = Scheduling.of(spec) or Scheduling(
            self.worker.get(), spec, hosts, filtered=True
        )
        decision = scheduling.next_vm(spec, hosts)
        if decision is None or scheduling.observing:
            return hosts
        passing = [option.state for option in decision.options]
        nova = CONF.filter_scheduler
        if not any(name.endswith(".CDBPWeigher") for name in nova.weight_classes):
            self._throttle.warn("weigher", "CDBPWeigher is missing from weight_classes")
            return _planned_only(scheduling, decision) or passing
        if type(self).__name__ in nova.enabled_filters[:-1]:
            # If a later filter drops the claimed host, the weigher moves the claim. Nova skips
            # weighers for a list of one, so each host goes in twice; the weigher undoes that.
            return passing * 2
        if len(passing) == 1 and len(passing[0].allocation_candidates) > 1:
            return passing * 2  # So that the weigher runs, and lets Nova try each of its GPUs.
        return passing


def _planned_only(scheduling: Scheduling, decision: Decision) -> list[Any]:
    """Without the weigher, the plan can be kept only by giving up the alternates."""
    enough = decision.free_slots >= scheduling.remaining
    if scheduling.enforcing and scheduling.vm.via is Via.HINT and enough:
        return [option.state for option in decision.options if option.has_slot]
    return []

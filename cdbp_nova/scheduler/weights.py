"""The weigher, which puts the claimed host first and packs the others."""

from typing import Any

from nova.scheduler import utils, weights
from oslo_config import cfg
from oslo_log import log as logging

from cdbp_nova.scheduler import candidates
from cdbp_nova.scheduler.decision import Decision
from cdbp_nova.scheduler.log import SchedulerLog
from cdbp_nova.scheduler.ranking import Option
from cdbp_nova.scheduler.request import Scheduling
from cdbp_nova.scheduler.worker import WorkerPerProcess

LOG = logging.getLogger(__name__)
CONF = cfg.CONF

_TIER = 1e9
"""Above the sum of Nova's own weighers, whose largest default multiplier is a million."""
_CLAIMED = 10 * _TIER


class CDBPWeigher(weights.BaseHostWeigher):
    # With these bounds Nova's normalisation leaves our weights as they are.
    minval, maxval = 0, 1

    def __init__(self) -> None:
        self.worker = WorkerPerProcess(CONF)
        self._throttle = SchedulerLog(LOG)

    def weigh_objects(self, weighed_obj_list: list[Any], weight_properties: Any) -> list[float]:
        real = (each for each in weighed_obj_list if not isinstance(each.obj, candidates.Retry))
        weighed_obj_list[:] = {weighed.obj: weighed for weighed in real}.values()
        ours: dict[Any, float] = {}
        with self._throttle.contain("Nova's own weighers decide"):
            ours = self._weigh(weighed_obj_list, weight_properties)
        return [ours.get(weighed.obj, 0) for weighed in weighed_obj_list]

    def _weigh_object(self, obj: Any, weight_properties: Any) -> float:
        """Nova requires this method, but hosts are only weighed together."""
        raise NotImplementedError

    def _weigh(self, weighed: list[Any], spec: Any) -> dict[Any, float]:
        so_far = {each.obj: each.weight for each in weighed}
        scheduling = self._scheduling(spec, list(so_far))
        if scheduling is None or scheduling.decision is None or scheduling.observing:
            return {}
        strength = _strength(scheduling.vm.group_policy)
        decision = _follow_nova(scheduling, scheduling.decision, so_far, strength)
        ours = {o.state: o.tier * _TIER + _worth(o, strength) for o in decision.options}
        if decision.chosen:
            ours[decision.chosen.state] = _CLAIMED
            claimed = next(each for each in weighed if each.obj is decision.chosen.state)
            # Nova picks at random among a subset of the best, so the claimed host is all of it.
            copies = range(CONF.filter_scheduler.host_subset_size - 1)
            weighed += [weights.WeighedHost(claimed.obj, claimed.weight) for _ in copies]
            retries = candidates.put_first(claimed.obj, decision.providers)
            weighed += [weights.WeighedHost(each, claimed.weight - 1) for each in retries]
        return ours

    def _scheduling(self, spec: Any, hosts: list[Any]) -> Scheduling | None:
        scheduling = Scheduling.of(spec)
        if scheduling is None:
            # Either the filter has failed or was skipped, or it is not meant to run.
            filter_enabled = "CDBPFilter" in CONF.filter_scheduler.enabled_filters
            if filter_enabled or utils.request_is_rebuild(spec):
                return None
            scheduling = Scheduling(self.worker.get(), spec, hosts, filtered=False)
        if not scheduling.filtered:
            scheduling.next_vm(spec, hosts)
        return scheduling


def _strength(group_policy: str | None) -> float:
    """Packing would defeat a soft policy, and leave no room for the rest of an affinity group."""
    if group_policy == "affinity":
        # Promised room then weighs about as much as room that is in use.
        nova = CONF.filter_scheduler
        return float(sum(abs(nova[f"{name}_weight_multiplier"]) for name in ("ram", "cpu", "disk")))
    return 0 if group_policy else CONF.cdbp.weight_multiplier


def _worth(option: Option, strength: float) -> float:
    return float(option.packing * strength - option.harm * CONF.cdbp.weight_multiplier)


def _follow_nova(
    scheduling: Scheduling, decision: Decision, so_far: dict[Any, float], strength: float
) -> Decision:
    """Move the claim if a later filter dropped its host, or Nova's weighers insist on another."""
    chosen = decision.chosen
    if chosen is None:
        return decision

    def merit(option: Option) -> float:
        # Nova's spreading weighers must not pry loose a packed claim, which would cost a write.
        claimed = option.state is chosen.state and not scheduling.vm.group_policy
        return so_far[option.state] + _worth(option, strength) + strength * claimed

    if chosen.state in so_far:
        peers = (o for o in decision.options if o.tier is chosen.tier and o.state in so_far)
        if max(map(merit, peers)) <= merit(chosen):
            return decision
    decision = scheduling.choose(list(so_far), merit)
    # A weigher cannot drop a host, but Nova skips one without allocation candidates.
    for state in so_far.keys() - {option.state for option in decision.options}:
        state.allocation_candidates = []
    return decision

"""One call of select_destinations, in which Nova filters and weighs once for each VM."""

import dataclasses
import time
from collections.abc import Callable, Sequence, Set
from typing import Any, Self

from oslo_log import log as logging

from cdbp_nova.conf.scheduler import ENFORCE, OBSERVE
from cdbp_nova.model.text import printable
from cdbp_nova.scheduler.decision import Decision, Rules, by_packing, decide
from cdbp_nova.scheduler.demand import Demand, Via, blazar_hosts
from cdbp_nova.scheduler.ranking import Option, node_of
from cdbp_nova.scheduler.suspects import suspects
from cdbp_nova.scheduler.worker import Link, Worker
from cdbp_nova.store import EventKind
from cdbp_nova.store.records import clock
from cdbp_nova.store.rooms import Rooms

LOG = logging.getLogger(__name__)

_ATTRIBUTE = "_cdbp_scheduling"
_SECOND_LOOKS = 2


class Scheduling:
    """Lives on the RequestSpec, which Nova builds anew for each call and shows to no other."""

    def __init__(self, worker: Worker, spec: Any, hosts: Sequence[Any], *, filtered: bool) -> None:
        options = worker.conf.cdbp
        self._worker, self._link = worker, Link(worker)
        self.filtered = filtered
        """The filter takes part. Otherwise the weigher works alone, and cannot refuse."""
        self.observing = options.mode == OBSERVE
        self.enforcing = filtered and options.mode == ENFORCE
        self.demand = Demand.of(
            spec,
            on_blazar_hosts=bool(blazar_hosts(spec, hosts)),
            allow_duration=options.allow_duration_hint,
        )
        self._request_id: str | None = getattr(spec.obj_context, "request_id", None)
        self._count = 1 if self.demand.moving else spec.num_instances
        self._placed: list[str] = []
        self._checked: set[tuple[tuple[str, str], int]] = set()
        self._sizes: list[tuple[Any, int]] | None = None
        self.decision: Decision | None = None
        """For the VM in hand. It has no chosen host when Nova only looks for alternates."""
        setattr(spec, _ATTRIBUTE, self)

    @classmethod
    def of(cls, spec: Any) -> Self | None:
        return getattr(spec, _ATTRIBUTE, None)

    @property
    def remaining(self) -> int:
        return max(1, self._count - len(self._placed))

    def next_vm(self, spec: Any, hosts: Sequence[Any]) -> Decision | None:
        """Claim a host for the spec's VM. ``None`` if there is no plan to go by."""
        previous, self.decision = self.decision, None
        self._link.renew()
        first = self._sizes is None
        if first:
            self._link.refresh()
        if not self._worker.mirror.has_plan:
            self._sizes = []
            return None
        if self.demand.via is Via.BLAZAR_HOSTS and self.enforcing:
            hosts = blazar_hosts(spec, hosts)
        if first:
            with self._worker.mirror.rooms() as rooms:
                doubtful = suspects(self.demand, self._count, hosts, rooms, clock())
            self._check(doubtful)
            rooms.promises.prepare(map(node_of, hosts))
        # Nova adds one to the instances of the host that it has selected.
        winner = next((h for h, size in self._sizes or () if h.num_instances > size), None)
        self._sizes = [(host, host.num_instances) for host in hosts]
        if winner and previous and previous.chosen:
            self._placed.append(self.demand.instance_uuid)
            if winner is not previous.chosen.state and not self.observing:
                self._follow(winner)
        if winner and spec.instance_uuid == self.demand.instance_uuid:
            self.decision = Decision(self._look(hosts).options)
            return self.decision
        self.demand = dataclasses.replace(self.demand, instance_uuid=spec.instance_uuid)
        return self.choose(hosts)

    def choose(
        self, hosts: Sequence[Any], merit: Callable[[Option], float] = by_packing
    ) -> Decision:
        """Claim the best of these hosts for the VM in hand, in place of any earlier choice."""
        self.decision = self._look(hosts) if self.observing else self._claim(hosts, merit)
        self._log(self.decision)
        return self.decision

    def _claim(self, hosts: Sequence[Any], merit: Callable[[Option], float]) -> Decision:
        """After an outage of the store, workers save claims late, some for VMs that have gone.

        So a refusal must not rest on a claim that appeared after Nova was asked.
        """
        vm = self.demand  # A call that timed out may still run, when another VM is in hand.

        def warily(rooms: Rooms) -> Decision:
            decision = self._decide(vm, hosts, rooms, merit)
            doubts = None if decision.chosen else self._unchecked(vm, hosts, rooms)
            return Decision(doubts=doubts) if doubts else decision

        for _ in range(_SECOND_LOOKS):
            decision = self._link.commit(warily)
            if not decision.doubts:
                return decision
            self._check(decision.doubts)
        return self._link.commit(lambda rooms: self._decide(vm, hosts, rooms, merit))

    def _check(self, uuids: Set[str]) -> None:
        with self._worker.mirror.rooms() as rooms:
            self._checked |= {(c.key, c.revision) for vm in uuids for c in rooms.of_instance(vm)}
        self._link.settle(uuids)

    def _unchecked(self, demand: Demand, hosts: Sequence[Any], rooms: Rooms) -> frozenset[str]:
        doubtful = suspects(demand, self.remaining, hosts, rooms, clock()).difference(self._placed)
        claims = (claim for vm in doubtful for claim in rooms.of_instance(vm))
        return frozenset(
            c.instance_uuid for c in claims if (c.key, c.revision) not in self._checked
        )

    def _follow(self, winner: Any) -> None:
        """Placement would not grant the claimed host, and Nova took the next on the list."""
        demand, rules = self.demand, Rules(False, False, self._request_id)
        self._log(self._link.commit(lambda rooms: decide(demand, [winner], rooms, clock(), rules)))

    def _look(self, hosts: Sequence[Any]) -> Decision:
        with self._worker.mirror.rooms() as rooms:
            return self._decide(self.demand, hosts, rooms, by_packing)

    def _decide(
        self, demand: Demand, hosts: Sequence[Any], rooms: Rooms, merit: Callable[[Option], float]
    ) -> Decision:
        worker, online = self._worker, self._link.online
        rules = Rules(
            enforce=self.enforcing or self.observing,
            plan_is_current=online
            and not 0 < worker.conf.cdbp.max_plan_age < worker.mirror.plan_age,
            request_id=self._request_id,
            store_is_down=not online,
            unseen_claims=not online or time.monotonic() < worker.recovered_by,
        )
        decision = decide(demand, hosts, rooms, clock(), rules, merit)
        if decision.chosen is None:
            # Nova fails the whole request when one of its VMs finds no host.
            decision.edit.released += [c for vm in self._placed for c in rooms.of_instance(vm)]
        return decision

    def _log(self, decision: Decision) -> None:
        event, demand = decision.event, self.demand
        who = f"instance {demand.instance_uuid}"
        if demand.reservation_id:
            who += f" of reservation {demand.reservation_id[:255]!r}"
        if decision.chosen:
            verb = "would go" if self.observing else "goes"
            outcome = f"{verb} to {decision.chosen.name}"
        else:
            outcome = "would be refused" if self.observing else "is refused"
        reason = f": {event.reason}" if event else ""
        refused = event and event.kind is EventKind.REFUSAL and not self.observing
        LOG.log(
            logging.WARNING if refused else logging.INFO,
            "cdbp: %s (request %s)",
            printable(f"{who} {outcome}{reason}"),
            self._request_id,
        )

"""One call of select_destinations, in which Nova filters and weighs once for each VM."""

import dataclasses
import time
import weakref
from collections.abc import Callable, Sequence, Set
from typing import Any, Self

from oslo_log import log as logging

from cdbp_nova.conf.scheduler import ENFORCE, OBSERVE
from cdbp_nova.model.clock import clock
from cdbp_nova.model.text import printable
from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.scheduler import turns
from cdbp_nova.scheduler.decision import Decision, Rules, by_packing, decide
from cdbp_nova.scheduler.ranking import Option, node_of
from cdbp_nova.scheduler.session import StoreSession
from cdbp_nova.scheduler.spec import Via, VMSpec, blazar_hosts
from cdbp_nova.scheduler.stale_claims import possibly_stale
from cdbp_nova.scheduler.worker import Worker
from cdbp_nova.store import EventKind

LOG = logging.getLogger(__name__)

_ATTRIBUTE = "_cdbp_scheduling"
_SECOND_LOOKS = 2


class Scheduling:
    """Lives on the RequestSpec, which Nova builds anew for each call and shows to no other."""

    def __init__(self, worker: Worker, spec: Any, hosts: Sequence[Any], *, filtered: bool) -> None:
        options = worker.conf.cdbp
        self._worker, self._session = worker, StoreSession(worker)
        self.filtered = filtered
        """The filter takes part. Otherwise the weigher works alone, and cannot refuse."""
        self.observing = options.mode == OBSERVE
        self.enforcing = filtered and options.mode == ENFORCE
        self.vm = VMSpec.of(
            spec,
            on_blazar_hosts=bool(blazar_hosts(spec, hosts)),
            allow_duration=options.allow_duration_hint,
        )
        self._request_id: str | None = getattr(spec.obj_context, "request_id", None)
        self._count = 1 if self.vm.moving else spec.num_instances
        self._placed: list[str] = []
        self._checked: set[tuple[tuple[str, str], int]] = set()
        self._spec, self._waits_until = weakref.ref(spec), 0.0
        self._hosts_chosen: set[str] = set()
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
        self._session.renew()
        first = self._sizes is None
        if first:
            self._session.refresh()
        if not self._worker.cache.has_plan:
            self._sizes = []
            return None
        if self.vm.via is Via.BLAZAR_HOSTS and self.enforcing:
            hosts = blazar_hosts(spec, hosts)
        if first:
            with self._worker.cache.vacancies() as vacancies:
                doubtful = possibly_stale(self.vm, self._count, hosts, vacancies, clock())
            self._check(doubtful)
            vacancies.promises.prepare(map(node_of, hosts))
            if self.vm.moving:
                self._note_old_claim(hosts)
        # Nova adds one to the instances of the host that it has selected.
        winner = next((h for h, size in self._sizes or () if h.num_instances > size), None)
        self._sizes = [(host, host.num_instances) for host in hosts]
        if winner and previous and previous.chosen:
            self._placed.append(self.vm.instance_uuid)
            if winner is not previous.chosen.state and not self.observing:
                self._follow(winner)
        if winner and spec.instance_uuid == self.vm.instance_uuid:
            self.decision = Decision(self._look(hosts).options)
            return self.decision
        self.vm = dataclasses.replace(self.vm, instance_uuid=spec.instance_uuid)
        return self.choose(hosts)

    def _note_old_claim(self, hosts: Sequence[Any]) -> None:
        uuid = self.vm.instance_uuid
        homes = {host.nodename for host in hosts if uuid in host.instances}
        with self._worker.cache.vacancies() as vacancies:
            claims = (c for c in vacancies.of_instance(uuid) if c.node.name in homes)
            self.vm = dataclasses.replace(self.vm, leaving=next(claims, None))

    def choose(
        self, hosts: Sequence[Any], merit: Callable[[Option], float] = by_packing
    ) -> Decision:
        """Claim the best of these hosts for the VM in hand, in place of any earlier choice."""
        self.decision = self._look(hosts) if self.observing else self._claim(hosts, merit)
        if not self.observing and self._has_waited(self.decision):
            self.decision = self._claim(hosts, merit)
        self._log(self.decision)
        return self.decision

    def _has_waited(self, decision: Decision) -> bool:
        """Once on each host. After that, later builds wait for this request's."""
        awaited, chosen = decision.awaited.difference(self._placed), decision.chosen
        if not (chosen and self._worker.conf.filter_scheduler.pci_in_placement):
            return False
        is_first = chosen.name not in self._hosts_chosen
        self._hosts_chosen.add(chosen.name)
        if not (awaited and is_first):
            return False
        self._waits_until = self._waits_until or time.monotonic() + turns.LONGEST_WAIT
        self._worker.cells.wait_until_claimed(awaited, self._waits_until)
        self._session.renew()
        if self.vm.has_cells and chosen.state.numa_topology:
            with self._worker.throttle.contain("the host's cells are taken as Nova read them"):
                turns.fit_again(chosen.state, self._spec())
        return True

    def _claim(self, hosts: Sequence[Any], merit: Callable[[Option], float]) -> Decision:
        """After an outage of the store, workers save claims late, some for VMs that have gone.

        So a refusal must not rest on a claim that appeared after Nova was asked.
        """
        vm = self.vm  # A call that timed out may still run, when another VM is in hand.

        def warily(vacancies: Vacancies) -> Decision:
            decision = self._decide(vm, hosts, vacancies, merit)
            doubts = None if decision.chosen else self._unchecked(vm, hosts, vacancies)
            return Decision(doubts=doubts) if doubts else decision

        for _ in range(_SECOND_LOOKS):
            decision = self._session.commit(warily)
            if not decision.doubts:
                return decision
            self._check(decision.doubts)
        return self._session.commit(lambda vacancies: self._decide(vm, hosts, vacancies, merit))

    def _check(self, uuids: Set[str]) -> None:
        with self._worker.cache.vacancies() as vacancies:
            self._checked |= {
                (c.key, c.revision) for vm in uuids for c in vacancies.of_instance(vm)
            }
        self._session.reconcile(uuids)

    def _unchecked(self, vm: VMSpec, hosts: Sequence[Any], vacancies: Vacancies) -> frozenset[str]:
        doubtful = possibly_stale(vm, self.remaining, hosts, vacancies, clock()).difference(
            self._placed
        )
        claims = (claim for vm in doubtful for claim in vacancies.of_instance(vm))
        return frozenset(
            c.instance_uuid for c in claims if (c.key, c.revision) not in self._checked
        )

    def _follow(self, winner: Any) -> None:
        """Placement would not grant the claimed host, and Nova took the next on the list."""
        vm, rules = self.vm, Rules(False, False, self._request_id)
        self._log(
            self._session.commit(lambda vacancies: decide(vm, [winner], vacancies, clock(), rules))
        )

    def _look(self, hosts: Sequence[Any]) -> Decision:
        with self._worker.cache.vacancies() as vacancies:
            return self._decide(self.vm, hosts, vacancies, by_packing)

    def _decide(
        self,
        vm: VMSpec,
        hosts: Sequence[Any],
        vacancies: Vacancies,
        merit: Callable[[Option], float],
    ) -> Decision:
        worker, online = self._worker, self._session.online
        rules = Rules(
            enforce=self.enforcing or self.observing,
            plan_is_current=online
            and not 0 < worker.conf.cdbp.max_plan_age < worker.cache.plan_age,
            request_id=self._request_id,
            store_is_down=not online,
            unseen_claims=not online or time.monotonic() < worker.recovered_by,
            soft_deleted=self._session.soft_deleted,
            spare_devices=worker.conf.cdbp.spare_devices,
        )
        decision = decide(vm, hosts, vacancies, clock(), rules, merit)
        if decision.chosen is None:
            # Nova fails the whole request when one of its VMs finds no host.
            decision.edit.released += [c for vm in self._placed for c in vacancies.of_instance(vm)]
        return decision

    def _log(self, decision: Decision) -> None:
        event, vm = decision.event, self.vm
        who = f"instance {vm.instance_uuid}"
        if vm.reservation_id:
            who += f" of reservation {vm.reservation_id[:255]!r}"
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

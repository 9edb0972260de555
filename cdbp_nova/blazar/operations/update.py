"""Updating a lease: its hosts, addresses, terms and dates change in one transaction."""

import contextlib
import dataclasses
import datetime
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from blazar import exceptions, status
from blazar.manager.exceptions import CantUpdateParameter, InvalidPeriod
from oslo_utils import timeutils

from cdbp_nova.blazar import ledger, limits, parameters, timelines
from cdbp_nova.blazar.decision import ALWAYS, Decision
from cdbp_nova.blazar.errors import ServiceBusy, logging_failure
from cdbp_nova.blazar.listeners import Allocations
from cdbp_nova.blazar.operations import giving_back, refusal
from cdbp_nova.blazar.operations.request import LeaseRequest
from cdbp_nova.blazar.reconciler import healing
from cdbp_nova.blazar.repository import allocations, entries, leases, reservations
from cdbp_nova.blazar.repository.records import (
    END,
    HOST_PROPERTIES,
    START,
    LeaseRecord,
    ReservationRecord,
)
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.reservations.amendment import Amendment, Change
from cdbp_nova.reservations.asks import additions
from cdbp_nova.reservations.forecast import latest_end
from cdbp_nova.reservations.limits import Allowance, Breach, Hold, holds_of
from cdbp_nova.reservations.reservation import Moves, Reservation
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, FLOATING_IP, spelled, unix_time

Row = Mapping[str, Any]


def update_lease(runtime: Runtime, stock: Callable[..., Any], lease_id: str, values: Any) -> Any:
    """The lease is claimed on arrival, so its end waits for an extension that came in time."""
    parameters.check_update(values or {})
    update = Update(runtime, values or {})
    claim = runtime.claims.awaited(lease_id, status.lease.UPDATING, update.deadline)
    with update.cleanup, claim as update.lease:
        try:
            with update.running():
                stock(lease_id=lease_id, values=values)
        except Exception:
            if not update.committed:
                update.retract()
                raise
            with logging_failure(f"finish the update of lease {lease_id}"):
                raise
    update.follow_up()
    return (leases.get(lease_id) or update.lease).document


class Update(LeaseRequest):
    lease: LeaseRecord

    def __init__(self, runtime: Runtime, values: Row) -> None:
        """Blazar replaces the dates in ``values`` with parsed ones."""
        super().__init__(runtime)
        self._values = values
        self._sets_dates = not values.keys().isdisjoint(("start_date", "end_date"))
        self._kept: dict[str, tuple[str, ...]] = {}
        """By running reservation that shrinks, the slots that it keeps."""
        self.cleanup = contextlib.ExitStack()
        """It runs once the lease is no longer claimed."""
        self._columns: dict[str, Row] = {}
        """By reservation that needs a decision, the columns that change."""
        self._drafted: Moves = {}
        self.move_before_end: Callable[[], None] = lambda: None
        """Blazar's own step, which belongs in our transaction. It may add notifications."""
        self.more_notifications: list[str] = []

    @property
    def _asked(self) -> dict[str, Row]:
        return {each["id"]: each for each in self._values.get("reservations", [])}

    def draft(self) -> Allocations:
        """Find room and write nothing. Returns what the lease would hold."""
        lease = self.lease
        self.project_id, self.name = lease.project_id, lease.document["name"]
        start, end = (unix_time(self._values[name]) for name in ("start_date", "end_date"))
        longer = start < lease.start or lease.end < end
        if start != lease.start and not lease.event_is(START, status.event.UNDONE):
            raise exceptions.InvalidInput("Cannot modify the start date of already started leases")
        for each in lease.reservations:
            asked = self._asked.get(each.id, {})
            if asked.get("resource_type", each.resource_type) != each.resource_type:
                raise CantUpdateParameter(param="resource_type")
            changed = _changed_columns(each, asked) if each.on_hosts else {}
            if each.on_hosts and (changed or longer):
                _check_updatable(each, changed)
                self._columns[each.id] = changed
        if self._columns and not lease.event_is(END, status.event.UNDONE):
            raise CantUpdateParameter("A lease that has ended can only be renamed.")
        if self._columns and end <= start:
            raise InvalidPeriod()
        changes = [
            self._change(each, start, end)
            for each in lease.reservations
            if each.id in self._columns
        ]
        self._amendment = Amendment(lease.id, start, end, longer, self._capped(changes))
        # A repack may save slots that the lease could also do without.
        flexible = any(
            c.may_stay_degraded or c.reservation.max_amount > c.reservation.amount for c in changes
        )
        period = ALWAYS if flexible else (start, end)
        self.decision = Decision(
            self.runtime, self._amendment.decide, self._columns.keys(), period, lease.id
        )
        if changes:
            self._draft(self.decision)
        self._drafted = {key: (self.decision.moves or {})[key] for key in self._columns}
        return self.runtime.listeners.allocations(lease, self._drafted)

    def _capped(self, changes: list[Change]) -> list[Change]:
        """The limits keep a range of whole hosts from growing, and take none that it has."""
        if not changes:
            return changes
        self.is_maintenance = parameters.is_maintenance(self.lease.document, self.caller)
        self.runtime.limits.read(self.project_id, self.caller, self.lease.document["trust_id"])
        capped = self.allowance().capped(self._after(changes, {}), self.lease.id)
        most = {each.id: each.max_amount for each in capped}
        return [
            dataclasses.replace(
                c, reservation=c.reservation._replace(max_amount=most[c.reservation.id])
            )
            for c in changes
        ]

    def _before(self) -> list[Reservation]:
        return [
            timelines.held(self.lease, each) for each in self.lease.reservations if each.on_hosts
        ]

    def _after(self, changes: Sequence[Change], hosts: Moves) -> list[Reservation]:
        """All its reservations on hosts, each with the amount that it would be owed."""
        start, end = (unix_time(self._values[name]) for name in ("start_date", "end_date"))
        after = {each.id: each._replace(start=start, end=end) for each in self._before()}
        for new in (each.reservation for each in changes):
            slots = len(hosts[new.id]) if new.id in hosts else min(len(new.hosts), new.max_amount)
            after[new.id] = new._replace(amount=max(new.amount, slots))
        return list(after.values())

    def holds(self, hosts: Moves) -> list[Hold]:
        return holds_of(self._after(self._amendment.changes, hosts))

    def added(self) -> Sequence[Reservation]:
        pairs = zip(self._before(), self._after(self._amendment.changes, {}), strict=True)
        return list(additions(pairs, timeutils.utcnow_ts()))

    def _is_extension(self) -> bool:
        return not any(self._columns.values()) and self._amendment.start == self.lease.start

    def _allows_until(self, allowance: Allowance, end: float) -> bool:
        return not allowance.breach([h._replace(end=end) for h in self.holds({})], self.lease.id)

    def limit_words(self, allowance: Allowance, breach: Breach) -> str:
        frees = ""
        if self._is_extension():
            allows = functools.partial(self._allows_until, allowance)
            end = latest_end(allows, self.lease.end, self._amendment.end)
            frees = f"The latest end that the limits allow is {spelled(end)} (UTC)."
        elif self.lease.started:
            frees = limits.when_it_grows(allowance, self.holds({}), self.lease.id)
        return limits.words(allowance.holding({self.lease.id: ()}), breach, self.holds({}), frees)

    def _change(self, old: ReservationRecord, start: float, end: float) -> Change:
        changed, pending = self._columns[old.id], old.status == status.reservation.PENDING
        new = timelines.requested(old.id, {**old.columns, **changed}, start, end)
        # One that Nova alone can judge keeps its hosts. A stock name only keeps it out of repacks.
        new = new._replace(hosts=old.host_ids, movable=pending and new.judged)
        most = changed.get("max" if old.whole_hosts else "amount", len(old.slots))
        if not pending and most < len(old.slots):
            self._kept[old.id] = giving_back.hosts_to_keep(
                self.runtime.cloud, self.lease, old, most
            )
            new = new._replace(hosts=self._kept[old.id])
        return Change(
            new,
            started=not pending,
            new_conditions=bool(changed.keys() & set(HOST_PROPERTIES)),
            may_stay_degraded=old.lacks_slots and not changed.keys() & {"amount", "min"},
        )

    def repacks(self) -> bool:
        kinds = {each.reservation.resource_type for each in self._amendment.changes}
        return kinds <= set(self.runtime.packed_types)

    def asked_for(self) -> Sequence[Reservation]:
        return [each.reservation for each in self._amendment.changes]

    def wanted(self, timeline: Timeline) -> Sequence[Reservation]:
        hosts = self._amendment.decide(timeline)
        changed = (each.reservation for each in self._amendment.changes if hosts)
        return [each.on((hosts or {})[each.id])._replace(max_amount=0) for each in changed]

    def refusal(self) -> str:
        rows = [
            {**r.columns, **self._columns.get(r.id, {})}
            for r in self.lease.reservations
            if r.on_hosts
        ]
        with self.caller:
            if self._is_extension():
                return refusal.of_extension(self.runtime, self.lease, rows, self._amendment)
            return refusal.of_change(
                self.runtime, self.lease, rows, self._amendment, self.allowance()
            )

    def approved(
        self, old: Allocations, new: Allocations, rows: Sequence[Row], new_rows: Sequence[Row]
    ) -> None:
        document = self.lease.document
        arguments = {**document, **self._values}, document, new, old, new_rows, rows
        self.retract = lambda: self.runtime.listeners.enforce("check_update", *arguments)

    def commit(self) -> None:
        """Blazar calls once for each reservation, and the first call does the work of all."""
        if self.decision and not self.committed:
            for each in (each for each in self.lease.reservations if each.id in self._kept):
                self.cleanup.callback(self._restore)
                giving_back.withdraw(self.runtime.cloud, each, self._kept[each.id])
            self._commit(self.decision, self._write)

    def _restore(self) -> None:
        if not self.committed:
            with logging_failure(f"give lease {self.lease.id} its slots again"):
                healing.mend(self.runtime, self.lease.id, has_drifted=True)

    def _write(self, timeline: Timeline, hosts: Moves) -> None:
        with leases.locked(self.lease.id) as now:
            if now is None or now.status not in (status.lease.UPDATING, self.lease.status):
                raise ServiceBusy()
            dates: dict[str, datetime.datetime] = {
                n: self._values[n] for n in ("start_date", "end_date")
            }
            for each in self.lease.reservations:
                if each.resource_type == FLOATING_IP:
                    plugin = self.runtime.plugins[FLOATING_IP]
                    type(plugin).update_reservation(
                        plugin, each.id, {**self._asked.get(each.id, {}), **dates}
                    )
                elif changed := self._columns.get(each.id):
                    reservations.set_terms(each.id, each.resource_type, {**each.columns, **changed})
            allocations.write(hosts)
            leases.set_dates(self.lease.id, self._amendment.start, self._amendment.end)
            self.move_before_end()
            if self._sets_dates:
                entries.fix(self.lease.id, self._amendment.start)
            if "name" in self._values:
                leases.set_name(self.lease.id, self._values["name"])

    def follow_up(self) -> None:
        """The update stands, whatever happens here. The reconciler tries again."""
        if not (self.committed and self.decision):
            return
        ledger.follow(self.lease.id)
        ledger.grant(self.project_id, self.name, self.added())
        moves = self.decision.moves or {}
        other = {
            k: hosts for k, hosts in self._drafted.items() if sorted(hosts) != sorted(moves[k])
        }
        self.runtime.listeners.moved(self.decision.displaced | other)
        lease = leases.get(self.lease.id)
        if lease and lease.terms[1:] != self.lease.terms[1:]:
            with logging_failure(f"tell Nova of the update of lease {lease.id}"):
                healing.mend(self.runtime, lease.id, has_drifted=True)
        healing.serve_degraded(self.runtime)


def _changed_columns(old: ReservationRecord, asked: Row) -> dict[str, Any]:
    """An amount or a ``min`` counts as changed if fewer slots are held."""
    new = (
        parameters.checked_hosts(asked, old.columns)
        if old.whole_hosts
        else parameters.checked(asked)
    )
    changed = {
        name: value
        for name, value in new.items()
        if name in asked
        and (value != old.columns[name] or (name in ("amount", "min") and len(old.slots) < value))
    }
    if old.resource_type == FLAVOR_INSTANCE and (
        changed.keys() - {"amount"} or "flavor_id" in asked
    ):
        raise CantUpdateParameter(
            "Only the dates and the amount of a flavor's reservation can change."
        )
    return changed


def _check_updatable(old: ReservationRecord, changed: Row) -> None:
    if old.status == status.reservation.PENDING:
        return
    if old.status != status.reservation.ACTIVE:
        raise CantUpdateParameter(f"A reservation in status {old.status} cannot be updated.")
    if not old.whole_hosts and changed.keys() - {"amount"}:
        raise CantUpdateParameter("An active reservation accepts only another amount or end date.")

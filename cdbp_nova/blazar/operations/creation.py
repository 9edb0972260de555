"""Making a lease: all its reservations get their room at once, and a failure gives it back."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from blazar import context, exceptions, status
from blazar.manager.exceptions import UnsupportedResourceType
from oslo_log import log
from oslo_utils import uuidutils

from cdbp_nova.blazar import ledger, limits, parameters, timelines
from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.decision import Decision, proposing
from cdbp_nova.blazar.errors import ServiceBusy, logging_failure
from cdbp_nova.blazar.listeners import Allocations
from cdbp_nova.blazar.operations import refusal
from cdbp_nova.blazar.operations.request import LeaseRequest
from cdbp_nova.blazar.reconciler import belongings
from cdbp_nova.blazar.repository import allocations, leases, reservations
from cdbp_nova.blazar.repository.records import LeaseRecord
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.limits import Allowance, Breach, Hold, holds_of
from cdbp_nova.reservations.reservation import Moves, Reservation
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import FLOATING_IP, HOST_TYPES, unix_time

LOG = log.getLogger(__name__)


def create_lease(runtime: Runtime, stock: Callable[..., Any], lease_values: dict[str, Any]) -> Any:
    parameters.check_new_lease(lease_values)
    creation = Creation(runtime)
    creation.name = lease_values.get("name") or ""
    creation.is_maintenance = parameters.is_maintenance(lease_values, creation.caller)
    runtime.limits.read(creation.project_id, creation.caller, lease_values.get("trust_id"))
    return creation.carry_out(stock, lease_values)


def _for_the_tenant(error: ServiceError) -> Exception:
    LOG.warning("A lease could not be made: %s", error)
    if error.status == 403 and "server groups" in str(error):
        return exceptions.NotAuthorized(
            "A reservation with an affinity needs a server group, and the project has used up "
            "its quota server_groups."
        )
    return ServiceBusy("A service that the lease needs does not answer. Try again later.")


class Creation(LeaseRequest):
    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self.cleanup = contextlib.ExitStack()
        self._asked: dict[str, Mapping[str, Any]] = {}
        """By the id that each will have, the reservations on hosts and of floating IPs."""
        self._ids: dict[int, str] = {}
        """By the identity of the request's own mapping."""
        self._drafted: Moves = {}
        self._lease: LeaseRecord | None = None
        self._prepared: list[str] = []
        self._requested: list[Reservation] = []

    def carry_out(self, stock: Callable[..., Any], lease_values: dict[str, Any]) -> Any:
        try:
            with self.running(), self.cleanup:
                lease = stock(lease_values)
        except Exception as error:
            with logging_failure("give back the room of a lease that was not made"):
                self.give_back()
            if isinstance(error, ServiceError):
                raise _for_the_tenant(error) from None
            raise
        self.enter(lease["id"])
        self.announce()
        return lease

    def enter(self, lease_id: str) -> None:
        ledger.follow(lease_id, maintenance=self.is_maintenance)
        ledger.grant(self.project_id, self.name, self._granted(self._drafted))

    def draft(
        self, dates: Mapping[str, Any], listed: Sequence[Mapping[str, Any]], ids: Sequence[str] = ()
    ) -> list[tuple[str, Sequence[str]]]:
        """Find room and write nothing. Returns the type and the resources of each reservation."""
        self._period = unix_time(dates["start_date"]), unix_time(dates["end_date"])
        dates = {name: dates[name] for name in ("start_date", "end_date")}
        found: dict[str, tuple[str, Sequence[str]]] = {}
        for number, values in enumerate(listed):
            key, kind = ids[number] if ids else uuidutils.generate_uuid(), values["resource_type"]
            if (plugin := self.runtime.plugins.get(kind)) is None:
                raise UnsupportedResourceType(resource_type=kind)
            if kind in HOST_TYPES:
                self._asked[key], found[key] = plugin.checked({**values, **dates}), (kind, ())
            else:
                found[key] = kind, plugin.allocation_candidates({**values, **dates})
                self._asked |= {key: {**values, **dates}} if kind == FLOATING_IP else {}
            self._ids[id(values)] = key
        on_hosts = {
            k: each for k, each in self._asked.items() if each["resource_type"] in HOST_TYPES
        }
        asked = [timelines.requested(key, each, *self._period) for key, each in on_hosts.items()]
        self._requested = self.allowance().capped([each._replace(movable=True) for each in asked])
        rule = functools.partial(admit, requested=self._requested)
        self.decision = Decision(self.runtime, rule, on_hosts.keys(), self._period)
        if asked:
            self._draft(self.decision)
        self._drafted = self.decision.moves or {}
        return [(kind, self._drafted.get(key, others)) for key, (kind, others) in found.items()]

    def repacks(self) -> bool:
        kinds = {each["resource_type"] for each in self._asked.values()} - {FLOATING_IP}
        return kinds <= set(self.runtime.packed_types)

    def asked_for(self) -> Sequence[Reservation]:
        return self._requested

    def added(self) -> Sequence[Reservation]:
        return self._requested

    def _granted(self, hosts: Moves) -> list[Reservation]:
        return [each.on(hosts[each.id]) if each.id in hosts else each for each in self._requested]

    def holds(self, hosts: Moves) -> list[Hold]:
        return holds_of(self._granted(hosts))

    def limit_words(self, allowance: Allowance, breach: Breach) -> str:
        return limits.words(allowance, breach, self.holds({}))

    def wanted(self, timeline: Timeline) -> Sequence[Reservation]:
        return self._requested

    def refusal(self) -> str:
        with self.caller:
            return refusal.of_lease(
                self.runtime, list(self._asked.values()), *self._period, self.allowance()
            )

    def approved(self, lease: Mapping[str, Any], listed: Any, shown: Allocations) -> None:
        asked = {**lease, "reservations": [dict(each) for each in listed]}
        self.retract = lambda: self.runtime.listeners.enforce("on_end", asked, shown)

    def take_room(self, values: Mapping[str, Any], *, has_rows: bool = False) -> str | None:
        """The first call commits the whole lease. Returns this reservation's id, if it is ours."""
        if not self.committed and self.decision:
            lease_id = self.decision.lease_id = values["lease_id"]
            self.cleanup.enter_context(self.runtime.claims.renewing(lease_id, self.deadline))
            self._commit(self.decision, functools.partial(self._write, lease_id, has_rows))
            self._lease = leases.get(lease_id)
        key = self._ids.get(id(values))
        return key if key in self._asked else None

    def _write(self, lease_id: str, has_rows: bool, timeline: Timeline, hosts: Moves) -> None:
        for key, values in self._asked.items():
            kind = values["resource_type"]
            if not has_rows:
                reservations.create(lease_id, key, kind)
            if kind == FLOATING_IP:
                resource_id = self.runtime.plugins[kind].reserve_resource(key, values)
            else:
                resource_id = reservations.create_details(key, kind, values)
            leases.set_reservations([key], resource_id=resource_id)
        allocations.write(hosts)

    def prepare(self, reservation_id: str) -> str:
        """Make what Nova and Placement keep for one reservation. Returns its resource id."""
        if self._lease is None:
            raise ServiceBusy()
        (record,) = (each for each in self._lease.reservations if each.id == reservation_id)
        self._prepared.append(reservation_id)
        belongings.prepare(self.runtime.cloud, self._lease, record, Pools(), context.current)
        self.check_in_time()
        return record.columns["resource_id"]

    def announce(self) -> None:
        """Of the leases that were displaced, and of this one if its hosts are not the draft's."""
        if self.decision and (moves := self.decision.moves):
            own = {key: self._drafted[key] for key in self.decision.own}
            other = {
                key: hosts for key, hosts in own.items() if sorted(hosts) != sorted(moves[key])
            }
            self.runtime.listeners.moved(self.decision.displaced | other)

    def give_back(self) -> None:
        """What is left in Nova after a failure here is found by the sweep for orphans."""
        self.retract()
        if not (self.decision and self.decision.lease_id):
            return
        lease = leases.get(self.decision.lease_id)
        if lease and lease.status == status.lease.CREATING:
            leases.destroy(lease.id)
        elif lease:
            return
        if displaced := self.decision.displaced:
            try:
                proposing(self.runtime, displaced).commit()
            except Exception as error:
                LOG.warning("The repack for a lease that was not made stays: %s", error)
                self.runtime.listeners.moved(displaced)
        pools = Pools(self.runtime.cloud.nova.aggregates() if self._prepared else ())
        for key in self._prepared:
            with logging_failure(f"clean up after reservation {key}"):
                belongings.remove(self.runtime.cloud, key, pools)

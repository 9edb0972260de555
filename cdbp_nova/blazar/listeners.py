"""Telling Blazar's enforcement filters and its notification bus. Neither can hold up a lease."""

import concurrent.futures
import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from blazar import context
from blazar.config import CONF
from blazar.enforcement.filters import MaxLeaseDurationFilter
from blazar.notification import api as notifications

from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.errors import logging_failure
from cdbp_nova.blazar.repository import leases
from cdbp_nova.blazar.repository.records import LeaseRecord
from cdbp_nova.common import threads
from cdbp_nova.reservations.reservation import Moves

Allocations: TypeAlias = dict[str, list[Any]]
"""By resource type, the hosts or floating IPs as Blazar's API shows them."""

_PATIENCE = 3
"""Seconds after which a lease goes on, and the telling goes on without it."""


class Listeners:
    def __init__(self, manager: Any, cloud: Cloud) -> None:
        """``manager`` is Blazar's, or ``None`` for a plugin that is used by itself."""
        self._manager, self._cloud = manager, cloud

    @property
    def duration_limits(self) -> list[Any]:
        """The filters that judge by the dates alone, and remember nothing."""
        return [each for each in self._filters if isinstance(each, MaxLeaseDurationFilter)]

    @property
    def _filters(self) -> list[Any]:
        return self._manager.enforcement.enabled_filters if self._manager else []

    def shown(self, ids: Iterable[tuple[str, Iterable[str]]]) -> Allocations:
        """From a resource type and ids for each reservation. Only a service has a use for them."""
        found: Allocations = {}
        needed = len(self._filters) > len(self.duration_limits)
        for kind, keys in ids:
            found.setdefault(kind, []).extend(
                map(self._manager.plugins[kind].get, keys) if needed else ()
            )
        return found

    def allocations(self, lease: LeaseRecord, instead: Moves | None = None) -> Allocations:
        """``instead`` has other hosts for some of its reservations."""
        return self.shown(
            (
                each.resource_type,
                dict.fromkeys((instead or {}).get(each.id, each.host_ids))
                or [address.id for address in each.addresses],
            )
            for each in lease.reservations
        )

    def ask(self, method: str, lease: Mapping[str, Any], *arguments: Any) -> None:
        """For a change that no tenant is waiting for. The filters refuse it by raising."""
        if self._filters:
            ask = getattr(self._manager.enforcement, method)
            asking = threads.start(lambda: ask(self._context(lease), lease, *arguments), "cdbp-ask")
            threads.result_within(CONF.cdbp_blazar.call_timeout, asking, "it does not answer")

    def enforce(self, method: str, lease: Mapping[str, Any], *arguments: Any) -> None:
        """Tell the filters that keep accounts what has happened. They cannot refuse it."""
        if others := [each for each in self._filters if each not in self.duration_limits]:
            enforcement = copy.copy(self._manager.enforcement)
            enforcement.enabled_filters = others
            tell = getattr(enforcement, method)
            _briefly(
                "tell the enforcement service",
                lambda: tell(self._context(lease), lease, *arguments),
            )

    def ended(self, lease: LeaseRecord) -> None:
        self.enforce("on_end", lease.document, self.allocations(lease))

    def moved(self, former: Moves) -> None:
        """``former`` has the hosts that some reservations had until now."""

        def tell() -> None:
            ids = {leases.of_reservation(key) or "" for key in former}
            for lease in filter(None, map(leases.get, sorted(ids))):
                rows, hosts = lease.document["reservations"], self.allocations(lease, former)
                self.enforce(
                    "check_update",
                    lease.document,
                    lease.document,
                    hosts,
                    self.allocations(lease),
                    rows,
                    rows,
                )
                self.notify(lease, "update")

        if former and self._manager:
            _briefly("tell of leases that have moved", tell)

    def notify(self, lease: LeaseRecord, *events: str, caller: Any = None) -> None:
        """Blazar's payload, in which each reservation also names its hosts."""
        payload = notifications.format_lease_payload(lease.document)
        payload["reservations"] = [
            {**each.columns, "hosts": [host.node for host in each.slots]}
            for each in lease.reservations
        ]
        owner = {name: payload[name] for name in ("project_id", "user_id")}

        def send() -> None:
            for event in events:
                sender = caller or context.BlazarContext(**owner)
                notifications.send_lease_notification(sender, payload, f"lease.{event}")

        _briefly("send a notification", send)

    def _context(self, lease: Mapping[str, Any]) -> Any:
        """It needs no trust, which may have died."""
        self._cloud.session.region()
        return context.BlazarContext(self._cloud.session.catalog(), project_id=lease["project_id"])


def _briefly(task: str, work: Callable[[], object]) -> None:
    def run() -> None:
        with logging_failure(task):
            work()

    concurrent.futures.wait([threads.start(run, "cdbp-listener")], _PATIENCE)

"""Keystone's unified limits, and what each project holds against them."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from blazar.config import CONF
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import ledger, repository, timelines
from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.errors import ServiceBusy
from cdbp_nova.blazar.repository import allocations, sizes, spells
from cdbp_nova.blazar.repository.entries import EntryRecord
from cdbp_nova.common import threads
from cdbp_nova.common.throttle import Throttle
from cdbp_nova.model import UnavailableError
from cdbp_nova.reservations.limits import AT_ONCE, HOSTS, HOURS, Allowance, Breach, Hold
from cdbp_nova.rules.blazar import LAST_DATE, spelled

LOG = log.getLogger(__name__)

SECONDS_TO_KEEP = 60
"""For the queue's rounds. A tenant's request always asks Keystone."""
_PATIENCE = 3
"""Seconds that a request waits to learn of limits, of which most clouds have none."""
SPENT = "spent"
"""In place of a lease's id, for all that lies in the past."""


class Limits:
    """While Keystone does not answer, its last answer stands. Only ``read`` calls it."""

    def __init__(self, cloud: Cloud) -> None:
        self._cloud, self._throttle = cloud, Throttle(LOG, 600)
        self._registered: dict[str, int] = {}
        self._has_read = False
        self._own: dict[str, dict[str, int]] = {}
        self._read_at: dict[str, float] = {}

    def read_registered(self) -> None:
        def read() -> None:
            self._registered = self._understood(self._cloud.keystone.registered_limits())
            self._has_read = True

        try:
            threads.result_within(_PATIENCE, threads.start(read, "cdbp-limits"), "it is too slow")
        except UnavailableError as error:
            self._throttle.warn("keystone", "Cannot read the limits from Keystone: %s", error)

    def read(self, project_id: str, caller: Any = None, trust_id: str | None = None) -> None:
        """Before 2026.1 Keystone shows a project's limits to none but its own or a system token."""
        self._read_at[project_id] = timeutils.utcnow_ts()
        self.read_registered()
        if not self._registered:
            return
        try:
            if not (caller and caller.project_id == project_id and caller.auth_token):
                caller = self._trustor(trust_id)
            found = self._cloud.keystone.project_limits(project_id, caller)
            self._own[project_id] = self._understood(found)
        except ServiceError as error:
            self._throttle.warn("project", "Cannot read the limits of %s: %s", project_id, error)

    def _trustor(self, trust_id: str | None) -> Any:
        try:
            return self._cloud.session.trustor(trust_id) if trust_id else None
        except ServiceError as error:
            if error.is_refusal:
                return None
            raise

    def read_for(self, records: Iterable[EntryRecord]) -> None:
        for each in records if self._registered or not self._has_read else ():
            if self._read_at.get(each.project_id, 0) + SECONDS_TO_KEEP <= timeutils.utcnow_ts():
                self.read(each.project_id, trust_id=each.request["lease"]["trust_id"])

    def _understood(self, limits: Mapping[str, int]) -> dict[str, int]:
        named = {f"{AT_ONCE}:{HOSTS}" if name == HOSTS else name: n for name, n in limits.items()}
        known = {name: n for name, n in named.items() if name.partition(":")[0] in (AT_ONCE, HOURS)}
        for name in named.keys() - known.keys():
            self._throttle.warn(name, "The limit %r is neither class:NAME nor hours:NAME", name)
        return known

    def are_known(self, project_id: str) -> bool:
        return not self._registered or project_id in self._own

    def require_known(self, project_id: str) -> None:
        """Before a refusal, which must not name a limit that the project may not have."""
        if not self.are_known(project_id):
            raise ServiceBusy("Keystone does not tell the project's limits. Try again later.")

    def allowances(self, project_ids: Iterable[str]) -> dict[str, Allowance]:
        """Of those that have limits."""
        found = {key: self.allowance(key) for key in project_ids}
        return {key: each for key, each in found.items() if each.limits}

    def allowance(self, project_id: str) -> Allowance:
        """As the tables are now. A project whose own limits are unknown may take no more."""
        own = self._own.get(project_id, dict.fromkeys(self._registered, 0))
        limits = {name: own.get(name, default) for name, default in self._registered.items()}
        if not (limits := {name: n for name, n in limits.items() if n >= 0}):
            return Allowance()
        period = CONF.cdbp_blazar.limit_period_days * ledger.DAY
        now = timeutils.utcnow_ts()
        with repository.snapshot():
            return Allowance(limits, period, _held(project_id, period, now), now)


def _held(project_id: str, period: float, now: float) -> dict[str, list[Hold]]:
    """By lease. Only the ledger has the hours of leases that have gone, or have shrunk since."""
    held = collections.defaultdict[str, list[Hold]](list)
    owed = {each.id: each for each in timelines.owed(allocations.owed(project_id))}
    past = spells.booked_since(project_id, now - period) if ledger.exists() else []
    past = [each for each in past if each.end <= now or each.booking_id not in owed]
    known, counted = sizes.get([each.size_id for each in past]) if past else {}, dict[str, float]()
    for each in past:
        size = known[each.size_id]["resources"]
        held[SPENT].append(Hold(each.start, min(each.end, now), size, each.amount))
        counted[each.booking_id] = max(each.end, counted.get(each.booking_id, 0))
    for key, reservation in owed.items():
        hold = Hold.of(reservation)._replace(start=max(reservation.start, counted.get(key, 0)))
        held[SPENT].append(hold._replace(end=min(hold.end, now)))
        held[reservation.lease_id or ""].append(hold._replace(start=max(hold.start, now)))
    return held


def words(allowance: Allowance, breach: Breach, asked: Sequence[Hold], frees: str = "") -> str:
    """They name the limit, the use and when it frees. ``frees`` may tell that in another way."""
    kind, _, what = breach.name.partition(":")
    if kind == HOURS:
        days = f"{allowance.period / ledger.DAY:g} days"
        said = (
            f"The project's limit {breach.name} is {breach.limit} hours in any {days}. It has "
            f"spent or booked {breach.use:.1f} in the {days} from {spelled(breach.at)} (UTC), and "
            f"asks for {breach.asked:.1f} more."
        )
    else:
        said = (
            f"The project's limit {breach.name} is {breach.limit} at once. It holds "
            f"{breach.use:.0f} {what} at {spelled(breach.at)} (UTC), "
            f"and asks for {breach.asked:.0f} more."
        )
    if frees:
        return f"{said} {frees}"
    first = min(asked[0].start, LAST_DATE)
    if allowance.alone(asked) or not (start := next(allowance.starts(asked, first, LAST_DATE), 0)):
        return f"{said} That is more than the limit by itself, so no date will do."
    return f"{said} The limits allow it from {spelled(start)} (UTC), or once enough is given back."


def when_it_grows(allowance: Allowance, asked: Sequence[Hold], lease_id: str) -> str:
    """For a running lease, whose start cannot change."""
    ends = {each.end for own in allowance.held.values() for each in own}
    for end in sorted(each for each in ends if allowance.now < each < asked[0].end):
        old = [each._replace(end=end) for each in allowance.held.get(lease_id, ())]
        if not allowance.breach([*old, *(each._replace(start=end) for each in asked)], lease_id):
            return f"The limits allow it from {spelled(end)} (UTC), or once enough is given back."
    return "Before its end the limits allow that only if enough is given back."

"""Booting an entry's servers as its tenant, once each.

Nova cannot be asked twice for the same server. So each request is noted before it is sent, and the
server bears a mark by which it is found if the answer is lost.
"""

import contextlib
import copy
import enum
import functools
from typing import Any

from blazar import status
from blazar.config import CONF
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import notices, repository
from cdbp_nova.blazar.cloud.nova import UNKNOWN
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.errors import OvertakenError
from cdbp_nova.blazar.queue import showing
from cdbp_nova.blazar.queue.server_bodies import HINTS
from cdbp_nova.blazar.reconciler import belongings, servers
from cdbp_nova.blazar.repository import entries, leases
from cdbp_nova.blazar.repository.entries import EntryRecord, State
from cdbp_nova.blazar.repository.records import LeaseRecord, ReservationRecord
from cdbp_nova.blazar.runtime import Runtime

LOG = log.getLogger(__name__)

_MARK = "cdbp:entry"
_SECONDS_TO_APPEAR = 40
"""After a request has timed out, until its server is in Nova's list if it is ever to be."""
_MOST_ERRORS = 3
_LONGEST_NAME = 240


class Boot(enum.StrEnum):
    WAITING = "WAITING"
    REQUESTED = "REQUESTED"
    BUILD = "BUILD"
    ACTIVE = "ACTIVE"
    ERROR = "ERROR"
    DELETED = "DELETED"


_OPEN = Boot.WAITING, Boot.REQUESTED, Boot.BUILD


def begin(record: EntryRecord, lease: LeaseRecord) -> EntryRecord:
    """Its lease has started. The servers are counted now, so a later update adds none."""
    wanted = [
        {"reservation_id": each.id, "slot": slot, "status": Boot.WAITING}
        for each in lease.reservations
        if each.on_hosts and record.request["boots"]
        for slot in range(max(len(each.slots), each.owed))
    ]
    state = State.BOOTING if wanted else State.STARTED
    return entries.change(record, state=state, busy_until=0, outcome={"servers": wanted})


def advance(runtime: Runtime, entry_id: str) -> None:
    record = entries.get(entry_id)
    if record and record.state == State.BOOTING and record.busy_until <= timeutils.utcnow_ts():
        with contextlib.suppress(OvertakenError):
            _Boots(runtime, record).advance()
        notices.deliver(runtime)


class _Boots:
    """One manager's turn at an entry's servers."""

    def __init__(self, runtime: Runtime, record: EntryRecord) -> None:
        self._cloud, self._record = runtime.cloud, record
        self._servers: list[dict[str, Any]] = copy.deepcopy(record.outcome["servers"])
        self._groups: dict[str, str | None] = {}

    def advance(self) -> None:
        self._save()
        try:
            for number, each in enumerate(self._servers):
                if each["status"] == Boot.REQUESTED:
                    self._look_for(number)
                if each["status"] == Boot.WAITING:
                    self._boot(number)
                elif each["status"] == Boot.BUILD:
                    self._follow(number)
        finally:
            # The claim stays on a request whose outcome is unknown, until its server has appeared.
            states = {each["status"] for each in self._servers}
            if states.isdisjoint(_OPEN):
                self._save(state=State.STARTED)
            elif Boot.REQUESTED not in states:
                self._save(busy_until=0)

    def _save(self, **more: Any) -> None:
        """It renews the claim. Raises ``OvertakenError`` if another manager has taken over."""
        until = timeutils.utcnow_ts() + int(CONF.cdbp_blazar.call_timeout) + _SECONDS_TO_APPEAR
        outcome: dict[str, Any] = {"servers": copy.deepcopy(self._servers)}
        if faults := [each["fault"] for each in self._servers if each["status"] == Boot.ERROR]:
            outcome["reason"] = f"{len(faults)} of {len(self._servers)} boots failed: {faults[0]}"
        self._record = entries.change(
            self._record, **{"busy_until": until, "outcome": outcome} | more
        )

    def _note(self, number: int, **facts: Any) -> None:
        is_first_failure = facts["status"] == Boot.ERROR and "reason" not in self._record.outcome
        self._servers[number].update({"fault": None} if "id" in facts else {}, **facts)
        with repository.transaction():
            self._save()
            if facts["status"] == Boot.ERROR:
                LOG.warning("A boot for entry %s has failed: %r", self._record.id, facts["fault"])
                showing.tell(notices.Event.BOOT_FAILED, self._record, by_mail=is_first_failure)

    def _mark(self, number: int) -> str:
        return f"{self._record.id}/{number + 1}"

    def _look_for(self, number: int) -> None:
        """Also among those that the tenant has deleted meanwhile, which keep only their names."""
        project_id, nova = self._record.project_id, self._cloud.nova
        if servers.cells_are_down(self._cloud):
            raise ServiceError("a server may be in a cell that is down")
        listed = nova.servers(project_id=project_id)
        found = (each.id for each in listed if each.metadata.get(_MARK) == self._mark(number))
        if key := next(found, None):
            self._note(number, status=Boot.BUILD, id=key)
            return
        own, lease = self._servers[number], leases.get(self._record.lease_id or "")
        since = max(own["requested_at"] - _SECONDS_TO_APPEAR, lease.start if lease else 0)
        for each in servers.having_used(self._cloud, lease, since) if lease else ():
            if each.is_deleted and each.name == self._name(number) and each.created >= since:
                self._note(number, status=Boot.DELETED, id=each.id)
                return
        self._note(number, status=Boot.WAITING)

    def _follow(self, number: int) -> None:
        server = self._cloud.nova.server(self._servers[number]["id"])
        if server is None:
            self._note(number, status=Boot.DELETED)
        elif server.status == Boot.ERROR:
            self._note(number, status=Boot.ERROR, fault=server.fault or "Nova gives no cause.")
        elif server.status not in (Boot.BUILD, UNKNOWN):
            self._note(number, status=Boot.ACTIVE)

    def _boot(self, number: int) -> None:
        own, lease = self._servers[number], leases.get(self._record.lease_id or "")
        if not (lease and lease.is_owed_room and timeutils.utcnow_ts() < lease.end):
            self._note(number, status=Boot.ERROR, fault="The lease ended before it could boot.")
            return
        (reservation,) = (each for each in lease.reservations if each.id == own["reservation_id"])
        if own.get("errors", 0) >= _MOST_ERRORS:
            self._note(number, status=Boot.ERROR, fault=own["fault"])
        elif own["slot"] >= max(len(reservation.slots), reservation.owed):
            self._note(number, status=Boot.DELETED)
        elif lease.status == status.lease.ACTIVE and _has_slot(lease, reservation, own["slot"]):
            try:
                self._request(number, lease, reservation)
            except ServiceError as error:
                if not error.is_refusal:
                    self._note_mishap(number, error)
                    raise
                self._note(number, status=Boot.ERROR, fault=error.words)

    def _note_mishap(self, number: int, error: ServiceError) -> None:
        """An outage is waited out. A request on which Nova itself keeps failing is given up."""
        own = self._servers[number]
        own["errors"] = own.get("errors", 0) + (error.status == 500)
        own["fault"] = error.words if error.status else "Nova does not answer."
        self._save()

    def _request(self, number: int, lease: LeaseRecord, reservation: ReservationRecord) -> None:
        tenant, body = self._tenant, copy.deepcopy(self._body)
        server, hints = body["server"], body[HINTS]
        server["name"] = self._name(number)
        server["metadata"] = {**server.get("metadata", {}), _MARK: self._mark(number)}
        if reservation.whole_hosts:
            hints["reservation"] = reservation.id
            group_id = self._spreading_group(reservation) if "group" not in hints else None
        else:
            server["flavorRef"], group_id = reservation.id, reservation.columns["server_group_id"]
        hints |= {"group": group_id} if group_id else {}
        self._note(number, status=Boot.REQUESTED, requested_at=timeutils.utcnow_ts())
        key = self._cloud.nova.create_server(body, tenant)
        self._note(number, status=Boot.BUILD, id=key)

    def _name(self, number: int) -> str:
        name = self._body["server"]["name"]
        return name if len(self._servers) == 1 else f"{name[:_LONGEST_NAME]}-{number + 1}"

    def _spreading_group(self, reservation: ReservationRecord) -> str | None:
        """A tenant cannot name a host, so a server group gives each server its own."""
        key, nova = reservation.id, self._cloud.nova
        if len(reservation.slots) > 1 and key not in self._groups:
            found = belongings.server_groups_of(self._cloud, key)
            name = belongings.NAME_PREFIX + key
            self._groups[key] = (
                found[0] if found else nova.create_server_group(name, "anti-affinity", self._tenant)
            )
        return self._groups.get(key)

    @functools.cached_property
    def _tenant(self) -> Any:
        return self._cloud.session.trustor(self._record.request["lease"]["trust_id"])

    @functools.cached_property
    def _body(self) -> dict[str, Any]:
        if (body := entries.server_of(self._record.id)) is None:
            raise OvertakenError(f"entry {self._record.id} has gone")
        return body


def _has_slot(lease: LeaseRecord, reservation: ReservationRecord, slot: int) -> bool:
    """A mark that failed hosts do not explain means that Nova lacks something."""
    if reservation.id in lease.marked and not reservation.lacks_slots:
        return False
    return slot < sum(host.reservable for host in reservation.slots)

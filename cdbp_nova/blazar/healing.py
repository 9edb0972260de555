"""Replacing the slots of failed hosts, and giving degraded leases back what they lack.

A slot that finds no other host stays allocated on the failed one, so that nobody else gets its
room when the host returns. Until then its reservation is marked ``missing_resources``.
"""

import collections
import dataclasses
import datetime
import functools
import time
from collections.abc import Collection, Mapping
from typing import Any

import sqlalchemy as sa
from blazar import status
from blazar.config import CONF
from blazar.db import api as db_api
from blazar.db.sqlalchemy import facade_wrapper, models
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import cloud, tables, wishes
from cdbp_nova.blazar.best_fit import best_fit
from cdbp_nova.blazar.book import Book, Booking, Moves
from cdbp_nova.blazar.lock import LOCK
from cdbp_nova.blazar.operation import logging_failure, unless_overtaken
from cdbp_nova.blazar.repacking import Packer
from cdbp_nova.model import Policy
from cdbp_nova.rules.blazar import HOST_TYPES, PHYSICAL_HOST

LOG = log.getLogger(__name__)

_Lease, _Reservation = models.Lease, models.Reservation
# Leases that stay degraded may keep the lock busy for one part in this many.
_REST_FACTOR = 10


class _Round:
    """One turn with the lock. The book is read again only after something has moved."""

    def __init__(self, repack_seconds: float) -> None:
        self.packer = Packer(repack_seconds)

    @functools.cached_property
    def book(self) -> Book:
        return tables.read_book()

    def write(self, book: Book, moves: Moves) -> None:
        del self.book
        tables.write_moves(book, moves)


def heal(
    resource_type: str,
    failed_hosts: Collection[Mapping[str, Any]],
    begin: datetime.datetime,
    end: datetime.date,
) -> dict[str, dict[str, bool]]:
    """Heal what is due between the dates, the earliest first. Returns the monitor's flags."""
    if not failed_hosts:
        return {}
    conditions = [_Reservation.resource_type == resource_type, _on_any_of(failed_hosts)]
    if isinstance(end, datetime.datetime):
        conditions.append(_Lease.start_date <= end)
    turn = _Round(CONF.cdbp_blazar.repack_time_limit)
    with LOCK.held_eventually():
        flags = {key: _mend(key, turn) for key in _live(*conditions, _Lease.end_date > begin)}
    return {key: each for key, each in flags.items() if each}


def recover_after_update(lease_id: str) -> None:
    """New dates can make slots due that the monitor passed over when their host failed."""
    with logging_failure(f"look for failed hosts of lease {lease_id}"):
        failed_hosts = db_api.unreservable_host_get_all_by_queries([])
        recover(also=_live(_Lease.id == lease_id, _on_any_of(failed_hosts)))


def recover(repack_seconds: float = 0, also: Collection[str] = ()) -> list[str]:
    """Mend the reservations that lack slots, and those ``also`` named. Returns the whole ones."""
    condition = _Reservation.missing_resources | _Reservation.id.in_(also)
    whole: list[str] = []
    with logging_failure("mend the degraded leases"):
        if _live(condition):
            turn = _Round(repack_seconds)
            with LOCK.held():
                for key in _live(condition):
                    if "missing_resources" not in _mend(key, turn):
                        whole.append(key)
    return whole


class Recovery:
    """The periodic attempt at ``recover``, which alone may repack."""

    def __init__(self) -> None:
        self._next_try = self._next_repack = 0.0

    def poll(self) -> None:
        if (began := time.monotonic()) < self._next_try:
            return
        repack = self._next_repack <= began
        recover(CONF.cdbp_blazar.repack_time_limit if repack else 0, _with_leftovers())
        rested = began + _REST_FACTOR * (time.monotonic() - began)
        if repack:
            self._next_repack = rested
        else:
            self._next_try = rested


def _with_leftovers() -> list[str]:
    """The healed reservations that still have an inventory on a former host, for their VMs."""
    allocation, host = models.ComputeHostAllocation, models.ComputeHost
    healed = _live(_Reservation.resources_changed, _Reservation.resource_type != PHYSICAL_HOST)
    if not healed:
        return []
    surplus = cloud.aggregate_hosts()
    query = sa.select(allocation.reservation_id, host.service_name).join_from(allocation, host)
    with facade_wrapper.session_for_read() as session:
        for key, service in session.execute(query.where(allocation.reservation_id.in_(healed))):
            surplus.get(key, set()).discard(service)
    return [key for key in healed if surplus.get(key)]


def _on_any_of(hosts: Collection[Mapping[str, Any]]) -> Any:
    allocation, ids = models.ComputeHostAllocation, [host["id"] for host in hosts]
    holders = sa.select(allocation.reservation_id).where(allocation.compute_host_id.in_(ids))
    return _Reservation.id.in_(holders)


def _live(*conditions: Any) -> list[str]:
    """The ids of the reservations that are still owed hosts, the earliest first."""
    query = (
        sa.select(_Reservation.id)
        .join_from(_Reservation, _Lease)
        .where(_Reservation.status.in_((status.reservation.PENDING, status.reservation.ACTIVE)))
        .where(_Reservation.resource_type.in_(HOST_TYPES), _Lease.end_date > timeutils.utcnow())
        .where(*conditions)
        .order_by(_Lease.start_date, _Lease.created_at)
    )
    with facade_wrapper.session_for_read() as session:
        return list(session.scalars(query))


def _mend(reservation_id: str, turn: _Round) -> dict[str, bool]:
    """Never raises. Returns the flags that the reservation has earned."""
    flags = {"missing_resources": True}
    with logging_failure(f"heal reservation {reservation_id}"):
        try:
            flags = unless_overtaken(functools.partial(_find_slots, reservation_id, turn))
        finally:
            mark(reservation_id, missing="missing_resources" in flags)
    return flags


def _find_slots(reservation_id: str, turn: _Round) -> dict[str, bool]:
    row = db_api.reservation_get(reservation_id)
    lease = row and db_api.lease_get(row["lease_id"])
    if not lease or lease["status"] not in status.lease.STABLE:
        return {"missing_resources": True}
    book = turn.book
    dates = {name: lease[name] for name in ("start_date", "end_date")}
    wish = wishes.wish(reservation_id, row["resource_type"], row | dates)
    unstarted = lease["status"] == status.lease.PENDING
    booking = book.bookings.get(reservation_id) or dataclasses.replace(
        wish, movable=wish.movable and unstarted, lease_id=lease["id"], lease_status=lease["status"]
    )
    amount = max(wish.amount, len(booking.hosts))
    wish = dataclasses.replace(booking, amount=amount, most=0, settled=True)
    others, wish = _keeping_what_is_alive(book, wish)
    moves = None if len(wish.hosts) == amount else turn.packer.make_room(others, [wish])
    if moves is None:
        moves = {wish.id: best_fit(others, dataclasses.replace(wish, movable=False))}
    placed = moves[wish.id]
    waiting = [host for host in booking.hosts if not book.pool[host].enabled]
    # The slots with VMs are the last to leave a failed host.
    vms = book.vms.get(wish.id, collections.Counter())
    waiting = _with_vms_first(collections.Counter(waiting), vms)
    moves[wish.id] += tuple(waiting[: amount - len(placed)])
    book = book.including([booking])
    moves = book.differences(moves)
    flags = {} if len(placed) == amount else {"missing_resources": True}
    active = row["status"] == status.reservation.ACTIVE
    if wish.id in moves:
        if active:
            flags["resources_changed"] = True
            # Should the manager die before Nova knows, the next one goes on from this mark.
            mark(wish.id, missing=True)
            db_api.reservation_update(wish.id, flags)
        turn.write(book, moves)
        LOG.warning(
            "Healed reservation %s: %d of %d slots have a host", wish.id, len(placed), amount
        )
    if wish.id in moves or len(placed) == amount:
        cloud.align(wish.id)
    return flags


def _keeping_what_is_alive(book: Book, wish: Booking) -> tuple[Book, Booking]:
    """The wish with its slots on working hosts. A VM that has outlived its slot gets one again."""
    slots = collections.Counter(host for host in wish.hosts if book.pool[host].enabled)
    vms = book.vms.get(wish.id, collections.Counter())
    vms = collections.Counter({h: n for h, n in vms.items() if book.pool[h].enabled})
    following = _with_vms_first(slots | vms, vms)[: wish.amount]
    policy = wish.needs.policy if wish.needs else None
    spread = {Policy.AFFINITY: 1, Policy.ANTI_AFFINITY: len(following), None: None}[policy]
    if spread not in (None, len(set(following))):
        following = list(slots.elements())
    adopted, stand_ins = collections.Counter(following) - slots, set()
    for other in book.bookings.values():
        if other.owner == wish.id and adopted[other.hosts[0]] > 0:
            adopted[other.hosts[0]] -= 1
            stand_ins.add(other.id)
    others = book.only(lambda other: other.id not in stand_ins)
    return others, dataclasses.replace(wish, hosts=tuple(following))


def _with_vms_first(slots: collections.Counter[str], vms: collections.Counter[str]) -> list[str]:
    return [*(slots & vms).elements(), *(slots - vms).elements()]


def align_or_mark(reservation_id: str) -> None:
    """If Nova or Placement cannot be told now, the lease is degraded until ``recover`` has."""
    try:
        cloud.align(reservation_id)
    except Exception:
        LOG.exception("Failed to update Nova and Placement for reservation %s", reservation_id)
        mark(reservation_id, missing=True)


def mark(reservation_id: str, *, missing: bool) -> None:
    """A lease is degraded while any of its reservations lacks slots."""
    with facade_wrapper.session_for_write():
        row = db_api.reservation_get(reservation_id)
        if row and row["missing_resources"] != missing:
            db_api.reservation_update(reservation_id, {"missing_resources": missing})
            rows = db_api.reservation_get_all_by_lease_id(row["lease_id"])
            degraded = any(each["missing_resources"] for each in rows)
            db_api.lease_update(row["lease_id"], {"degraded": degraded})

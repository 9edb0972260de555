"""Starting and ending leases, also when that is late or fails."""

import collections
import contextvars
import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from blazar import context, status
from blazar.db import api as db_api
from blazar.db.sqlalchemy import facade_wrapper, models
from blazar.utils import trusts
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import cloud, healing, tables
from cdbp_nova.blazar.lock import LOCK
from cdbp_nova.blazar.operation import logging_failure
from cdbp_nova.rules.blazar import HOST_TYPES

LOG = log.getLogger(__name__)

_START, _END = "start_lease", "end_lease"

_postponed: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("ids", default=None)


def in_order(
    stock: Callable[..., list[Any]], manager: Any, events: Sequence[Mapping[str, Any]]
) -> list[Any]:
    """Blazar would start a lease while one that the manager has missed still has its hosts."""
    by_lease = collections.defaultdict(list)
    for event in sorted(events, key=lambda event: event["time"]):
        by_lease[event["lease_id"]].append(event)
    under_way, missed, starting = [], [], []
    for own in by_lease.values():
        kinds = {event["event_type"] for event in own}
        if _START not in kinds:
            under_way += own
        elif _END in kinds:
            missed.append(own)
        else:
            starting += own
    return [batch for group in (under_way, *missed, starting) for batch in stock(manager, group)]


def start_lease(stock: Callable[..., Any], manager: Any, lease_id: str, event_id: str) -> None:
    # A start that fails is never tried again, and tables.write_moves keeps it safe by itself.
    with LOCK.held_if_possible():
        lease = db_api.lease_get(lease_id) or {}
        # Another manager may have picked the same event, and Blazar would put it into ERROR.
        if lease.get("status") == status.lease.ACTIVE:
            db_api.event_update(event_id, {"status": status.event.DONE})
        elif lease.get("status") != status.lease.STARTING:
            with logging_failure(f"look for lost hosts of lease {lease_id}"):
                _drop_lost_hosts(lease)
            stock(manager, lease_id=lease_id, event_id=event_id)


def _drop_lost_hosts(lease: Mapping[str, Any]) -> None:
    """One failed host that has since left Nova would make the whole start fail."""
    allocation, host = models.ComputeHostAllocation, models.ComputeHost
    query = (
        sa.select(allocation.id, allocation.reservation_id, host.service_name)
        .join_from(allocation, host)
        .join_from(allocation, models.Reservation)
        .where(models.Reservation.lease_id == lease["id"], sa.not_(host.reservable))
    )
    with facade_wrapper.session_for_read() as session:
        slots = session.execute(query).all()
    if not slots:
        return
    with trusts.create_ctx_from_trust(lease["trust_id"]):
        known = set().union(*cloud.aggregate_hosts().values())
    for slot in slots:
        if slot.service_name not in known:
            healing.mark(slot.reservation_id, missing=True)
            db_api.host_allocation_destroy(slot.id)


def delete_lease(stock: Callable[..., Any], manager: Any, lease_id: str) -> None:
    end = _event(lease_id, _END)
    try:
        stock(manager, lease_id=lease_id)
    except Exception:
        lease = db_api.lease_get(lease_id)
        if end and lease and lease["status"] == status.lease.ERROR:
            # Blazar leaves the event in progress, and then neither ends nor deletes the lease.
            db_api.event_update(end["id"], {"status": end["status"]})
            # Part of it may be gone, so no update may bring it back to life.
            for row in lease["reservations"]:
                if row["resource_type"] in HOST_TYPES and row["status"] != "deleted":
                    db_api.reservation_update(row["id"], {"status": status.reservation.ERROR})
        raise
    healing.recover()


def end_whole_hosts(stock: Callable[[str], None], resource_id: str) -> None:
    """The hosts stay allocated until the end has succeeded.

    Blazar frees them first. If it then fails, its next try deletes every server on them.
    """
    allocation_ids: list[str] = []
    token = _postponed.set(allocation_ids)
    try:
        stock(resource_id)
    finally:
        _postponed.reset(token)
    for allocation_id in allocation_ids:
        db_api.host_allocation_destroy(allocation_id)


def destroy_allocation(stock: Callable[[str], None], allocation_id: str) -> None:
    if (postponed := _postponed.get()) is None:
        stock(allocation_id)
    else:
        postponed.append(allocation_id)


def clean_up_instances(stock: Callable[..., None], reservation: Mapping[str, Any]) -> None:
    """Blazar removes inventories only from allocated hosts, and healing may have left others."""
    row = db_api.reservation_get(reservation["reservation_id"])
    if row and row["status"] != status.reservation.PENDING:
        cloud.align_slots(row["id"], {})
    stock(reservation)


def finish_failed_ends(manager: Any) -> None:
    """Blazar never tries an end again. We do once its servers are gone, so none is deleted."""
    lease, reservation, event = models.Lease, models.Reservation, models.Event
    now = timeutils.utcnow()
    stale = lease.updated_at < now - datetime.timedelta(seconds=tables.SECONDS_UNTIL_STUCK)
    query = (
        sa.select(reservation.id)
        .join_from(reservation, lease)
        .join_from(lease, event)
        .where(event.event_type == _END, lease.end_date <= now)
        .where(reservation.status != status.reservation.DELETED)
        .where(reservation.resource_type.in_(HOST_TYPES), reservation.resource_id.is_not(None))
        .where(
            (event.status == status.event.ERROR)
            | (lease.status.in_(status.lease.TRANSITIONAL) & stale)
        )
    )
    with facade_wrapper.session_for_read() as session:
        unfinished = session.scalars(query).all()
    for reservation_id in unfinished:
        with logging_failure(f"finish reservation {reservation_id}"):
            row = db_api.reservation_get(reservation_id)
            if row and not cloud.has_servers(row):
                with LOCK.held():
                    _finish(manager, reservation_id)
                    # Degraded leases get the room before it can be sold.
                    healing.recover()


def _finish(manager: Any, reservation_id: str) -> None:
    row = db_api.reservation_get(reservation_id)
    if row is None or row["status"] == status.reservation.DELETED:
        return
    lease = db_api.lease_get(row["lease_id"])
    with context.BlazarContext(), trusts.create_ctx_from_trust(lease["trust_id"]):
        manager.plugins[row["resource_type"]].on_end(row["resource_id"])
    db_api.reservation_update(reservation_id, {"status": status.reservation.DELETED})
    LOG.info("Finished reservation %s, whose end had failed", reservation_id)
    others = (r["status"] for r in lease["reservations"] if r["id"] != reservation_id)
    if set(others) <= {status.reservation.DELETED}:
        db_api.event_update(_event(lease["id"], _END)["id"], {"status": status.event.DONE})
        db_api.lease_update(lease["id"], {"status": status.lease.derive_stable_status(lease["id"])})


def _event(lease_id: str, kind: str) -> Any:
    filters = {"lease_id": lease_id, "event_type": kind}
    return db_api.event_get_first_sorted_by_filters("lease_id", "asc", filters)

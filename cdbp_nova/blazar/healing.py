"""Replacing the slots that a failed host held."""

import dataclasses
import datetime
import functools
from collections.abc import Collection, Mapping
from typing import Any

from blazar import status
from blazar.config import CONF
from oslo_log import log

from cdbp_nova.blazar import cloud, tables
from cdbp_nova.blazar.lock import LOCK
from cdbp_nova.blazar.operation import logging_failure, unless_overtaken
from cdbp_nova.blazar.repacking import Packer
from cdbp_nova.blazar.seating import seat
from cdbp_nova.blazar.snapshot import Snapshot
from cdbp_nova.model import FOREVER

LOG = log.getLogger(__name__)


def heal(
    resource_type: str,
    failed_hosts: Collection[Mapping[str, Any]],
    begin: datetime.datetime,
    end: datetime.date,
) -> dict[str, dict[str, bool]]:
    """Heal what is due between the dates, the earliest first. Returns the monitor's flags."""
    if not failed_hosts:
        return {}
    failed = frozenset(host["id"] for host in failed_hosts)
    until = tables.unix_time(end) if isinstance(end, datetime.datetime) else FOREVER
    packer = Packer(CONF.cdbp_blazar.repack_time_limit)
    flags = {}
    with LOCK.held_eventually():
        suffering = [
            booking
            for booking in tables.read_book().bookings.values()
            if booking.resource_type == resource_type
            and failed.intersection(booking.hosts)
            and booking.start <= until
            and tables.unix_time(begin) < booking.end < FOREVER
        ]
        for booking in sorted(suffering, key=lambda booking: booking.start):
            flags[booking.id] = {"missing_resources": True}
            with logging_failure(f"heal reservation {booking.id}"):
                before = Snapshot.take(booking.id)
                whole = unless_overtaken(functools.partial(_reseat, booking.id, failed, packer))
                cloud.catch_up(before)
                if whole and before.row["status"] == status.reservation.ACTIVE:
                    flags[booking.id] = {"resources_changed": True}
                elif whole:
                    del flags[booking.id]
    return flags


def _reseat(reservation_id: str, failed: frozenset[str], packer: Packer) -> bool:
    """Whether every slot has a host again. As in stock Blazar, those without are dropped."""
    book = tables.read_book()
    booking = book.bookings[reservation_id]
    kept = tuple(host for host in booking.hosts if host not in failed)
    wish = dataclasses.replace(booking, hosts=kept)
    moves = packer.make_room(book, [wish]) or {wish.id: max(seat(book, wish), kept, key=len)}
    tables.write_moves(book, moves)
    placed = len(moves[wish.id])
    LOG.warning("Healed reservation %s: %d of %d slots have a host", wish.id, placed, wish.amount)
    return placed == wish.amount

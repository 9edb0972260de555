"""Changing a lease's dates, amounts or sizes. All the reservations that we serve change at once."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from blazar import status
from blazar.db import api as db_api
from blazar.db.sqlalchemy import facade_wrapper
from blazar.manager import exceptions

from cdbp_nova.blazar import cloud, healing, parameters, tables, wishes
from cdbp_nova.blazar.book import Book, Booking, Moves
from cdbp_nova.blazar.operation import Operation, logging_failure, unless_overtaken
from cdbp_nova.blazar.parameters import HOST_PROPERTIES
from cdbp_nova.blazar.snapshot import LeaseSnapshot
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, HOST_TYPES, PHYSICAL_HOST, unix_time

Row = Mapping[str, Any]


class Update(Operation):
    """One change of a lease. If it is refused, the stock plugins' part is undone as well."""

    def __init__(self, lease_id: str, changes: Collection[Row], types: Collection[str]) -> None:
        """``changes`` are the request's reservations; ``types`` are those that we serve."""
        super().__init__()
        self._lease = db_api.lease_get(lease_id)
        self._rows = {r["id"]: r for r in self._lease["reservations"]} if self._lease else {}
        self._changes = changes
        self._types = types
        self._applied = False
        self._hosts: Moves = {}
        self.before = LeaseSnapshot.take(lease_id)

    def apply(self, dates: Row) -> None:
        """Blazar calls once for each reservation, and the first call does the work of all."""
        if self._applied:
            return
        self._applied = True
        dates = {name: dates[name] for name in ("start_date", "end_date")}
        start, end = dates.values()
        longer = start < self._lease["start_date"] or self._lease["end_date"] < end
        changes = {change["id"]: change for change in self._changes}
        columns = {}
        for key, old in self._rows.items():
            if old["resource_type"] in self._types:
                held = len(self.before.hosts(key))
                changed = _changed_columns(old, changes.get(key, {}), held)
                if changed or longer:
                    _check_updatable(old, changed, held)
                    columns[key] = changed
        ending = (e["status"] for e in self._lease["events"] if e["event_type"] == "end_lease")
        if columns and set(ending) != {status.event.UNDONE}:
            raise exceptions.CantUpdateParameter("A lease that has ended can only be renamed.")
        if columns and end <= start:
            raise exceptions.InvalidPeriod()
        if columns:
            unless_overtaken(lambda: self._admit(columns, dates, longer=longer))
        for key in columns:
            if columns[key] or self.before.hosts(key) != self._hosts[key]:
                cloud.align(key)

    def _admit(self, columns: Mapping[str, Row], dates: Row, *, longer: bool) -> None:
        lease_id = self._lease["id"]
        book = tables.read_book(lease_id if self._lease["status"] == status.lease.PENDING else None)
        start, end = map(unix_time, dates.values())
        book = book.including(
            dataclasses.replace(booking, start=start, end=end)
            for booking in book.bookings.values()
            if booking.lease_id == lease_id
        )
        choices = [
            self._wishes(book, key, {**dates, **row}, longer) for key, row in columns.items()
        ]
        full, least = ([each[index] for each in choices] for index in (0, 1))
        if longer:
            # Its VMs outside any slot will run for longer too.
            strays = [b for b in book.bookings.values() if b.owner in columns and b.lease_id]
            full, least = full + strays, least + strays
        moves = self._room_for(book, full)
        if moves is None and least != full:
            moves = self._room_for(book, least)
        if moves is None:
            raise exceptions.NotEnoughHostsAvailable()
        self._hosts = {key: tuple(sorted(moves.pop(key))) for key in columns}
        with facade_wrapper.session_for_write():
            self._write(book, book.differences(moves), lease_id)
            tables.write_hosts(self._hosts)
            for key, row in columns.items():
                _write_columns(self._rows[key], row)

    def _wishes(self, book: Book, key: str, changed: Row, longer: bool) -> tuple[Booking, Booking]:
        """With all the slots that the reservation holds, and with the fewest that will do."""
        old, hosts = self._rows[key], self.before.hosts(key)
        wish = wishes.wish(key, old["resource_type"], {**old, **changed})
        pending = old["status"] == status.reservation.PENDING
        movable = book.bookings[key].movable if key in book.bookings else pending and wish.movable
        wish = dataclasses.replace(
            wish, hosts=hosts, movable=movable, settled=not (longer or pending)
        )
        if changed.keys() & set(HOST_PROPERTIES) and not movable:
            suitable = book.hosts_for(wish)
            if suitable is not None and not suitable.issuperset(hosts):
                raise exceptions.NotEnoughHostsAvailable()
        amount = max(wish.amount, min(len(hosts), wish.most))
        full = dataclasses.replace(wish, amount=amount, hosts=hosts[:amount] if pending else hosts)
        # A degraded lease is not refused for the slots that it lacks already.
        if old["missing_resources"] and not changed.keys() & {"amount", "min"}:
            alive = tuple(host for host in full.hosts if book.pool[host].enabled)
            return full, dataclasses.replace(wish, amount=min(len(alive), amount), hosts=alive)
        return full, wish if movable else full

    def _room_for(self, book: Book, wanted: Collection[Booking]) -> Moves | None:
        nothing: Moves = {wish.id: () for wish in wanted if not wish.amount}
        book = book.only(lambda booking: booking.id not in nothing)
        moves = self._packer.make_room(book, [wish for wish in wanted if wish.amount])
        return None if moves is None else moves | nothing

    def undo(self) -> None:
        lease = self._lease and db_api.lease_get(self._lease["id"])
        if not lease or not self._is_ours_alone(lease):
            return
        after = LeaseSnapshot.take(lease["id"])
        # This also takes the lease out of ERROR, where Blazar puts it for several mere refusals.
        self.before.restore()
        super().undo()
        for row in lease["reservations"]:
            key, old = row["id"], self._rows[row["id"]]
            if row["resource_type"] in HOST_TYPES:
                if row != old or after.hosts(key) != self.before.hosts(key):
                    healing.align_or_mark(key)
            elif row["status"] == status.reservation.ACTIVE:
                with logging_failure(f"take back the new floating IPs of reservation {key}"):
                    gained = after.addresses(key) - self.before.addresses(key)
                    cloud.remove_addresses(row.get("network_id"), gained)

    def _is_ours_alone(self, lease: Row) -> bool:
        """Not so if one of the lease's events has run meanwhile. Those need no lock."""

        def progress(each: Row) -> dict[str, str]:
            events = (e for e in each["events"] if e["event_type"] != "before_end_lease")
            return {row["id"]: row["status"] for row in (*each["reservations"], *events)}

        return (
            self._lease["status"] in status.lease.STABLE
            and lease["status"] in (self._lease["status"], status.lease.ERROR)
            and progress(lease) == progress(self._lease)
        )


def _changed_columns(old: Row, change: Row, held: int) -> dict[str, Any]:
    """An amount or a ``min`` counts as changed if fewer slots are held."""
    if old["resource_type"] == PHYSICAL_HOST:
        new = parameters.checked_hosts({**old, **change})
        asked = {name: new[name] for name in change.keys() & {"min", "max", *HOST_PROPERTIES}}
    else:
        asked = parameters.checked(change)
    changed = {
        name: value
        for name, value in asked.items()
        if value != old[name] or (name in ("amount", "min") and held < value)
    }
    if old["resource_type"] == FLAVOR_INSTANCE and (changed or "flavor_id" in change):
        raise exceptions.CantUpdateParameter("Only the dates of a flavor's reservation can change.")
    return changed


def _check_updatable(old: Row, changed: Row, held: int) -> None:
    state = old["status"]
    if state == status.reservation.PENDING:
        return
    if state != status.reservation.ACTIVE:
        raise exceptions.CantUpdateParameter(f"A reservation in status {state} cannot be updated.")
    if old["resource_type"] == PHYSICAL_HOST:
        if changed.get("max", held) < held:
            raise exceptions.NotEnoughHostsAvailable()
    elif changed.keys() - {"amount"} or changed.get("amount", held) < held:
        raise exceptions.CantUpdateParameter(
            "An active reservation accepts only a larger amount or another end date."
        )


def _write_columns(old: Row, changed: Row) -> None:
    if old["resource_type"] == PHYSICAL_HOST:
        new = {**old, **changed}
        row = {name: new[name] for name in HOST_PROPERTIES}
        row["count_range"] = f"{new['min']}-{new['max']}"
        db_api.host_reservation_update(old["resource_id"], row)
    elif changed:
        db_api.instance_reservation_update(old["resource_id"], changed)

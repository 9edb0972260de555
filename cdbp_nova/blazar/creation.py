"""Admitting a new lease. Blazar tries each reservation in a dry run, and then makes each."""

from collections.abc import Mapping
from typing import Any

from blazar.db import api as db_api
from blazar.manager import exceptions

from cdbp_nova.blazar import cloud, tables, wishes
from cdbp_nova.blazar.book import Book, Booking, Moves
from cdbp_nova.blazar.operation import Operation, logging_failure, unless_overtaken
from cdbp_nova.rules.blazar import HOST_TYPES


class Creation(Operation):
    """The making of one lease."""

    def __init__(self) -> None:
        super().__init__()
        self._draft: Book | None = None
        """The book as the dry run leaves it."""
        self._drafted: list[str] = []
        self._lease_id: str | None = None
        self._made: dict[str, bool] = {}
        """By id, each reservation that Nova may hold something for, and whether a server group."""

    def try_out(self, resource_type: str, values: Mapping[str, Any]) -> tuple[str, ...]:
        """Find room beside the reservations tried before, and write nothing."""
        book = self._draft or tables.read_book()
        wish = wishes.wish(f"draft-{len(self._drafted)}", resource_type, values)
        moves = self._make_room(book, wish)
        self._draft = book.including([wish]).after(moves)
        self._drafted.append(wish.id)
        return moves[wish.id]

    def admit(
        self, reservation_id: str, resource_type: str, values: Mapping[str, Any]
    ) -> tuple[str, ...]:
        """Clear the hosts for a reservation. The caller writes its allocations."""
        self._lease_id = lease_id = values["lease_id"]
        wish = wishes.wish(reservation_id, resource_type, values)
        drafted = {}
        if self._draft and self._drafted:
            drafted = {key: booking.hosts for key, booking in self._draft.bookings.items()}
            drafted[wish.id] = drafted[self._drafted.pop(0)]

        def attempt() -> tuple[str, ...]:
            book = tables.read_book(lease_id, ask_cloud=self._draft is None).including([wish])
            # The draft spares a second repack, unless the stock whole-host plugin has spoilt it.
            moves = book.differences(drafted)
            if wish.id not in moves or book.fault_in(moves):
                moves = self._make_room(book, wish)
            hosts = moves.pop(wish.id)
            self._write(book, moves, lease_id)
            return hosts

        hosts = unless_overtaken(attempt)
        self._made[reservation_id] = bool(wish.needs and wish.needs.policy)
        return hosts

    def _make_room(self, book: Book, wish: Booking) -> Moves:
        if (moves := self._packer.make_room(book, [wish])) is None:
            raise exceptions.NotEnoughHostsAvailable()
        return moves

    def note_reservations(self, lease_id: str) -> None:
        """Blazar deletes a refused lease's rows, and forgets what it has made for them."""
        self._lease_id = lease_id
        for row in db_api.reservation_get_all_by_lease_id(lease_id):
            if row["resource_type"] in HOST_TYPES:
                self._made.setdefault(row["id"], row.get("affinity") is not None)

    def undo(self) -> None:
        """Blazar has removed its own rows, unless it failed after the lease was made."""
        if self._lease_id is None or db_api.lease_get(self._lease_id):
            return
        super().undo()
        for reservation_id, has_group in self._made.items():
            with logging_failure(f"clean up after refused reservation {reservation_id}"):
                cloud.remove(reservation_id, has_group=has_group)

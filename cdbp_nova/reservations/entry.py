"""A lease whose start may lie anywhere in a window."""

from typing import NamedTuple, Self

from cdbp_nova.reservations.reservation import Moves, Reservation
from cdbp_nova.reservations.rooms import MINUTE, next_minute

DEFAULT_NOTICE = 3600
MOST_WAITING = 50
"""The default for the waiting entries of one project."""


class Entry(NamedTuple):
    """An ordinary lease is one whose window is a single minute."""

    id: str
    project_id: str
    reservations: tuple[Reservation, ...]
    """They share their dates. Until it is promised they have no hosts."""
    earliest: float
    latest: float
    notice: float = 0
    """In seconds."""
    promised: bool = False

    @property
    def start(self) -> float:
        return self.reservations[0].start

    @property
    def end(self) -> float:
        return self.reservations[0].end

    def window(self, now: float, *, first_answer: bool = False) -> tuple[float, float]:
        """The first and the last start that it may be given now. The first may be the later."""
        if self.promised and self.start < now + self.notice:
            return self.start, self.start
        at_once = first_answer or not self.notice
        soonest = now // MINUTE * MINUTE if at_once else next_minute(now + self.notice)
        return max(self.earliest, soonest), self.latest

    def hopes(self, now: float) -> bool:
        """Whether free room could still give it a start, or an earlier one."""
        first, last = self.window(now)
        return first < self.start if self.promised else first <= last

    def at(self, start: float) -> Self:
        shift = start - self.start
        moved = (each._replace(start=start, end=each.end + shift) for each in self.reservations)
        return self._replace(reservations=tuple(moved)) if shift else self

    def on(self, hosts: Moves) -> Self:
        """Promised these hosts."""
        placed = (each.on(tuple(sorted(hosts[each.id]))) for each in self.reservations)
        return self._replace(reservations=tuple(placed), promised=True)

    def lifted(self) -> Self:
        """It holds no room, and remembers its hosts."""
        return self._replace(promised=False)

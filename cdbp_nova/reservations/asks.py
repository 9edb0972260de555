"""Telling one request from another, so that refusals count real demand."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from cdbp_nova.reservations.reservation import Reservation


class Ask(NamedTuple):
    """One reservation of a request."""

    name: str
    """The lease's."""
    size_id: int
    amount: int
    start: float
    end: float

    @property
    def length(self) -> float:
        return self.end - self.start

    def meets(self, other: "Ask") -> bool:
        return self.start < other.end and other.start < self.end

    def repeats(self, other: "Ask") -> bool:
        """A tenant who is refused tries the same again, tries for less, or tries another date."""
        name, amount = self.name == other.name, self.amount == other.amount
        alike = (
            (name or amount)
            if self.meets(other)
            else (name and amount and self.length == other.length)
        )
        return alike and self.size_id == other.size_id

    def left_by(self, granted: "Ask") -> int:
        """The amount that is still refused. A request for less time serves none of it."""
        long_enough = granted.length >= self.length or granted.end >= self.end
        return max(0, self.amount - granted.amount * long_enough)


def repeated(asks: Sequence[Ask], refused: Mapping[str, Ask]) -> list[str | None]:
    """For each ask, the refusal that it repeats. Each date of a series has its own."""
    found: list[str | None] = [None] * len(asks)
    for must_meet in (True, False):
        for number, ask in enumerate(asks):
            same = (
                key
                for key, each in refused.items()
                if ask.repeats(each) and ask.meets(each) == must_meet and key not in found
            )
            found[number] = found[number] or next(same, None)
    return found


def additions(
    changes: Iterable[tuple[Reservation, Reservation]], now: float
) -> Iterator[Reservation]:
    """What an update asks beyond what each reservation holds. Other dates alone add nothing."""
    for old, new in changes:
        if old.needs != new.needs:
            yield new
            continue
        if new.amount > old.amount:
            yield new._replace(start=max(now, new.start), amount=new.amount - old.amount)
        if (longer := (new.end - new.start) - (old.end - old.start)) > 0:
            start = new.end - longer if new.end > old.end else new.start
            yield new._replace(start=start, end=start + longer, amount=min(old.amount, new.amount))

"""What an update of a lease asks of admission."""

from collections.abc import Sequence
from dataclasses import dataclass

from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.repack import Solver
from cdbp_nova.reservations.reservation import Moves, Reservation
from cdbp_nova.reservations.timeline import Timeline


@dataclass(frozen=True)
class Change:
    """One reservation as it is to become, with the hosts that it has."""

    reservation: Reservation
    started: bool
    new_conditions: bool
    """The hosts that it has may no longer suit it."""
    may_stay_degraded: bool
    """It lacks slots already, and is not refused for those."""


@dataclass(frozen=True)
class Amendment:
    """New terms for some of one lease's reservations."""

    lease_id: str
    start: float
    end: float
    longer: bool
    changes: Sequence[Change]

    def decide(
        self, timeline: Timeline, solver: Solver | None = None, proposal: Moves | None = None
    ) -> Moves | None:
        """With all the slots that the lease holds, or else with the fewest that will do."""
        own = [each for each in timeline.reservations.values() if each.lease_id == self.lease_id]
        # What it holds outside any slot will stay for longer too.
        strays = [r._replace(end=self.end) for r in own if r.stand_in and r.start < self.end]
        slots = (r._replace(start=self.start, end=self.end) for r in own if not r.stand_in)
        company = frozenset(
            other.id
            for each in own[:1]
            for other in timeline.reservations.values()
            if other.start < each.end and each.start < other.end
        )
        timeline = timeline.including(slots).expecting(each.reservation for each in self.changes)
        choices = [self._choices(timeline, change, company) for change in self.changes]
        if None in choices:
            return None
        full, least = ([each[at] for each in choices if each] for at in (0, 1))
        for requested in (full, least) if least != full else (full,):
            needed = [*requested, *strays] if self.longer else requested
            if (moves := admit(timeline, needed, solver, proposal)) is not None:
                return moves
        return None

    def _choices(
        self, timeline: Timeline, change: Change, company: frozenset[str]
    ) -> tuple[Reservation, Reservation] | None:
        new = change.reservation
        new = new._replace(granted=change.started and not self.longer, company=company)
        if new.id in timeline.vms:
            new = new._replace(movable=False)
        if change.new_conditions and not new.movable:
            suitable = timeline.hosts_for(new)
            if suitable is not None and not suitable.issuperset(new.hosts):
                return None
        amount = max(new.amount, min(len(new.hosts), new.max_amount))
        full = new._replace(amount=amount, hosts=new.hosts[:amount])
        if change.may_stay_degraded:
            alive = tuple(host for host in full.hosts if timeline.pool[host].enabled)
            return full, new.on(alive)
        return full, new if new.movable else full

"""Decide, then commit: how any change gets from ``reservations`` into the tables.

The search, which may take seconds, runs without the lock. Under the lock its answer is only checked
against the tables as they are then, and written.
"""

import contextlib
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Protocol

from cdbp_nova.blazar import repository
from cdbp_nova.blazar.errors import OvertakenError
from cdbp_nova.blazar.queue.ways import Way
from cdbp_nova.blazar.repository import allocations
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.timelines import SECONDS_TO_END
from cdbp_nova.model import FOREVER
from cdbp_nova.reservations.admission import admit
from cdbp_nova.reservations.repack import Solver
from cdbp_nova.reservations.reservation import Moves
from cdbp_nova.reservations.timeline import Timeline

ALWAYS = -math.inf, FOREVER


class Rule(Protocol):
    """``admit`` for some request."""

    def __call__(
        self, timeline: Timeline, /, *, solver: Solver | None, proposal: Moves | None
    ) -> Moves | None: ...


@dataclass
class Decision:
    """One change, from its draft to its commit."""

    runtime: Runtime
    rule: Rule
    own: Collection[str] = ()
    """The reservations that it is about. Any other that it moves is displaced."""
    period: tuple[float, float] = ALWAYS
    """All that matters unless something is displaced."""
    lease_id: str | None = None
    """The lease that the caller has claimed."""
    seconds_to_end: float = SECONDS_TO_END
    moves: Moves | None = None
    displaced: Moves = field(default_factory=dict)
    """After the commit, the former hosts of what it has displaced."""
    way: Way | None = None
    """The promised leases that get other dates for it, in the same transaction."""

    def read(self, period: tuple[float, float] = ALWAYS) -> Timeline:
        return self.runtime.timelines.read(*period, self.lease_id, self.seconds_to_end)

    def draft(self, solver: Solver | None) -> bool:
        """Whether there is room. Only a repack needs the whole timeline."""
        self.moves = self.way = None
        if self.period != ALWAYS:
            self.moves = self.rule(self.read(self.period), solver=None, proposal=None)
        if self.moves is None and (self.period == ALWAYS or (solver and not solver.exhausted)):
            self.moves = self.rule(self.read(), solver=solver, proposal=None)
        return self.moves is not None

    def commit(self, write_own: Callable[[Timeline, Moves], None] = lambda *_: None) -> None:
        """In one transaction. Raises ``OvertakenError`` if the room has gone since the draft."""
        way = self.way
        alone = not way and all(key in self.own for key in self.moves or ())
        with way.approved() if way else contextlib.nullcontext(), self.runtime.lock.held():
            before = self.read(self.period if alone else ALWAYS)
            timeline = way.made_in(before) if way else before
            moves = self.rule(timeline, solver=None, proposal=self.moves)
            if moves is None:
                raise OvertakenError("the room has been taken")
            others = timeline.differences({k: h for k, h in moves.items() if k not in self.own})
            with repository.transaction():
                if way:
                    way.write(before)
                allocations.move(timeline, others)
                write_own(timeline, {key: moves[key] for key in self.own if key in moves})
        self.moves = moves
        self.displaced = {key: timeline.reservations[key].hosts for key in others}


def proposing(runtime: Runtime, moves: Moves) -> Decision:
    """For moves that are wanted as they are, or not at all."""

    def rule(
        timeline: Timeline, /, *, solver: Solver | None, proposal: Moves | None
    ) -> Moves | None:
        return admit(timeline, (), proposal=proposal) or None

    return Decision(runtime, rule, moves=moves)

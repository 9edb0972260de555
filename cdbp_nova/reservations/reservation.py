"""The one record for what holds room, and for what asks for it."""

import enum
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from cdbp_nova.model import Policy
from cdbp_nova.rules.blazar import Needs
from cdbp_nova.rules.cells.guest import Guest

Moves: TypeAlias = dict[str, tuple[str, ...]]
"""By reservation id, the new host of each slot."""


@dataclass(frozen=True, slots=True)
class WholeHosts:
    """Each slot takes a host to itself."""

    properties: tuple[str, ...] = ()
    """The conditions on the hosts, as the tenant wrote them."""


class StandIn(enum.Enum):
    """What holds room although Blazar has no allocation for it."""

    SERVER = enum.auto()
    PREEMPTIBLE = enum.auto()
    """A server that a whole-host reservation evicts."""
    AGGREGATE = enum.auto()
    """A host that has not yet left the aggregate of a whole-host reservation."""


class Reservation(NamedTuple):
    """A tuple, since a question about availability reads thousands."""

    id: str
    resource_type: str
    needs: Needs | WholeHosts
    start: float
    end: float
    """Without cleaning time."""
    amount: int
    hosts: tuple[str, ...] = ()
    """One for each slot that it holds."""
    movable: bool = True
    lease_id: str | None = None
    lease_status: str | None = None
    overdue: bool = False
    """Its lease's time is up, and it has not yet left its hosts."""
    granted: bool = False
    """It has its hosts for this period already, so it keeps them even if they are overbooked."""
    max_amount: int = 0
    """Whole hosts beyond ``amount`` are taken up to this number, if they are free."""
    stand_in: StandIn | None = None
    owner: str | None = None
    """For a stand-in, the reservation whose VM or aggregate it is."""
    company: frozenset[str] = frozenset()
    """For an update, those beside which it has its slots already."""

    @property
    def whole_hosts(self) -> bool:
        return isinstance(self.needs, WholeHosts)

    @property
    def policy(self) -> Policy | None:
        return None if isinstance(self.needs, WholeHosts) else self.needs.policy

    @property
    def guest(self) -> Guest | None:
        return None if isinstance(self.needs, WholeHosts) else self.needs.demand.guest

    @property
    def judged(self) -> bool:
        """Whether our rules can tell which hosts suit it. Otherwise only Nova can."""
        return isinstance(self.needs, WholeHosts) or not self.needs.demand.unjudged

    def on(self, hosts: tuple[str, ...]) -> "Reservation":
        """With exactly these slots."""
        return self._replace(hosts=hosts, amount=len(hosts))

"""What the store holds."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cdbp_nova.model import Result
from cdbp_nova.model.claims import Claim
from cdbp_nova.model.clock import clock
from cdbp_nova.rules.devices import DeviceKinds


@dataclass(frozen=True)
class Publication:
    """The content of a generation."""

    result: Result
    """Its requests are in Unix time and include the cleaning time."""
    allocations: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By reservation id, the host that Blazar holds for each VM. The scheduler follows these,
    and the plan is then a proposal."""
    stand_ins: frozenset[str] = frozenset()
    """Ids of the requests that are no reservations but stand for a running VM. No boot can name
    them, and the scheduler counts those VMs by their claims, which are more recent."""
    cleaning_time: float = 0
    facts: Mapping[str, Any] = field(default_factory=dict)
    """The planner's notes for people, as JSON values."""
    strays: frozenset[str] = frozenset()
    """The stand-ins that have no claim and will get none, such as an allocation that Nova left
    in Placement. The scheduler counts these from the plan."""
    kinds: DeviceKinds = field(default_factory=DeviceKinds)
    """The dimensions of the plan's sizes that tell a host's devices apart."""


@dataclass(frozen=True, slots=True)
class Generation:
    """The number and age of one published plan."""

    number: int
    published_at: float
    checked_at: float
    """When a planner last found that this plan still matches its sources."""
    planner: str


@dataclass(frozen=True, slots=True)
class Leader:
    """The planner that holds the latest term."""

    term: int
    planner: str
    reported_at: float | None
    status: Mapping[str, Any]
    """What a leading planner last reported of itself, as JSON values."""


@dataclass(frozen=True)
class Ledger:
    """Every claim in force at one moment, oldest first."""

    revision: int = 0
    claims: tuple[Claim, ...] = ()
    swept_until: float = 0
    """The claims reflect every change that Nova made before this time."""
    released: frozenset[tuple[str, str]] = frozenset()
    """The keys of the claims given back since the first ledger that this one follows."""


class EventKind(enum.StrEnum):
    DEVIATION = "deviation"
    REFUSAL = "refusal"


@dataclass(frozen=True, slots=True)
class Event:
    """Why a VM left the plan or was refused. For operators: it may name any reservation."""

    kind: EventKind
    instance_uuid: str
    reason: str
    reservation_id: str | None = None
    project_id: str | None = None
    host: str | None = None
    """Where a deviating VM went."""
    request_id: str | None = None
    """Nova's ``req-...``."""
    created_at: float = field(default_factory=clock, compare=False)
    id: int = field(default=0, compare=False)

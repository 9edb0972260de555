"""What the planner keeps beside a plan: for its successor, for Blazar and for people."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from cdbp_nova.store import Publication


@dataclass(frozen=True)
class PlanNotes:
    """Each field is a JSON value, stored under its name."""

    digest: str = ""
    """Of everything that the plan was made from, except the VMs."""
    settled: bool = False
    """The solver has had all its time, or needs no more."""
    origin: float | None = None
    """The moment from which a lease file's small numbers count."""
    starts: Mapping[str, float] = field(default_factory=dict)
    """By reservation id, the start that a start-now request was given."""
    open_ended: bool = False
    """The lease file ended without a line break."""
    refused_changes: list[str] = field(default_factory=list)
    """Reservations that keep their earlier terms, since the new ones do not fit."""
    overstays: list[str] = field(default_factory=list)
    """The UUIDs of VMs that have outlived their time."""
    warnings: list[str] = field(default_factory=list)
    offer: Mapping[str, Any] | None = None
    """A ``model.offer.Offer`` for our Blazar plugins."""
    offer_worth: list[float] | None = None
    """The value and the number of hosts of the offer, if it moves whole hosts. The plan cannot."""
    objective: str = "hosts"
    """Blazar's admission follows it."""
    degraded: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """As in ``sources.protocols.Leases``."""
    exclusions: list[dict[str, Any]] = field(default_factory=list)
    """Some ``reservations``, and the ``rules`` that keep them off hosts, each with those hosts."""
    unjudged: Mapping[str, list[str]] = field(default_factory=dict)
    """By reservation id, the extra specs for which it keeps the hosts that it has."""
    unknown_cells: Mapping[str, list[str]] = field(default_factory=dict)
    """By reservation id, the hosts that it keeps because their NUMA cells are not known."""
    nova_settings: Mapping[str, Any] | None = None
    """Nova's options as the planner was given them; ``None`` if it knows only the hosts' sizes."""
    maintenance: list[str] = field(default_factory=list)
    """The ids of the whole-host reservations that are named as maintenance windows."""
    candidates: int = 0
    """The most allocation candidates that Placement may find for one reservation's VM."""

    @property
    def leases_failing_to_end(self) -> set[str]:
        return {each["lease"] for each in self.degraded.values() if each.get("end_failed")}

    @property
    def leases_lacking_slots(self) -> set[str]:
        return {each["lease"] for each in self.degraded.values()} - self.leases_failing_to_end

    @classmethod
    def of(cls, publication: Publication | None) -> Self:
        stored = publication.facts if publication else {}
        return cls(**{f.name: stored[f.name] for f in dataclasses.fields(cls) if f.name in stored})

    def beside(self, publication: Publication) -> Publication:
        return dataclasses.replace(publication, facts=dict(vars(self)))

"""What the planner needs from a source. Drivers are stevedore plugins, built from the config.

A driver that cannot give a whole answer raises ``InputError`` or ``UnavailableError``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from cdbp_nova.model import Pool, Request
from cdbp_nova.model.summary import InputSummary
from cdbp_nova.rules.cells.topology import Topology
from cdbp_nova.rules.demand import Applicant
from cdbp_nova.rules.eligibility import Eligibility
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.occupancy import VM
from cdbp_nova.rules.trees import HostTree

Instance = VM
"""Another name for ``VM``."""


@dataclass(frozen=True)
class Inventory:
    """What a host source gives: the hosts, and the VMs on them."""

    pool: Pool
    instances: tuple[VM, ...] | None = None
    """``None`` when the source cannot see VMs."""
    warnings: tuple[str, ...] = ()
    trees: Mapping[str, HostTree] = field(default_factory=dict)
    """Each host by its name and each stock by its type's, or none if only sizes are known."""
    settings: NovaSettings = field(default_factory=NovaSettings)
    summary: InputSummary = field(default_factory=InputSummary)
    """Of a file."""

    @cached_property
    def eligibility(self) -> Eligibility:
        return Eligibility(self.pool, self.trees, self.settings)

    @cached_property
    def topologies(self) -> Mapping[str, Topology]:
        """Of the named hosts whose NUMA cells are known."""
        trees = ((host.name, self.trees.get(host.name)) for host in self.pool.hosts)
        return {name: tree.topology for name, tree in trees if tree and tree.topology}


@dataclass(frozen=True)
class Leases:
    """What a lease source gives: the reservations, and what is known about each."""

    requests: tuple[Request, ...]
    """One for each reservation, the earliest promise first, without cleaning time."""
    allocations: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By reservation id, the host that Blazar holds for each VM. It may have left the pool."""
    dated: bool = True
    """Whether the times are Unix time rather than plain numbers."""
    warnings: tuple[str, ...] = ()
    fixed: frozenset[str] = frozenset()
    """Reservations that must keep their allocations: started, changing or not understood."""
    open_ended: bool = False
    """The text ends without a line break, so its last request may be cut short."""
    floating_ends: frozenset[str] = frozenset()
    """Requests that start now and give only a duration, so that their end moves with the start."""
    applicants: Mapping[str, Applicant] = field(default_factory=dict)
    """By reservation id, for those whose flavor is known. The others have only their size."""
    whole_host_choices: Mapping[str, frozenset[str] | None] = field(default_factory=dict)
    """By id, the whole-host reservations that Blazar can move, and the hosts that suit each."""
    degraded: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By id, the reservations that lack slots: their ``lease``, ``amount``, ``missing`` slots,
    and the ``failed`` hosts on which those wait."""
    maintenance: frozenset[str] = frozenset()
    """The ids of the whole-host reservations whose names mark them as maintenance windows."""
    summary: InputSummary = field(default_factory=InputSummary)
    """Of a file."""
    zones: Mapping[str, str] = field(default_factory=dict)
    """By id, the zone that a reservation's properties name. It binds through the ``hosts``."""


def names_maintenance(name: object) -> bool:
    """Nothing but its name sets a maintenance window apart from other whole-host leases."""
    return str(name).casefold().startswith("maintenance")


class HostSource(Protocol):
    def read(self) -> Inventory: ...


class LeaseSource(Protocol):
    def read(self, inventory: Inventory) -> Leases: ...

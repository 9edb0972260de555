"""A host as Nova and Placement see it: a tree of providers that lies in some aggregates."""

import collections
import contextlib
import dataclasses
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

from cdbp_nova.model.pool import HostType
from cdbp_nova.model.resources import DISK_GB, MEMORY_MB, STANDARD_CLASSES, VCPU, Resources
from cdbp_nova.rules.cells.topology import CELLS_KEY, Topology
from cdbp_nova.rules.groups import RequestGroup
from cdbp_nova.rules.nova import NovaSettings

ZONE_KEY = "availability_zone"
PCI_COUNT_PREFIX = "cdbp:pci:"
"""Aggregate metadata such as ``cdbp:pci:gpu=2`` counts the cards that Placement does not list."""

_UNCOUNTED = 10**9


class Supply(NamedTuple):
    """One provider's inventory of one resource class."""

    capacity: int
    max_unit: int
    min_unit: int = 1
    step_size: int = 1

    @classmethod
    def of(cls, inventory: Mapping[str, Any]) -> Self:
        """From a record of Placement's, or Blazar's copy of one."""
        capacity = int((inventory["total"] - inventory["reserved"]) * inventory["allocation_ratio"])
        largest = min(inventory["max_unit"], capacity)
        return cls(capacity, largest, inventory.get("min_unit", 1), inventory.get("step_size", 1))

    def grants(self, amount: int) -> bool:
        return self.min_unit <= amount <= self.max_unit and amount % self.step_size == 0


@dataclass(frozen=True)
class Provider:
    """One of Placement's resource providers, without its name, so that equal ones compare equal."""

    supplies: tuple[tuple[str, Supply], ...]
    traits: frozenset[str] = frozenset()

    @classmethod
    def of(cls, supplies: Mapping[str, Supply], traits: Iterable[str] = ()) -> Self:
        offered = (item for item in supplies.items() if item[1].capacity > 0)
        return cls(tuple(sorted(offered)), frozenset(traits))

    @cached_property
    def supply(self) -> Mapping[str, Supply]:
        return dict(self.supplies)

    def room_for(self, group: RequestGroup) -> int:
        """How many such groups it holds when it is empty, whatever their traits."""
        return min(
            supply.capacity // amount
            if (supply := self.supply.get(n)) and supply.grants(amount)
            else 0
            for n, amount in group.amounts
        )


@dataclass(frozen=True)
class Aggregate:
    """One of Nova's host aggregates."""

    name: str
    metadata: tuple[tuple[str, str], ...] = ()
    uuid: str = ""


@dataclass(frozen=True)
class HostTree:
    """All that decides which flavors a host takes."""

    providers: tuple[Provider, ...]
    """The compute node first, then its devices."""
    aggregates: tuple[Aggregate, ...] = ()
    service: str = ""
    """The name of its compute service."""
    shared: tuple[str, ...] = ()
    """The classes that come from a sharing provider. They are not counted."""
    shared_through: frozenset[str] = frozenset()
    """The UUIDs of that provider's aggregates."""
    topology: Topology | None = None
    """``None`` if it is not known."""

    @classmethod
    def plain(cls, host_type: HostType, traits: Iterable[str] = (), zone: str = "") -> Self:
        """For a host of which no more is known than a file says."""
        supplies = {
            name: Supply(amount, host_type.max_unit.get(name, amount))
            for name, amount in host_type.resources.items()
        }
        aggregates = (Aggregate(zone, ((ZONE_KEY, zone),)),) if zone else ()
        return cls((Provider.of(supplies, traits),), aggregates)

    def sharing(self, provider: Provider, aggregates: Iterable[str]) -> Self:
        """With those classes of a sharing provider that the host lacks."""
        supplies = {
            name: supply._replace(capacity=_UNCOUNTED)
            for name, supply in provider.supplies
            if name not in self.host_type.resources
        }
        if not supplies:
            return self
        providers = (*self.providers, Provider.of(supplies, provider.traits))
        shared, through = (*self.shared, *supplies), self.shared_through.union(aggregates)
        return dataclasses.replace(self, providers=providers, shared=shared, shared_through=through)

    def within(self, aggregates: Iterable[Aggregate], service: str, settings: NovaSettings) -> Self:
        """In these aggregates, with the cards and the cells that their metadata states."""
        aggregates = tuple(aggregates)
        cards: dict[str, int] = {}
        for key, value in (item for aggregate in aggregates for item in aggregate.metadata):
            if key.startswith(PCI_COUNT_PREFIX) and value.isascii() and value.isdigit():
                name = settings.pci_alias(key.removeprefix(PCI_COUNT_PREFIX)).resource_class
                cards[name] = min(int(value), cards.get(name, int(value)))
        tree = dataclasses.replace(self.stating(cards), aggregates=aggregates, service=service)
        with contextlib.suppress(ValueError):  # `cdbp check` names it.
            if topology := tree.stated_topology(settings):
                return dataclasses.replace(tree, topology=topology)
        return tree

    def stated_topology(self, settings: NovaSettings) -> Topology | None:
        """Raises ``ValueError`` if its aggregates state one that makes no sense, or several."""
        texts = {
            text for each in self.aggregates for key, text in each.metadata if key == CELLS_KEY
        }
        stated = {Topology.stated(t, self.host_type.resources, settings) for t in texts}
        if len(stated) > 1:
            raise ValueError("differs between their aggregates")
        return next(iter(stated), None)

    def stating(self, amounts: Resources) -> Self:
        """With the amounts that the operator states for classes that Placement does not have."""
        known = {name for provider in self.providers for name in provider.supply}
        supplies = {name: Supply(n, n) for name, n in amounts.items() if n and name not in known}
        if not supplies:
            return self
        return dataclasses.replace(self, providers=(*self.providers, Provider.of(supplies)))

    @cached_property
    def traits(self) -> frozenset[str]:
        """Of all its providers together."""
        return frozenset().union(*(provider.traits for provider in self.providers))

    @property
    def zone(self) -> str | None:
        zones = (zone for each in self.aggregates for key, zone in each.metadata if key == ZONE_KEY)
        return next(zones, None)

    @property
    def has_zone(self) -> bool:
        """Nova cannot put such a host into the zone of a whole-host reservation."""
        return self.zone is not None

    def is_in(self, zone: str) -> bool:
        return any((ZONE_KEY, zone) in aggregate.metadata for aggregate in self.aggregates)

    @cached_property
    def host_type(self) -> HostType:
        """The sum of its providers. Equal hosts get equal types, with names that never change."""
        supplies = collections.defaultdict(list)
        for name, supply in (item for provider in self.providers for item in provider.supplies):
            supplies[name].append(supply)
        size = {name: sum(supply.capacity for supply in each) for name, each in supplies.items()}
        largest = {name: sum(supply.max_unit for supply in each) for name, each in supplies.items()}
        max_unit = {name: most for name, most in largest.items() if most < size[name]}
        name = f"{size.get(VCPU, 0)}c-{size.get(MEMORY_MB, 0)}m-"
        name += "shared" if DISK_GB in self.shared else f"{size.get(DISK_GB, 0)}d"
        if max_unit or size.keys() - STANDARD_CLASSES:
            rest = repr((sorted(size.items()), sorted(max_unit.items())))
            name += f"-x{zlib.crc32(rest.encode()):08x}"
        return HostType(name, size, max_unit=max_unit)


def providers_for(group: RequestGroup, providers: Sequence[Provider]) -> list[int]:
    """The positions of those of a host's providers from which Placement may take the group."""
    required, forbidden = group.required, group.forbidden
    if not group.numbered and required:
        # Another provider of the unnumbered group may bring a trait, most often the node itself.
        own = [p.traits for p in providers if not group.classes.isdisjoint(p.supply)]
        elsewhere = frozenset().union(*(p.traits for p in providers)).difference(*own)
        required -= providers[0].traits | elsewhere
    return [
        position
        for position, provider in enumerate(providers)
        if provider.room_for(group)
        and required <= provider.traits
        and forbidden.isdisjoint(provider.traits)
    ]

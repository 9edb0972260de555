"""Placement's provider trees: what each offers, and what is allocated from it."""

import collections
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cdbp_nova.model import MEMORY_MB, VCPU, Resources
from cdbp_nova.model.blazar import capacity
from cdbp_nova.sources.cloud.client import PLACEMENT, Cloud

BLAZAR_PREFIX = "blazar_"
"""Blazar gives each of its hosts a child provider of this name, which only counts slots."""
_RESERVATION_CLASS = "CUSTOM_RESERVATION_"


@dataclass(frozen=True)
class Tree:
    """A root provider and its children, such as GPUs, summed."""

    uuid: str
    name: str
    generations: Mapping[str, int]
    """By provider."""
    totals: Resources
    capacity: Resources
    max_unit: Resources
    """For the classes where it is less than the capacity."""
    allocations: Mapping[str, Resources]
    """By consumer, which is an instance or a migration."""
    reservations: Mapping[str, str]
    """By consumer, the Blazar reservation in which it holds a slot."""
    has_blazar_child: bool

    @property
    def runs_vms(self) -> bool:
        return any(name in self.totals for name in (VCPU, "PCPU", MEMORY_MB))


class Providers:
    """Placement has no bulk read, so a tree is read again only if it may have changed."""

    def __init__(self, cloud: Cloud) -> None:
        self._cloud = cloud
        self._trees: dict[str, Tree] = {}

    def read(self, may_have_shrunk: Callable[[Tree], bool] = lambda tree: True) -> list[Tree]:
        """A provider's generation tells of every change but the removal of an allocation."""
        families = collections.defaultdict(list)
        for provider in self._cloud.get(PLACEMENT, "/resource_providers", "resource_providers"):
            families[provider["root_provider_uuid"]].append(provider)
        for root, family in families.items():
            known = self._trees.get(root)
            generations = {provider["uuid"]: provider["generation"] for provider in family}
            if known is None or known.generations != generations or may_have_shrunk(known):
                self._trees[root] = self._tree(root, family, generations)
        self._trees = {root: self._trees[root] for root in families}
        return sorted(self._trees.values(), key=lambda tree: tree.name)

    def _tree(
        self, root: str, family: Sequence[Mapping[str, Any]], generations: Mapping[str, int]
    ) -> Tree:
        names = {provider["uuid"]: provider["name"] for provider in family}
        slots = [key for key, name in names.items() if name == BLAZAR_PREFIX + names[root]]
        totals = collections.Counter[str]()
        offered = collections.Counter[str]()
        largest = collections.Counter[str]()
        allocations = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
        for provider in sorted(names.keys() - slots):
            for name, inventory in self._part(provider, "inventories").items():
                totals[name] += inventory["total"]
                offered[name] += capacity(inventory)
                largest[name] = max(largest[name], min(inventory["max_unit"], capacity(inventory)))
            for consumer, held in self._part(provider, "allocations").items():
                allocations[consumer].update(held["resources"])
        return Tree(
            root,
            names[root],
            generations,
            totals=dict(totals),
            capacity=dict(+offered),
            max_unit={name: most for name, most in largest.items() if most < offered[name]},
            allocations={consumer: dict(size) for consumer, size in allocations.items()},
            reservations=self._reservations(slots[0]) if slots and allocations else {},
            has_blazar_child=bool(slots),
        )

    def _reservations(self, provider: str) -> dict[str, str]:
        return {
            consumer: str(uuid.UUID(name.removeprefix(_RESERVATION_CLASS).replace("_", "")))
            for consumer, held in self._part(provider, "allocations").items()
            for name in held["resources"]
            if name.startswith(_RESERVATION_CLASS)
        }

    def _part(self, provider: str, part: str) -> Mapping[str, Any]:
        return self._cloud.get(PLACEMENT, f"/resource_providers/{provider}/{part}", part, dict)

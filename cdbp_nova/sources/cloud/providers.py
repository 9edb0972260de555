"""Placement's provider trees: what each offers, and what is allocated from it."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from cdbp_nova.model import MEMORY_MB, VCPU, Resources
from cdbp_nova.model.resources import PCPU
from cdbp_nova.rules.blazar import reservation_of_class
from cdbp_nova.rules.cells.topology import Topology
from cdbp_nova.rules.devices import group_on
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import Aggregate, HostTree, Provider, Supply

BLAZAR_PREFIX = "blazar_"
"""Blazar gives each of its hosts a child provider of this name, which only counts slots."""
_SHARING_TRAIT = "MISC_SHARES_VIA_AGGREGATE"


class Get(Protocol):
    """Asks Placement, and returns what the reply holds under ``key``."""

    def __call__(self, path: str, key: str, shape: type = list, /, **query: object) -> Any: ...


@dataclass(frozen=True)
class _Record:
    """One provider as of one generation."""

    generation: int
    totals: Resources
    provider: Provider
    allocations: Mapping[str, Resources]


@dataclass(frozen=True)
class ProviderTree:
    """A root provider and its children, such as GPUs."""

    uuid: str
    name: str
    host: HostTree
    totals: Resources
    allocations: Mapping[str, Resources]
    """By consumer, which is an instance or a migration."""
    devices: Mapping[str, Resources]
    """By consumer, the request groups that stand for the providers of its devices."""
    reservations: Mapping[str, str]
    """By consumer, the Blazar reservation in which it holds a slot."""
    has_blazar_child: bool
    slots: Mapping[str, int] = dataclasses.field(default_factory=dict)
    """By Blazar's reservation, how many of its VMs Placement allows here."""
    cards: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """By PCI address, the class of each card that Placement lists."""

    def with_topology(self, recorded: Mapping[str, Any], settings: NovaSettings) -> HostTree:
        """``recorded`` is what the store has, by the hypervisor's name."""
        if self.name not in recorded:
            return self.host

        def class_of(address: str, vendor: str, product: str) -> str:
            return self.cards.get(address.upper()) or settings.class_of_model(vendor, product)

        topology = Topology.recorded(recorded[self.name], class_of)
        return dataclasses.replace(self.host, topology=topology)

    @property
    def runs_vms(self) -> bool:
        return any(name in self.totals for name in (VCPU, PCPU, MEMORY_MB))


class Providers:
    """Placement has no bulk read, so a provider is read again only if it may have changed."""

    def __init__(self, get: Get) -> None:
        self._get = get
        self._records: dict[str, dict[str, _Record]] = {}
        self._trees: dict[str, ProviderTree] = {}

    def read(
        self, may_have_shrunk: Callable[[ProviderTree], bool] = lambda tree: True
    ) -> list[ProviderTree]:
        """A provider's generation tells of every change but the removal of an allocation."""
        families = collections.defaultdict(list)
        for provider in self._get("/resource_providers", "resource_providers"):
            families[provider["root_provider_uuid"]].append(provider)
        for root, family in families.items():
            known = {key: each.generation for key, each in self._records.get(root, {}).items()}
            changed = known != {provider["uuid"]: provider["generation"] for provider in family}
            if changed or may_have_shrunk(self._trees[root]):
                self._read_tree(root, family)
        self._records = {root: self._records[root] for root in families}
        self._trees = {root: self._trees[root] for root in families}
        return sorted(self._with_shared(dict(self._trees)), key=lambda tree: tree.name)

    def _read_tree(self, root: str, family: Sequence[Mapping[str, Any]]) -> None:
        names = {provider["uuid"]: provider["name"] for provider in family}
        slots = next((k for k, name in names.items() if name == BLAZAR_PREFIX + names[root]), None)
        known = self._records.get(root, {})
        records = {
            each["uuid"]: self._record(each, known.get(each["uuid"]), each["uuid"] == slots)
            for each in family
        }
        self._trees[root] = _tree(root, names, records, slots)
        self._records[root] = records

    def _record(self, listed: Mapping[str, Any], known: _Record | None, of_slots: bool) -> _Record:
        path, generation = f"/resource_providers/{listed['uuid']}", listed["generation"]

        def allocations() -> dict[str, Resources]:
            found = self._get(f"{path}/allocations", "allocations", dict)
            return {consumer: held["resources"] for consumer, held in found.items()}

        if known and known.generation == generation:
            return dataclasses.replace(known, allocations=known.allocations and allocations())
        inventories = self._get(f"{path}/inventories", "inventories", dict)
        totals = {name: inventory["total"] for name, inventory in inventories.items()}
        if of_slots:
            return _Record(generation, totals, Provider(()), allocations())
        supplies = {name: Supply.of(inventory) for name, inventory in inventories.items()}
        provider = Provider.of(supplies, self._get(f"{path}/traits", "traits"))
        return _Record(generation, totals, provider, allocations())

    def _with_shared(self, trees: dict[str, ProviderTree]) -> Iterable[ProviderTree]:
        for root, sharing in self._trees.items():
            provider = sharing.host.providers[0]
            if _SHARING_TRAIT in provider.traits and not sharing.runs_vms:
                aggregates = self._get(f"/resource_providers/{root}/aggregates", "aggregates")
                for member in self._members(aggregates) & trees.keys():
                    host = trees[member].host.sharing(provider, aggregates)
                    trees[member] = dataclasses.replace(trees[member], host=host)
        return trees.values()

    def _members(self, aggregates: list[str]) -> set[str]:
        """The roots of the trees that lie in one of them."""
        query = {"member_of": "in:" + ",".join(aggregates)}
        members = (
            self._get("/resource_providers", "resource_providers", **query) if aggregates else ()
        )
        return {member["root_provider_uuid"] for member in members}


def aggregates_by_host(
    records: Iterable[Mapping[str, Any]], settings: NovaSettings
) -> Mapping[str, list[Aggregate]]:
    """From Nova's list, by service. Those that Blazar makes for its reservations are left out."""
    found = collections.defaultdict(list)
    for record in sorted(
        (each for each in records if each["hosts"]), key=lambda each: each["name"]
    ):
        metadata = record.get("metadata") or {}
        if (
            record["name"] == settings.aggregate_freepool_name
            or settings.blazar_owner not in metadata
        ):
            aggregate = Aggregate(
                record["name"], tuple(sorted(metadata.items())), record.get("uuid", "")
            )
            for host in record["hosts"]:
                found[host].append(aggregate)
    return found


def _tree(
    root: str, names: Mapping[str, str], records: Mapping[str, _Record], slots: str | None
) -> ProviderTree:
    children = (record for key, record in records.items() if key not in (root, slots))
    # In an order that is the same on equal hosts.
    own = [
        records[root],
        *sorted(children, key=lambda r: (r.provider.supplies, *sorted(r.provider.traits))),
    ]
    providers = tuple(record.provider for record in own)
    totals = collections.Counter[str]()
    sizes = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
    devices = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
    for record in own:
        totals.update(record.totals)
        for consumer, amounts in record.allocations.items():
            sizes[consumer].update(amounts)
            devices[consumer].update(group_on(record.provider, providers, amounts))
    reservations = {
        consumer: key
        for consumer, amounts in (records[slots].allocations.items() if slots else ())
        for key in filter(None, map(reservation_of_class, amounts))
    }
    offered = records[slots].totals.items() if slots else ()
    return ProviderTree(
        root,
        names[root],
        HostTree(providers),
        dict(totals),
        {consumer: dict(size) for consumer, size in sizes.items()},
        {consumer: dict(groups) for consumer, groups in devices.items()},
        reservations,
        has_blazar_child=slots is not None,
        slots={key: total for name, total in offered if (key := reservation_of_class(name))},
        cards={
            names[key].removeprefix(f"{names[root]}_"): name
            for key, record in records.items()
            if key not in (root, slots)
            for name in record.totals
        },
    )

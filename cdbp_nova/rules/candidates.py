"""Placement's allocation candidates: the ways to give each request group of a VM a provider."""

import collections
import itertools
from collections.abc import Iterable, Sequence

from cdbp_nova.rules.demand import Demand
from cdbp_nova.rules.groups import RequestGroup
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import PCI_COUNT_PREFIX, HostTree, Provider, providers_for

_MOST_PARTIAL = 5000
"""Partial allocations that are followed up. Beyond these the count is too low."""

_Allocation = tuple[tuple[RequestGroup, ...], ...]
"""For each provider, the groups that it has been given."""


def count_candidates(demand: Demand, providers: Sequence[Provider]) -> int:
    """On an empty host. As in Placement, equal groups that swap providers make another one."""
    largest = collections.Counter[str]()
    for provider in providers:
        largest.update({name: supply.max_unit for name, supply in provider.supplies})
    if any(amount > largest[name] for name, amount in demand.resources.items()):
        return 0
    choices = {group: providers_for(group, providers) for group, _ in demand.groups}
    groups = [group for group, count in demand.groups for _ in range(count)]
    # Equal providers are interchangeable, so one allocation stands for all with its outline.
    alike = [providers.index(provider) for provider in providers]
    level: dict[object, tuple[_Allocation, int]] = {None: (((),) * len(providers), 1)}
    for group in sorted(groups, key=lambda group: len(choices[group])):
        earlier, level = itertools.islice(level.values(), _MOST_PARTIAL), {}
        for (allocation, ways), at in itertools.product(earlier, choices[group]):
            given = (*allocation[at], group)
            if _holds(providers[at], given, demand.isolate):
                successor = (*allocation[:at], given, *allocation[at + 1 :])
                outline = frozenset(collections.Counter(zip(alike, successor, strict=True)).items())
                level[outline] = successor, ways + (level[outline][1] if outline in level else 0)
    return sum(ways for _, ways in level.values())


def why_no_candidate(
    demand: Demand, providers: Sequence[Provider], settings: NovaSettings
) -> str | None:
    """In words, why an empty host has none; ``None`` if it has some."""
    offered = {name for provider in providers for name in provider.supply}
    for name in sorted(demand.resources.keys() - offered):
        if settings.is_pci_class(name) and not settings.pci_in_placement:
            return f"no {PCI_COUNT_PREFIX}ALIAS of an aggregate counts cards of {name} there"
        return f"there is no {name}"
    choices = {group: providers_for(group, providers) for group, _ in demand.groups}
    common = {group: found for group, found in choices.items() if not group.numbered}
    brought = {t for found in common.values() for at in found for t in providers[at].traits}
    present = frozenset().union(*(provider.traits for provider in providers))
    missing = (demand.root_traits - providers[0].traits) | (demand.required_traits - present)
    if all(common.values()):
        missing |= {trait for group in common for trait in group.required} - brought
    if missing:
        return f"the required trait {min(missing)} is missing"
    for group in (group for group, found in choices.items() if not found):
        holders = (provider for provider in providers if provider.room_for(group))
        if banned := group.forbidden & {t for provider in holders for t in provider.traits}:
            return f"the trait {min(banned)} is forbidden"
        traits = " with " * bool(group.traits) + ", ".join(sorted(group.traits))
        amounts = " and ".join(f"{amount} {name}" for name, amount in group.amounts)
        return f"no one provider grants {amounts}{traits}"
    if not count_candidates(demand, providers):
        return "there are too few devices for all the request groups of one VM"
    return None


def most_candidates(demands: Iterable[Demand], trees: Iterable[HostTree]) -> int:
    """The most that one of the demands has in an empty cloud. Only devices multiply them."""
    hosts = collections.Counter(tree.providers for tree in trees)
    counts = (
        sum(count_candidates(demand, providers) * n for providers, n in hosts.items())
        for demand in {demand.devices_only() for demand in demands}
    )
    return max(counts, default=0)


def _holds(provider: Provider, groups: Sequence[RequestGroup], isolate: bool) -> bool:
    taken = collections.Counter[str]()
    for group in groups:
        taken.update(dict(group.amounts))
    alone = not isolate or sum(group.numbered for group in groups) < 2
    return alone and all(amount <= provider.supply[n].max_unit for n, amount in taken.items())

"""The demand rule: what a flavor takes from a host, as Nova will ask it of Placement."""

import collections
import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from cdbp_nova.model.resources import DISK_GB, HOST_CLASSES, MEMORY_MB, PCPU, VCPU, Resources
from cdbp_nova.rules import extra_specs
from cdbp_nova.rules.cells.guest import CELL_SPECS, Guest, specs_about_cells
from cdbp_nova.rules.groups import RequestGroup
from cdbp_nova.rules.nova import NovaSettings

RESERVATION_CLASS_PREFIX = "CUSTOM_RESERVATION_"
"""Blazar counts a reservation's VMs in a class of its own, which is no part of a host."""

_GROUP_SPEC = re.compile(r"(resources|trait)([a-zA-Z0-9_-]{1,64})?:([A-Z0-9_]+)")
_TRAIT_MARKS = {"required": "", "forbidden": "!"}


@dataclass(frozen=True)
class Flavor:
    """As much of a Nova flavor as decides a VM's host."""

    vcpus: int
    memory_mb: int
    disk_gb: int = 0
    """Root, ephemeral and swap disks together, as far as they lie on the host."""
    extra_specs: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Demand:
    """What one VM needs of its host."""

    groups: tuple[tuple[RequestGroup, int], ...] = ()
    """Each distinct request group, and how often the VM has it."""
    isolate: bool = False
    """No two numbered groups may share a provider."""
    root_traits: frozenset[str] = frozenset()
    aggregate_specs: tuple[tuple[str, str], ...] = ()
    """Keys, and the conditions that the metadata of the host's aggregates must meet for them."""
    unjudged: tuple[str, ...] = ()
    """Extra specs that may rule out any other host. A reservation that has some must not move."""
    guest: Guest | None = None
    """What it takes of the host's NUMA cells."""

    @classmethod
    def of_flavor(cls, flavor: Flavor, settings: NovaSettings) -> Self:
        """Never raises: a spec that makes no sense is left unjudged."""
        draft = _Draft(flavor, settings)
        for key, value in flavor.extra_specs.items():
            try:
                understood = draft.read(key, str(value))
            except (KeyError, ValueError):
                understood = False
            if not understood:
                draft.unjudged.append(key)
        guest = draft.guest()
        return cls(
            tuple(draft.groups()),
            draft.isolate,
            frozenset(draft.root_traits),
            tuple(sorted(draft.aggregate_specs)),
            tuple(sorted(set(draft.unjudged))),
            guest,
        )

    @classmethod
    def of_size(cls, size: Resources, traits: frozenset[str], settings: NovaSettings) -> Self:
        """For a request that gives amounts and no flavor. Each PCI card is a group, as in Nova."""
        cards = {name: n for name, n in size.items() if n and settings.is_pci_class(name)}
        rest = {name: n for name, n in size.items() if name not in cards}
        groups = [(_unnumbered({name: 1}, traits)[0][0], count) for name, count in cards.items()]
        return cls((*_unnumbered(rest, traits), *groups))

    def devices_only(self) -> Self:
        """The same with its devices alone."""
        groups = (item for item in self.groups if not item[0].classes <= HOST_CLASSES)
        return type(self)(tuple(groups), self.isolate)

    @property
    def has_cells(self) -> bool:
        return bool(self.guest and self.guest.cells)

    @cached_property
    def resources(self) -> Resources:
        total = collections.Counter[str]()
        for group, count in self.groups:
            total.update({name: amount * count for name, amount in group.amounts})
        return dict(total)

    @cached_property
    def devices(self) -> Resources:
        """By name, the groups for devices that not just any free unit will satisfy."""
        return {
            group.name: count
            for group, count in self.groups
            if not (group.is_plain or group.classes <= HOST_CLASSES)
        }

    @cached_property
    def required_traits(self) -> frozenset[str]:
        return frozenset().union(*(group.required for group, _ in self.groups))

    @cached_property
    def traits(self) -> frozenset[str]:
        """Of all its groups and of the root, with ``!`` before a forbidden one."""
        return self.root_traits.union(*(group.traits for group, _ in self.groups))


@dataclass(frozen=True)
class Applicant:
    """All that Nova looks at when it chooses among empty hosts."""

    demand: Demand
    project_id: str | None = None
    """Without one no host is barred by tenant isolation, since none would be right for all."""
    zone: str | None = None
    by_blazar: bool = False
    """Blazar ties a reservation's hosts to its project, so such an applicant needs no project."""


class _Draft:
    """A demand while its flavor's extra specs are being read."""

    def __init__(self, flavor: Flavor, settings: NovaSettings) -> None:
        self._flavor, self._settings = flavor, settings
        # By the group's suffix, which is None for the unnumbered group.
        self._amounts: dict[str | None, dict[str, int]] = collections.defaultdict(dict)
        self._traits: dict[str | None, set[str]] = collections.defaultdict(set)
        self._added = collections.Counter[str]()
        self._cards = collections.Counter[RequestGroup]()
        self._card_policies: dict[str, tuple[int, str]] = {}
        self._cpus: Resources = {}
        self.isolate = flavor.extra_specs.get("group_policy") == "isolate"
        self.root_traits: set[str] = set()
        self.aggregate_specs: list[tuple[str, str]] = []
        self.unjudged: list[str] = []

    def read(self, key: str, value: str) -> bool:
        """Whether all that the spec does to the choice of a host is now accounted for."""
        specs = self._flavor.extra_specs
        if found := _GROUP_SPEC.fullmatch(key):
            kind, suffix, name = found.groups()
            if kind == "trait":
                self._traits[suffix].add(_TRAIT_MARKS[value] + name)
            elif not name.startswith(RESERVATION_CLASS_PREFIX):
                self._amounts[suffix][name] = extra_specs.count(value)
            return True
        if key == extra_specs.PCI_SPEC:
            return self._read_aliases(value)
        if CELL_SPECS.fullmatch(key):
            return True
        if key == "hw:cpu_policy":
            self._cpus = extra_specs.pinned_cpus(self._flavor.vcpus, specs)
            return True
        if effect := extra_specs.effect_of(key, value, specs):
            self._added.update(effect.resources)
            self._traits[None].update(effect.traits)
            self.root_traits.update(effect.root_traits)
            return effect.complete
        name = extra_specs.aggregate_key(key)
        if name:
            self.aggregate_specs.append((name, value))
            if self._settings.matches_aggregates:
                return not extra_specs.is_host_attribute(key)
        return extra_specs.is_harmless(key)

    def _read_aliases(self, value: str) -> bool:
        exact = True
        for name, count in (entry.split(":") for entry in value.split(",")):
            alias = self._settings.pci_alias(name.strip())
            group = RequestGroup.of({alias.resource_class: 1}, alias.traits)
            self._cards[group] += extra_specs.count(count)
            earlier, _ = self._card_policies.get(alias.resource_class, (0, ""))
            self._card_policies[alias.resource_class] = earlier + int(count), alias.numa_policy
            exact &= alias.exact
        return exact

    def guest(self) -> Guest | None:
        flavor = self._flavor
        specs = {key: str(value) for key, value in flavor.extra_specs.items()}
        try:
            return Guest.of_flavor(flavor.vcpus, flavor.memory_mb, specs, self._card_policies)
        except (KeyError, ValueError):
            self.unjudged += specs_about_cells(specs)
            return None

    def groups(self) -> Iterator[tuple[RequestGroup, int]]:
        flavor = self._flavor
        common = self._amounts.pop(None, {}) | dict(self._cpus)
        named = set(common).union(*self._amounts.values())
        # A class that any group names, if only with zero, replaces the flavor's own amount.
        own = {MEMORY_MB: flavor.memory_mb, DISK_GB: flavor.disk_gb}
        own |= {} if PCPU in named else {VCPU: flavor.vcpus}
        common |= {name: amount for name, amount in own.items() if name not in named}
        yield from _unnumbered(common | self._added, self._traits[None])
        numbered = collections.Counter(
            RequestGroup.of(wanted, self._traits[suffix])
            for suffix, amounts in self._amounts.items()
            if (wanted := {name: amount for name, amount in amounts.items() if amount})
        )
        # Cards that Placement does not know of are no request groups to Nova.
        if not self._settings.pci_in_placement:
            yield from (
                (dataclasses.replace(card, numbered=False), n) for card, n in (+self._cards).items()
            )
        else:
            numbered += self._cards
        for group, count in numbered.items():
            rivals = sum(n for other, n in numbered.items() if _compete(group, other))
            yield dataclasses.replace(group, apart=rivals if self.isolate else 1), count


def _unnumbered(size: Resources, traits: Iterable[str]) -> list[tuple[RequestGroup, int]]:
    """Placement may take each class of the unnumbered group from another provider."""
    wanted = frozenset(traits)
    amounts = sorted((name, amount) for name, amount in size.items() if amount)
    return [(RequestGroup((amount,), wanted, numbered=False), 1) for amount in amounts]


def _compete(one: RequestGroup, other: RequestGroup) -> bool:
    nested = one.required <= other.required or other.required <= one.required
    return nested and not one.classes.isdisjoint(other.classes)

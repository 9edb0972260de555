"""Devices as further dimensions of a size, so that whatever fits is granted by Placement.

A sum by class is too coarse where a host has several providers of it: they may differ in their
traits, and a request group must fit on one. So each such group that a reservation uses becomes a
dimension, a *device kind*. A host's capacity in it is how many of those groups its providers hold.
Nova may give a VM any provider that suits it, so the VM counts against every kind whose providers
it could take.
"""

import collections
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from cdbp_nova.model.pool import HostType, Pool
from cdbp_nova.model.resources import HOST_CLASSES, Resources
from cdbp_nova.rules.groups import RequestGroup, classes_in
from cdbp_nova.rules.trees import HostTree, Provider, Supply, providers_for

Layout = tuple[Provider, ...]
"""The providers of a host, with their devices alone."""


class DeviceKinds:
    """The kinds that some reservations bring about on some hosts. False if there are none."""

    def __init__(self, layouts: Iterable[Layout] = (), groups: Iterable[str] = ()) -> None:
        """``groups`` are the names in the ``devices`` of the reservations' demands."""
        layouts = list(dict.fromkeys(layouts))
        self.groups = frozenset(groups)
        self._limits: dict[RequestGroup, dict[Layout, int]] = {}
        """For each kind, its capacity on the layouts where that says more than the class does."""
        for group in map(RequestGroup.named, sorted(self.groups)):
            limits = ((layout, _limit(group, layout)) for layout in layouts)
            if binding := {layout: limit for layout, limit in limits if limit is not None}:
                self._limits[group] = binding
        self._charges: dict[RequestGroup, Resources] = {}

    @classmethod
    def of(cls, trees: Iterable[HostTree], groups: Iterable[str]) -> Self:
        groups = set(groups)
        return cls(map(_layout, trees), groups) if groups else cls()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DeviceKinds) and self._limits == other._limits

    __hash__ = None  # type: ignore[assignment]

    def __bool__(self) -> bool:
        return bool(self._limits)

    def size(self, resources: Resources, devices: Resources) -> Resources:
        """A VM's resources, with what it takes from each kind."""
        if not self._limits or resources.keys() <= HOST_CLASSES:
            return resources
        groups = collections.Counter({RequestGroup.named(name): n for name, n in devices.items()})
        size = collections.Counter(classes_in(resources))
        plain = size.copy()
        for group, count in groups.items():
            plain.subtract({name: amount * count for name, amount in group.amounts})
        groups.update({RequestGroup.of({name: 1}): count for name, count in (+plain).items()})
        for group, count in groups.items():
            size.update({kind: each * count for kind, each in self._charge(group).items()})
        return dict(size)

    def pool(self, pool: Pool, trees: Mapping[str, HostTree]) -> Pool:
        """The pool with each named host's capacity in each kind."""
        if not self._limits:
            return pool
        hosts = (
            dataclasses.replace(host, type=self._host_type(host.type, trees.get(host.name)))
            for host in pool.hosts
        )
        stock = (dataclasses.replace(s, type=self._host_type(s.type, None)) for s in pool.stock)
        return Pool(tuple(hosts), tuple(stock))

    def as_document(self) -> dict[str, Any]:
        layouts = dict.fromkeys(layout for limits in self._limits.values() for layout in limits)
        return {
            "groups": [group.name for group in self._limits],
            "layouts": [[(p.supplies, sorted(p.traits)) for p in layout] for layout in layouts],
        }

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        layouts = (
            tuple(
                Provider.of({name: Supply(*supply) for name, supply in supplies}, traits)
                for supplies, traits in layout
            )
            for layout in document.get("layouts", ())
        )
        return cls(layouts, document.get("groups", ()))

    def _host_type(self, host_type: HostType, tree: HostTree | None) -> HostType:
        layout = _layout(tree) if tree else ()
        own = {kind.name: each[layout] for kind, each in self._limits.items() if layout in each}
        # Elsewhere the sum by class is the whole truth, so the kind must not bind before it does.
        loose = {
            kind.name: total
            for kind in self._limits
            if (total := sum(host_type.resources.get(name, 0) for name in kind.classes))
        }
        return dataclasses.replace(host_type, resources={**host_type.resources, **loose, **own})

    def _charge(self, group: RequestGroup) -> Resources:
        """By kind, for how many of its groups this one may leave no room."""
        if group not in self._charges:
            taken = dict(group.amounts)
            self._charges[group] = {
                kind.name: max(math.ceil(taken.get(name, 0) / each) for name, each in kind.amounts)
                for kind, layouts in self._limits.items()
                if not group.classes.isdisjoint(kind.classes)
                and any(_may_meet(group, kind, layout) for layout in layouts)
            }
        return self._charges[group]


def group_on(provider: Provider, siblings: Sequence[Provider], amounts: Resources) -> Resources:
    """The ``devices`` of a VM that is known to hold these amounts on that very provider."""
    devices = {name: n for name, n in amounts.items() if name not in HOST_CLASSES}
    peers = (other.traits for other in siblings if not devices.keys().isdisjoint(other.supply))
    lacking = frozenset().union(*peers) - provider.traits
    group = RequestGroup.of(devices, (*provider.traits, *(f"!{trait}" for trait in lacking)))
    return {} if group.is_plain or not devices else {group.name: 1}


def _layout(tree: HostTree) -> Layout:
    return tuple(
        Provider(tuple(s for s in provider.supplies if s[0] not in HOST_CLASSES), provider.traits)
        for provider in tree.providers
    )


def _limit(group: RequestGroup, layout: Layout) -> int | None:
    """How many such groups are sure to find room; ``None`` if the sum by class tells that."""
    offering = [provider for provider in layout if not group.classes.isdisjoint(provider.supply)]
    rooms = sorted(layout[position].room_for(group) for position in providers_for(group, layout))
    if len(offering) < 2 or not rooms:
        return None
    # All the free room may lie on fewer providers than an isolating VM needs.
    limit = sum(rooms) - sum(room - 1 for room in rooms[::-1][: group.apart - 1])
    total = sum(p.supply[name].capacity for p in offering for name in group.classes & {*p.supply})
    return None if limit == total else limit


def _may_meet(one: RequestGroup, other: RequestGroup, layout: Layout) -> bool:
    return not set(providers_for(one, layout)).isdisjoint(providers_for(other, layout))

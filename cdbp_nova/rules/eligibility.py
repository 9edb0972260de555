"""The eligibility rule: which hosts Nova will offer a project's flavor on an empty cloud."""

import collections
import dataclasses
from collections.abc import Callable, Hashable, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from cdbp_nova.model.pool import Pool
from cdbp_nova.model.request import Request
from cdbp_nova.model.resources import HOST_CLASSES
from cdbp_nova.rules.aggregates import AggregateRules
from cdbp_nova.rules.candidates import why_no_candidate
from cdbp_nova.rules.cells.order import boots_in_any_order
from cdbp_nova.rules.demand import Applicant, Demand
from cdbp_nova.rules.groups import RequestGroup
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import (
    HostTree,
)

K = TypeVar("K", bound=Hashable)

Exclusions = tuple[tuple[str, frozenset[str]], ...]
"""Each rule that bars hosts, in words that follow their names, with those hosts."""


@dataclass(frozen=True)
class Verdict:
    """The hosts that an applicant may use, and why it may not use the others."""

    hosts: frozenset[str] | None = None
    """``None`` if every host is eligible. Whether a host is large enough is its type's to say."""
    exclusions: Exclusions = ()


class Eligibility:
    """For one state of the cloud. Equal hosts and equal applicants are judged once.

    ``trees`` has each host of the pool by name, and each stock by the name of its type. If it is
    empty, nothing is known of the hosts and all are eligible.
    """

    def __init__(self, pool: Pool, trees: Mapping[str, HostTree], settings: NovaSettings) -> None:
        self._pool, self._trees, self._settings = pool, trees, settings
        self._by_providers = self._grouped(lambda tree: tree.providers)
        self._by_topology = self._grouped(lambda tree: tree.topology)
        self._rules = AggregateRules(trees.values(), settings)
        self._by_aggregates = self._grouped(self._rules.membership)
        self._verdicts: dict[tuple[Applicant, frozenset[str] | None], Verdict] = {}
        self._shortfalls: dict[Demand, list[tuple[str | None, list[str]]]] = {}
        self._demands: dict[object, Demand] = {}

    def applicant(self, request: Request) -> Applicant:
        """For a request that gives amounts and no flavor."""
        key = (request.traits, *request.resources.items())
        if key not in self._demands:
            self._demands[key] = Demand.of_size(request.resources, request.traits, self._settings)
        return Applicant(self._demands[key], request.project_id, request.zone)

    def limited(self, request: Request) -> Request:
        """The request, with only those of its hosts that its traits, zone and project allow."""
        if not self._trees:
            return request
        hosts = self.verdict(self.applicant(request), request.hosts).hosts
        return request if hosts is request.hosts else dataclasses.replace(request, hosts=hosts)

    def verdict(self, applicant: Applicant, among: frozenset[str] | None = None) -> Verdict:
        """``among`` are the hosts or host types that a tenant has picked in some other way."""
        project_id = applicant.project_id if self._rules.projects_matter else None
        outline = self._outline(applicant.demand)
        key = Applicant(outline, project_id, applicant.zone, applicant.by_blazar), among
        if key not in self._verdicts:
            self._verdicts[key] = self._among(*key)
        return self._verdicts[key]

    def _among(self, applicant: Applicant, among: frozenset[str] | None) -> Verdict:
        names = self._trees.keys() if among is None else self._named_by(among)
        default = self._settings.default_schedule_zone
        # A tenant who has picked no host of the default zone must mean to name another at boot.
        if default and not applicant.zone and any(self._tree(n).is_in(default) for n in names):
            applicant = dataclasses.replace(applicant, zone=default)
        exclusions = self._exclusions(applicant)
        barred = frozenset().union(*(hosts for _, hosts in exclusions))
        if not barred:
            return Verdict(among)
        eligible = (n for n in names if (n if n in self._trees else self._kind(n)) not in barred)
        return Verdict(frozenset(eligible), exclusions)

    def _named_by(self, among: frozenset[str]) -> set[str]:
        """A name in the result that has no tree is one host of a stock."""
        named = {name for name in self._trees if name in among or self._kind(name) in among}
        return named | {name for name in among - named if self._kind(name) in self._trees}

    def _kind(self, name: str) -> str | None:
        host = self._pool.find(name)
        return host.type.name if host else None

    def _tree(self, name: str) -> HostTree:
        return self._trees.get(name) or self._trees[self._kind(name) or ""]

    def _exclusions(self, applicant: Applicant) -> Exclusions:
        demand = applicant.demand
        if demand not in self._shortfalls:
            self._shortfalls[demand] = [
                (why_no_candidate(demand, providers, self._settings), names)
                for providers, names in self._by_providers.items()
            ]
        bars = [
            (next(self._rules.bars(applicant, membership), None), names)
            for membership, names in self._by_aggregates.items()
        ]
        if (guest := demand.guest) and guest.cells:
            lacking = {n for reason, names in self._shortfalls[demand] if reason for n in names}
            bars += [
                (f"the NUMA cells there cannot give it {guest}", [*set(names) - lacking])
                for topology, names in self._by_topology.items()
                if topology and not boots_in_any_order(topology, [guest])
            ]
        barred = collections.defaultdict(set)
        for reason, names in (*self._shortfalls[demand], *bars):
            if reason and names:
                barred[reason].update(names)
        return tuple((reason, frozenset(names)) for reason, names in barred.items())

    def _outline(self, demand: Demand) -> Demand:
        """Without the amounts that a host's type judges as well, of which a file has thousands."""
        groups = tuple(
            (RequestGroup(((name, 1),), group.traits, False), count)
            if not group.numbered and (name := group.amounts[0][0]) in self._simple_classes
            else (group, count)
            for group, count in demand.groups
        )
        return dataclasses.replace(demand, groups=groups, unjudged=())

    @cached_property
    def _simple_classes(self) -> Set[str]:
        """Those that every host grants in any amount, from one provider."""
        simple = set(HOST_CLASSES)
        for providers in self._by_providers:
            supplies = [item for provider in providers for item in provider.supplies]
            counts = collections.Counter(name for name, _ in supplies)
            simple -= {n for n, supply in supplies if counts[n] > 1 or not supply.grants(1)}
        return simple

    def _grouped(self, key: Callable[[HostTree], K]) -> dict[K, list[str]]:
        names = collections.defaultdict(list)
        for name, tree in self._trees.items():
            names[key(tree)].append(name)
        return names

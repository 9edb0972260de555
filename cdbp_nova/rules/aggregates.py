"""The part of the eligibility rule that goes by aggregates: zones, isolation and metadata."""

import collections
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import cached_property
from typing import NamedTuple

from cdbp_nova.rules import extra_specs
from cdbp_nova.rules.demand import Applicant
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import ZONE_KEY, Aggregate, HostTree

_TENANT_KEY = "filter_tenant_id"
_DEFAULT_ZONE = "nova"


class Membership(NamedTuple):
    """What hosts must have in common for the rules on aggregates to judge them alike."""

    aggregates: tuple[Aggregate, ...]
    isolated: bool
    shared: tuple[str, ...]
    sharing_aggregates: tuple[Aggregate, ...]


class AggregateRules:
    """Nova's request filters and host filters, for the aggregates of one cloud."""

    def __init__(self, trees: Iterable[HostTree], settings: NovaSettings) -> None:
        self._settings = settings
        self._aggregates = {aggregate for tree in trees for aggregate in tree.aggregates}
        self._metadata_keys = {key for each in self._aggregates for key, _ in each.metadata}

    def membership(self, tree: HostTree) -> Membership:
        isolated = tree.service in self._settings.isolated_hosts
        sharing = tuple(each for each in tree.aggregates if each.uuid in tree.shared_through)
        return Membership(tree.aggregates, isolated, tree.shared, sharing)

    def bars(self, applicant: Applicant, host: Membership) -> Iterator[str]:
        """In words, each rule that keeps the applicant off such a host."""
        yield from self._query_bars(applicant, host.aggregates)
        if shared := applicant.demand.resources.keys() & host.shared:
            # Placement holds a sharing provider to the same aggregates as a host.
            for bar in self._query_bars(applicant, host.sharing_aggregates):
                yield f"the sharing provider of {min(shared)} is ruled out: {bar}"
        yield from self._filter_bars(applicant, host)

    def _query_bars(self, applicant: Applicant, aggregates: Sequence[Aggregate]) -> Iterator[str]:
        """Why Nova's query of Placement leaves out a provider in these aggregates."""
        settings, zone, project = self._settings, applicant.zone, applicant.project_id
        if zone and zone not in _metadata(aggregates)[ZONE_KEY] | self._boundless_zones:
            yield f"outside the zone {zone}"
        for aggregate in aggregates if settings.enable_isolated_aggregate_filtering else ():
            for key, value in aggregate.metadata:
                scope, _, trait = key.partition(":")
                if (scope, value) == (
                    "trait",
                    "required",
                ) and trait not in applicant.demand.required_traits:
                    yield f"the aggregate {aggregate.name} is isolated by the trait {trait}"
        if project and settings.limit_tenants_to_placement_aggregate:
            own = self._aggregates_of.get(project, set())
            limited = own or settings.placement_aggregate_required_for_tenants
            if limited and own.isdisjoint(aggregates):
                yield f"in no aggregate that {_TENANT_KEY} ties to the project"

    def _filter_bars(self, applicant: Applicant, host: Membership) -> Iterator[str]:
        """Why one of Nova's filters drops an empty host."""
        settings, filters = self._settings, self._settings.enabled_filters
        metadata, project = _metadata(host.aggregates), applicant.project_id
        for key, condition in applicant.demand.aggregate_specs:
            # Blazar's guide enables that filter, so a key that some aggregate has is meant to bind.
            binds = settings.matches_aggregates or (
                applicant.by_blazar and key in self._metadata_keys
            )
            if binds and not any(extra_specs.meets(value, condition) for value in metadata[key]):
                yield f"in no aggregate with {key}={condition}"
        if host.isolated and "IsolatedHostsFilter" in filters:
            yield "among Nova's isolated_hosts"
        is_blazars = any(each.name == settings.aggregate_freepool_name for each in host.aggregates)
        if is_blazars and "BlazarFilter" in filters and not applicant.by_blazar:
            yield "BlazarFilter keeps Blazar's hosts for its own leases"
        owners = set().union(*(v for key, v in metadata.items() if key.startswith(_TENANT_KEY)))
        if (
            project
            and owners
            and project not in owners
            and "AggregateMultiTenancyIsolation" in filters
        ):
            yield f"tied to other projects by {_TENANT_KEY}"

    @cached_property
    def _boundless_zones(self) -> Set[str]:
        """Nova's own default zone limits nothing until an aggregate bears its name."""
        named = (value for a in self._aggregates for key, value in a.metadata if key == ZONE_KEY)
        return {_DEFAULT_ZONE}.difference(named)

    @cached_property
    def projects_matter(self) -> bool:
        settings = self._settings
        by_filter = "AggregateMultiTenancyIsolation" in settings.enabled_filters
        return by_filter or settings.limit_tenants_to_placement_aggregate

    @cached_property
    def _aggregates_of(self) -> Mapping[str, set[Aggregate]]:
        """By project. As in Nova, its id may stand under any key of a tenant's aggregate."""
        found = collections.defaultdict(set)
        for aggregate in self._aggregates:
            if any(key.startswith(_TENANT_KEY) for key, _ in aggregate.metadata):
                for _, value in aggregate.metadata:
                    found[value].add(aggregate)
        return found


def _metadata(aggregates: Sequence[Aggregate]) -> Mapping[str, set[str]]:
    """As Nova's filters read it: by key, the values of all the aggregates, split at commas."""
    found = collections.defaultdict[str, set[str]](set)
    for key, value in (item for aggregate in aggregates for item in aggregate.metadata):
        found[key].update(part.strip() for part in value.split(","))
    return found

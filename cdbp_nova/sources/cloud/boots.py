"""What a server asked of the scheduler, and what the services say now of the hosts for it."""

import collections
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from oslo_config import cfg

from cdbp_nova.rules.demand import Demand, Flavor
from cdbp_nova.rules.eligibility import Eligibility
from cdbp_nova.rules.trees import Aggregate
from cdbp_nova.sources.cloud.client import BLAZAR, NOVA, PLACEMENT, Cloud, StatusError
from cdbp_nova.sources.cloud.holdings import HeldLease, read_holdings
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from cdbp_nova.sources.cloud.providers import ProviderTree
from cdbp_nova.sources.leases import timestamp
from cdbp_nova.sources.protocols import Inventory

Json = Mapping[str, Any]

_WITH_HINTS = "2.100"
_WITH_ROOT_TRAITS = "1.35"


@dataclass(frozen=True)
class Boot:
    """The request behind a server that has a fault."""

    project_id: str
    flavor: Flavor
    zone: str | None
    hints: Mapping[str, Sequence[str]]
    failed_at: float

    @classmethod
    def of(cls, server: Json) -> Self:
        size = server["flavor"]
        # A server that boots from a volume has no image, and takes no root disk of its host.
        disk = size["disk"] * bool(server["image"]) + size["ephemeral"]
        disk += math.ceil((size["swap"] or 0) / 1024)
        return cls(
            server["tenant_id"],
            Flavor(size["vcpus"], size["ram"], disk, size.get("extra_specs", {})),
            server["pinned_availability_zone"],
            server["scheduler_hints"] or {},
            timestamp(server["fault"]["created"]),
        )


class Scene:
    """The cloud as it is now. Each part is read when it is first needed."""

    def __init__(self, conf: cfg.ConfigOpts, topologies: Callable[[], Json]) -> None:
        self._topologies, self.cloud = topologies, Cloud(conf)
        self._source = PlacementHostSource(conf)
        self.has_blazar = conf.planner.lease_source == "blazar"

    def server(self, uuid: str) -> Json | None:
        return self._find(f"/servers/{uuid}", "server", _WITH_HINTS)

    def server_group(self, uuid: str) -> Json | None:
        return self._find(f"/os-server-groups/{uuid}", "server_group")

    def _find(self, path: str, key: str, version: str | None = None) -> Json | None:
        try:
            return self.cloud.get(NOVA, path, key, dict, version)
        except StatusError as error:
            if error.status == 404:
                return None
            raise

    @cached_property
    def inventory(self) -> Inventory:
        self._source.topologies = self._topologies()
        return self._source.read()

    @cached_property
    def providers(self) -> Mapping[str, ProviderTree]:
        return {tree.name: tree for tree in self._source.providers.read(lambda _: False)}

    @cached_property
    def leases(self) -> Sequence[HeldLease]:
        return read_holdings(self.cloud, self.inventory).leases if self.has_blazar else ()

    def any_lease_with(self, reservation_id: str) -> Json | None:
        """Also among those that have ended."""
        leases = self.cloud.get(BLAZAR, "/leases", "leases")
        having = (x for x in leases for r in x["reservations"] if r["id"] == reservation_id)
        return next(having, None)

    @cached_property
    def services(self) -> Mapping[str, Json]:
        """By the hypervisor's name."""
        found = self.cloud.get(NOVA, "/os-services", "services", binary="nova-compute")
        named, trees = {each["host"]: each for each in found}, self.inventory.trees
        return {name: named.get(tree.service, {}) for name, tree in trees.items()}

    @cached_property
    def aggregates(self) -> Mapping[str, Sequence[Aggregate]]:
        """By the hypervisor's name. Unlike the inventory's, they include the reservations' own."""
        found = collections.defaultdict(list)
        for each in self.cloud.get(NOVA, "/os-aggregates", "aggregates"):
            metadata = tuple(sorted((each.get("metadata") or {}).items()))
            for service in each["hosts"]:
                found[service].append(Aggregate(each["name"], metadata, each.get("uuid", "")))
        return {name: found[tree.service] for name, tree in self.inventory.trees.items()}

    @cached_property
    def eligibility(self) -> Eligibility:
        trees = {
            name: dataclasses.replace(tree, aggregates=tuple(self.aggregates[name]))
            for name, tree in self.inventory.trees.items()
        }
        return Eligibility(self.inventory.pool, trees, self.inventory.settings)

    def has_candidate(self, demand: Demand, host: str) -> bool:
        """Placement's own answer. The demand must have only classes that it counts."""
        query: dict[str, object] = {"limit": 1}
        query["group_policy"] = "isolate" if demand.isolate else "none"
        query |= {"root_required": ",".join(demand.root_traits)} if demand.root_traits else {}
        common = [group for group, _ in demand.groups if not group.numbered]
        numbered = ([g] for g, count in demand.groups if g.numbered for _ in range(count))
        for number, groups in enumerate([common, *numbered]):
            suffix = number or ""
            if amounts := [f"{name}:{n}" for group in groups for name, n in group.amounts]:
                query[f"resources{suffix}"] = ",".join(amounts)
                query[f"in_tree{suffix}"] = self.providers[host].uuid
            if traits := {trait for group in groups for trait in group.traits}:
                query[f"required{suffix}"] = ",".join(sorted(traits))
        path, key = "/allocation_candidates", "allocation_requests"
        return bool(self.cloud.get(PLACEMENT, path, key, list, _WITH_ROOT_TRAITS, **query))

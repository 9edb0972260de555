"""Which hosts of the pool may take a Blazar reservation."""

from collections.abc import Mapping, Sequence
from typing import Any

from cdbp_nova.model import Pool
from cdbp_nova.model.blazar import SIZE_COLUMNS, Needs
from cdbp_nova.sources.cloud.client import PLACEMENT, Cloud, StatusError
from cdbp_nova.sources.properties import Condition, conditions


def name_in(pool: Pool, host: Mapping[str, Any]) -> str:
    """The pool's name for one of Blazar's hosts.

    Blazar's id is Nova's number for the node, which repeats between cells. Its hypervisor name
    is the provider's, which is unique, and is what Blazar itself looks up in Placement. Only a
    hosts file may use the service's name.
    """
    name = host["hypervisor_hostname"]
    if pool.find(name) is None:
        other = pool.find(host["service_name"] or "")
        if other is not None and other.uuid is None:
            return other.name
    return str(name)


def reservable_hosts(
    hosts: Sequence[Mapping[str, Any]], pool: Pool
) -> dict[str, Mapping[str, Any]]:
    """Blazar's records by the pool's names."""
    named = ((name_in(pool, host), host) for host in hosts if host["reservable"])
    return {name: host for name, host in named if pool.find(name)}


class Eligibility:
    """For one read. Equal needs cost one pass over the hosts and share one set of names."""

    def __init__(self, cloud: Cloud, hosts: Sequence[Mapping[str, Any]], pool: Pool) -> None:
        self._cloud = cloud
        self._hosts = reservable_hosts(hosts, pool)
        self._everything = None if pool.stock else frozenset(h.name for h in pool.hosts)
        self._providers: dict[frozenset[str], frozenset[str]] = {}
        self._answers: dict[object, frozenset[str]] = {}
        self._sets: dict[frozenset[str], frozenset[str]] = {}

    def hosts_for(self, needs: Needs, *, raw: bool) -> frozenset[str] | None:
        """``raw`` also asks that one VM fit the host's hardware, whatever its ratios.

        Raises ``ValueError`` if the needs make no sense, or no host meets them.
        """
        wanted = conditions(needs.properties)
        if raw:
            wanted += tuple(
                Condition(column, ">=", str(needs.resources.get(name, 0)))
                for column, name in SIZE_COLUMNS.items()
            )
        key = (wanted, needs.traits)
        if key not in self._answers:
            names = frozenset(
                name
                for name, host in self._hosts.items()
                if all(condition.holds(host) for condition in wanted)
                and self._has(needs.traits, host)
            )
            self._answers[key] = self._sets.setdefault(names, names)
        names = self._answers[key]
        if not names:
            raise ValueError("no reservable host meets its conditions")
        return None if names == self._everything else names

    def _has(self, traits: frozenset[str], host: Mapping[str, Any]) -> bool:
        if not traits:
            return True
        if traits not in self._providers:
            self._providers[traits] = self._providers_with(traits)
        return host["hypervisor_hostname"] in self._providers[traits]

    def _providers_with(self, traits: frozenset[str]) -> frozenset[str]:
        try:
            providers = self._cloud.get(
                PLACEMENT,
                "/resource_providers",
                "resource_providers",
                required=",".join(sorted(traits)),
            )
        except StatusError as error:
            if error.status == 400:
                # The trait has been deleted since the lease was made.
                return frozenset()
            raise
        return frozenset(provider["name"] for provider in providers)

"""Blazar's hosts, and which of them have the properties that a reservation asks for."""

from collections.abc import Mapping, Sequence
from typing import Any

from cdbp_nova.model import Pool
from cdbp_nova.rules.blazar import SIZE_COLUMNS, Needs, with_live_zone
from cdbp_nova.rules.properties import Condition, conditions
from cdbp_nova.rules.trees import HostTree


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


class PropertyMatcher:
    """For one read. Equal needs cost one pass over the hosts and share one set of names."""

    def __init__(
        self,
        hosts: Sequence[Mapping[str, Any]],
        pool: Pool,
        trees: Mapping[str, HostTree] | None = None,
    ) -> None:
        self._hosts = {
            name: with_live_zone(host, (trees or {}).get(name))
            for name, host in reservable_hosts(hosts, pool).items()
        }
        self._everything = None if pool.stock else frozenset(h.name for h in pool.hosts)
        self._answers: dict[object, frozenset[str]] = {}
        self._sets: dict[frozenset[str], frozenset[str]] = {}

    def hosts_for(self, needs: Needs, *, raw: bool) -> frozenset[str] | None:
        """``raw`` also asks that one VM fit the host's hardware, whatever its ratios.

        Raises ``ValueError`` if the needs make no sense.
        """
        wanted = conditions(needs.properties)
        if raw:
            wanted += tuple(
                Condition(column, ">=", str(needs.resources.get(name, 0)))
                for column, name in SIZE_COLUMNS.items()
            )
        if wanted not in self._answers:
            names = frozenset(
                name
                for name, host in self._hosts.items()
                if all(condition.holds(host) for condition in wanted)
            )
            self._answers[wanted] = self._sets.setdefault(names, names)
        names = self._answers[wanted]
        return None if names == self._everything else names

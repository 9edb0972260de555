"""The hosts of a plan, by type."""

import collections
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from cdbp_nova.model import Host, HostType, Pool, Problem
from cdbp_nova.model.advice import Advice
from cdbp_nova.model.resources import STANDARD_CLASSES
from cdbp_nova.model.text import tidy
from cdbp_nova.report.text import figure, label, money, quantity
from cdbp_nova.rules.groups import classes_in


@dataclass(frozen=True)
class HostGroup:
    """The hosts of a fleet that share a row of its table."""

    name: str
    type: HostType
    """With the least of each resource that any of them has."""
    hosts: tuple[str, ...]


def natural_key(name: str) -> str:
    """Sorts ``big-2`` before ``big-10``."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), name)


def in_order(pool: Pool, names: Iterable[str]) -> list[Host]:
    """By type as the pool lists them, then by name."""
    rank = {host_type.name: index for index, host_type in enumerate(pool.types)}

    def key(host: Host) -> tuple[int, str]:
        return rank[host.type.name], natural_key(host.name)

    return sorted((pool[name] for name in sorted(names)), key=key)


def groups(pool: Pool, names: Iterable[str]) -> list[HostGroup]:
    """By type and rough size. Hosts that were listed without a type go by size and cost."""
    members: dict[object, list[Host]] = collections.defaultdict(list)
    sizes: dict[str, list[HostType]] = collections.defaultdict(list)
    for host in in_order(pool, names):
        key: object = (*sorted(host.type.resources.items()), host.type.cost)
        if host.type.name != host.name:
            known = sizes[host.type.name]
            alike = (index for index, size in enumerate(known) if size.resembles(host.type))
            index = next(alike, len(known))
            known += [host.type] * (index == len(known))
            key = (host.type.name, index)
        members[key].append(host)
    return list(map(_group, members.values()))


def _group(hosts: list[Host]) -> HostGroup:
    first = hosts[0]
    untyped = first.type.name == first.name and len(hosts) > 1
    least = {n: min(h.type.resources.get(n, 0) for h in hosts) for n in first.type.resources}
    return HostGroup(
        f"like {first.name}" if untyped else first.type.name,
        replace(first.type, resources=least),
        tuple(host.name for host in hosts),
    )


def cost_of(pool: Pool, names: Iterable[str]) -> float:
    return tidy(math.fsum(pool[name].type.cost for name in names))


def has_costs(pool: Pool) -> bool:
    return any(host_type.cost != 1 for host_type in pool.types)


def shown_classes(problem: Problem) -> list[str]:
    """The standard classes that hosts have, and any other that is asked for."""
    offered = [c for c in STANDARD_CLASSES if any(c in t.resources for t in problem.pool.types)]
    return list(classes_in(dict.fromkeys([*offered, *problem.resource_classes], 0)))


def fleet_table(advice: Advice) -> list[list[str]]:
    """A header, a row for each type and a total, with only the columns that say something."""
    pool, classes = advice.pool, shown_classes(advice.asked)
    currency = advice.summary.currency
    counts = {"hosts": advice.fleet}
    if advice.spares:
        counts["spare"] = advice.spares
    if advice.what_if.owned:
        counts["to buy"] = advice.bought

    def row(name: str, hosts: Iterable[str], host_type: HostType | None = None) -> list[str]:
        members = frozenset(hosts)
        cells = [name, *(figure(len(members & among)) for among in counts.values())]
        cells += [quantity(c, host_type.resources.get(c, 0)) if host_type else "" for c in classes]
        if has_costs(pool):
            bought = members & advice.bought
            cells += [money(host_type.cost, currency) if host_type and bought else ""]
            cells += [money(cost_of(pool, bought), currency)]
        return cells

    header = ["type", *counts, *map(label, classes), *(["price", "cost"] * has_costs(pool))]
    rows = [row(group.name, group.hosts, group.type) for group in groups(pool, advice.fleet)]
    return [header, *rows, *([row("total", advice.fleet)] if len(rows) > 1 else [])]

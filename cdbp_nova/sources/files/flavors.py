"""A table of flavors, and the sizes of the requests that name them."""

import functools
import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU, Pool, Resources
from cdbp_nova.model.resources import PCPU, STANDARD_CLASSES
from cdbp_nova.model.text import listed
from cdbp_nova.rules.demand import Demand, Flavor
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.cells import as_name, as_traits
from cdbp_nova.sources.files.columns import Row, quoted
from cdbp_nova.sources.files.contents import contents_of
from cdbp_nova.sources.files.sizes import Sizes
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.unread_amounts import refuse_unread_amounts

# The client writes key='value' in a table, and a dictionary in CSV and JSON.
_EXTRA_SPEC = re.compile(r"""(?<![\w:.-])([\w:.-]{1,255})['"]?(?:=|: ?)['"]([^'"]{0,255})['"]""")


class FlavorNeeds(NamedTuple):
    """What a VM of one flavor needs of its host."""

    size: Resources
    traits: frozenset[str]
    unjudged: tuple[str, ...] = ()
    """Extra specs whose effect only a cloud can tell."""


Flavors: TypeAlias = Mapping[str, FlavorNeeds]
"""By name and by id."""


def flavors_from(table: Table, pool: Pool | None) -> Flavors:
    table.refuse_lookalikes((*STANDARD_CLASSES, "CUSTOM_GPU"))
    refuse_unread_amounts(table, lambda: contents_of(table, table.unread), "")
    if "name" not in table.columns and "id" not in table.columns:
        raise table.lacks("there is no name column", "name")
    sizes = Sizes(table, round_up=True)
    found: dict[str, dict[str, FlavorNeeds]] = {"id": {}, "name": {}}
    has_pcpus = pool is None or any(PCPU in t.resources for t in pool.variants)

    def add(row: Row, line: int) -> None:
        cells = {field: column.text(row) for field, column in table.columns.items()}
        traits = table.columns["traits"].read(row, as_traits) if "traits" in cells else frozenset()
        needs = FlavorNeeds(sizes.of(row), traits)
        if specs := dict(_EXTRA_SPEC.findall(cells.get("extra_specs", ""))):
            needs = _with_specs(needs, specs, has_pcpus)
        for field, flavors in found.items():
            name = as_name(cells.get(field, ""))
            if name and flavors.setdefault(name, needs) != needs:
                raise ValueError(f"the flavor {quoted(name)} is listed before with another size")
            if len(flavors) > limits.MAX_FLAVORS:
                raise limits.too_many(limits.MAX_FLAVORS, "flavors", table.source, line)

    table.read_rows(add, sizes.cell_readers)
    flavors = found["id"] | found["name"]
    return {name.casefold(): needs for name, needs in flavors.items()} | flavors


def _with_specs(needs: FlavorNeeds, specs: Mapping[str, str], has_pcpus: bool) -> FlavorNeeds:
    vcpus, memory, disk = (needs.size.get(name, 0) for name in (VCPU, MEMORY_MB, DISK_GB))
    demand = Demand.of_flavor(Flavor(vcpus, memory, disk, specs), NovaSettings())
    size = {name: n for name, n in needs.size.items() if name not in STANDARD_CLASSES}
    size |= demand.resources
    if PCPU in size and not has_pcpus:
        # A list of hosts that has one kind of CPU counts the pinned ones among them.
        size[VCPU] = size.pop(PCPU) + size.get(VCPU, 0)
    if max(size.values(), default=0) > limits.MAX_QUANTITY:
        raise ValueError(f"an extra spec is beyond Placement's limit of {limits.MAX_QUANTITY:,}")
    traits = needs.traits.union(demand.root_traits, *(group.traits for group, _ in demand.groups))
    return FlavorNeeds(size, traits, demand.unjudged)


class FlavorSizes:
    """Like ``Sizes``. A row's own cells add to its flavor, or take the place of its amounts."""

    def __init__(self, table: Table, flavors: Flavors) -> None:
        self._table, self._flavors = table, flavors
        self._column = table.columns["flavor"]
        self._own = Sizes(table, round_up=True, optional=True) if table.resources else None
        self._needs = functools.lru_cache(maxsize=2**12)(self._look_up)
        self.cell_readers = self._own.cell_readers if self._own else []

    def of(self, row: Row) -> Resources:
        own = self._own.of(row) if self._own else {}
        name = as_name(row[self._column.index])
        if VCPU in own and MEMORY_MB in own and name.casefold() not in self._flavors:
            return own
        size = self._column.read(row, self._needs).size
        return {**size, **own} if own else size

    def traits_of(self, row: Row) -> frozenset[str]:
        needs = self._flavors.get(as_name(row[self._column.index]))
        return needs.traits if needs else frozenset()

    def _look_up(self, text: str) -> FlavorNeeds:
        name = as_name(text)
        needs = self._flavors.get(name) or self._flavors.get(name.casefold())
        if needs is None:
            hint = "is not among the flavors; `openstack flavor list --all` shows private ones too"
            raise ValueError(hint if name else "is empty")
        if needs.unjudged:
            specs = listed(map(quoted, needs.unjudged))
            self._table.warn(f"only a cloud can judge {specs} of the flavor {quoted(name)}")
        return needs


def request_sizes(table: Table, flavors: Flavors | None) -> Sizes | FlavorSizes:
    named = "flavor" in table.columns
    if named and flavors is not None:
        return FlavorSizes(table, flavors)
    if named and VCPU not in table.columns and MEMORY_MB not in table.columns:
        option = table.options.spell("flavors", "flavors.csv")
        raise table.error(
            "the requests name flavors but no sizes; save them with "
            f"`openstack flavor list --all --long -f csv > flavors.csv` and give {option}"
        )
    if flavors is not None:
        table.warn(f"there is no flavor column, so {table.options.spell('flavors')} is not used")
    return Sizes(table, round_up=True)

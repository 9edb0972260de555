"""A table of hosts, or of host types with their counts."""

import dataclasses
import functools
import re

from cdbp_nova.model import Host, HostType, Pool, Stock
from cdbp_nova.model.resources import STANDARD_CLASSES
from cdbp_nova.model.summary import InputSummary
from cdbp_nova.rules.cells.topology import Topology
from cdbp_nova.rules.trees import HostTree
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.cells import NAMED_HOST, as_flag, as_name, as_traits
from cdbp_nova.sources.files.columns import IGNORE, CellReader, Row, StoredNumber, quoted
from cdbp_nova.sources.files.contents import contents_of
from cdbp_nova.sources.files.header import time_headings
from cdbp_nova.sources.files.sizes import Sizes
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.units import currency_in
from cdbp_nova.sources.files.unread_amounts import refuse_unread_amounts
from cdbp_nova.sources.protocols import Inventory

_UNLIMITED = {"", "unlimited", "any", "inf", "∞"}
_CURRENCY_CODE = re.compile(r"\b[A-Z]{3}\b")


def hosts_from(table: Table, *, need_costs: bool = False) -> Inventory:
    if not table.export and (times := time_headings(table.headings, table.options)):
        advice = table.options.spell_columns(dict.fromkeys(times, IGNORE))
        raise table.error(f"these look like requests, not hosts; if they are hosts, give {advice}")
    table.refuse_lookalikes((*STANDARD_CLASSES, "count", *["cost"] * need_costs))
    if table.columns.keys().isdisjoint(("name", "type", "model")):
        raise table.lacks("there is no name column", "name")
    if table.grid.row_count > limits.MAX_HOSTS:
        for count, (line, _) in enumerate(table.rows(), 1):
            if count > limits.MAX_HOSTS:
                raise limits.too_many(limits.MAX_HOSTS, "hosts", table.source, line)
    refuse_unread_amounts(table, lambda: contents_of(table, table.unread), "count")
    reader = _HostReader(table)
    table.read_rows(reader.add, reader.cell_readers)
    if not (reader.hosts or reader.stock or table.faults):
        raise table.error("there are no hosts under the header")
    summary = InputSummary(
        hosts_in_use=table.conversion.hosts_in_use if table.conversion else None,
        currency=reader.currency,
        notes=table.notes,
        unread_columns=table.unread_columns,
    )
    pool = Pool(tuple(reader.hosts), tuple(reader.stock))
    return Inventory(pool, warnings=table.warnings, trees=reader.trees, summary=summary)


class _HostReader:
    """Gathers the named hosts and the stock, row by row."""

    def __init__(self, table: Table) -> None:
        self.hosts: list[Host] = []
        self.stock: list[Stock] = []
        self.trees: dict[str, HostTree] = {}
        self._table, self._columns = table, table.columns
        self._sizes = Sizes(table, round_up=False)
        self._total = 0
        self._lines: dict[tuple[str, bool], int] = {}
        self._types: dict[str, tuple[HostType, int]] = {}
        self._cell_currency = ""
        self._type_field = "type" if "type" in table.columns else "model"
        self.cell_readers: list[CellReader] = [
            *self._sizes.cell_readers,
            self._cost_of,
            self._is_enabled,
        ]

    @property
    def currency(self) -> str:
        cost = self._columns.get("cost")
        return self._cell_currency or currency_in(cost.heading if cost else "")

    def add(self, row: Row, line: int) -> None:
        name = self._text("name" if "name" in self._columns else self._type_field, row)
        count = self._text("count", row).casefold()
        named = "count" not in self._columns or count == NAMED_HOST
        if not name:
            raise ValueError("the name is empty")
        if (first := self._lines.setdefault((name, named), line)) != line:
            raise ValueError(f"the name {quoted(name)} is already used on line {first}")
        enabled = self._is_enabled(row)
        host_type = self._type((named and self._text(self._type_field, row)) or name, row, line)
        if named:
            self.hosts.append(Host(name, host_type, self._text("uuid", row) or None, enabled))
            self._total += 1
        else:
            read = functools.partial(self._columns["count"].read, row, self._table.numbers.count)
            most = None if count in _UNLIMITED else read()
            self.stock.append(Stock(host_type, most if enabled else 0))
            self._total += most or 0
        if self._total > limits.MAX_HOSTS:
            raise limits.too_many(limits.MAX_HOSTS, "hosts", self._table.source, line)
        if self._columns.keys() & {"traits", "zone", "cells"}:
            self.trees[name] = HostTree.plain(host_type, self._traits(row), self._text("zone", row))
        if self._text("cells", row):
            cells = self._columns["cells"].read(
                row, lambda t: Topology.stated(t, host_type.resources)
            )
            self.trees[name] = dataclasses.replace(self.trees[name], topology=cells)

    def _text(self, field: str, row: Row) -> str:
        return as_name(row[self._columns[field].index]) if field in self._columns else ""

    def _is_enabled(self, row: Row) -> bool:
        return not self._text("enabled", row) or self._columns["enabled"].read(row, as_flag)

    def _traits(self, row: Row) -> frozenset[str]:
        column = self._columns.get("traits")
        traits = column.read(row, as_traits) if column else frozenset()
        if any(trait.startswith("!") for trait in traits):
            raise ValueError("a host has a trait or lacks it; only a request can forbid one with !")
        return traits

    def _type(self, name: str, row: Row, line: int) -> HostType:
        """One model is sold in many sizes, but a type has about one."""
        size, max_unit = self._sizes.of(row), self._sizes.max_unit_of(row)
        host_type = HostType(name, size, self._cost_of(row), max_unit)
        known, first = self._types.setdefault(name, (host_type, line))
        if known == host_type:
            return known
        if known.cost != host_type.cost or not (
            self._type_field == "model" or known.resembles(host_type)
        ):
            cause = f"the type {quoted(name)} has another size or cost on line {first}; rename one"
            if self._type_field in self._columns:
                cause += f", or give {self._table.ignoring(self._type_field)}"
            raise ValueError(cause)
        return host_type

    def _cost_of(self, row: Row) -> float:
        return self._columns["cost"].read(row, self._cost) if "cost" in self._columns else 1

    def _cost(self, text: str) -> float:
        if isinstance(text, StoredNumber):
            currency = text.currency
        else:
            currency = currency_in(text) or next(iter(_CURRENCY_CODE.findall(text)), "")
            text = text.replace(currency, "").strip()
        self._cell_currency = self._cell_currency or currency
        if currency not in ("", self._cell_currency):
            raise ValueError("is in another currency than the costs above it")
        cost = self._table.numbers.parse(text, whole=True)
        if cost < 0:
            raise ValueError("must not be negative")
        return cost if isinstance(cost, int) else float(cost)

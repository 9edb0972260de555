"""A table of requests."""

import collections
import functools
from collections.abc import Callable
from typing import Any

from cdbp_nova.model import Policy, Pool, Request
from cdbp_nova.model.resources import STANDARD_CLASSES
from cdbp_nova.model.summary import InputSummary
from cdbp_nova.model.text import listed
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.cells import as_flag, as_name, as_names, as_traits
from cdbp_nova.sources.files.columns import Column, Row, quoted, words_of
from cdbp_nova.sources.files.contents import contents_of
from cdbp_nova.sources.files.faults import AmbiguityError
from cdbp_nova.sources.files.flavors import Flavors, FlavorSizes, request_sizes
from cdbp_nova.sources.files.periods import Periods
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.timetable import Timetable, find_timetable
from cdbp_nova.sources.files.unread_amounts import refuse_unread_amounts
from cdbp_nova.sources.files.unread_times import refuse_unread_times
from cdbp_nova.sources.protocols import Leases, names_maintenance

_COUNT_FIRST_ABOVE = 200_000
_POLICIES = {"affinity": Policy.AFFINITY, "antiaffinity": Policy.ANTI_AFFINITY, "none": None}
_POLICIES |= {"true": Policy.AFFINITY, "false": Policy.ANTI_AFFINITY}  # As Blazar has it.


def requests_from(table: Table, pool: Pool | None, flavors: Flavors | None) -> Leases:
    reader = _RequestReader(table, pool, flavors)
    most_rows = _COUNT_FIRST_ABOVE if "amount" in table.columns else limits.MAX_VMS
    if table.grid.row_count > min(most_rows, limits.MAX_VMS):
        _count_vms(table)
    table.read_rows(reader.add, reader.cell_readers)
    scale = reader.periods.finish()
    if skipped := reader.skipped_lines:
        lines = f"line{'s' * (len(skipped) > 1)} {listed(map(str, skipped))}"
        table.warn(f"skipped what has no length of time, or no VMs: {lines}")
    in_use = table.conversion.hosts_in_use if table.conversion else None
    return Leases(
        tuple(reader.requests),
        dated=scale.dated,
        warnings=table.warnings,
        floating_ends=frozenset(reader.floating_ends),
        maintenance=frozenset(
            r.id for r in reader.requests if r.whole_host and names_maintenance(r.id)
        ),
        summary=InputSummary(
            scale,
            hosts_in_use=in_use,
            notes=table.notes,
            unread_columns=table.unread_columns,
            rows_of_no_length=reader.rows_of_no_length,
        ),
    )


class _RequestReader:
    """Gathers the requests, row by row."""

    def __init__(self, table: Table, pool: Pool | None, flavors: Flavors | None) -> None:
        self._table = table
        self.periods = _periods(table)
        self._sizes = request_sizes(table, flavors)
        self._details = _OptionalColumns(table, pool)
        self.cell_readers = [
            reader
            for part in (self.periods, self._sizes, self._details)
            for reader in part.cell_readers
        ]
        self._id = table.columns.get("id")
        if self._id is None:
            table.warn("there is no id column, so requests are named after their lines")
        self._names_repeat = bool(table.export) or isinstance(self.periods, Timetable)
        self._lines: dict[str, int] = {}
        self._namesakes: collections.Counter[str] = collections.Counter()
        self._vms = 0
        self.requests: list[Request] = []
        self.skipped_lines: list[int] = []
        self.rows_of_no_length = 0
        self.floating_ends: set[str] = set()

    def add(self, row: Row, line: int) -> None:
        given = as_name(row[self._id.index]) if self._id else f"line-{line}"
        name = self._unique(given, line)
        periods = self.periods.of(row)
        size = self._sizes.of(row)
        more = self._details.of(row) if self._details.parsers else {}
        if isinstance(self._sizes, FlavorSizes) and (traits := self._sizes.traits_of(row)):
            more["traits"] = traits.union(more.get("traits", ()))
        for number, (start, end, now, floating) in enumerate(periods):
            if end <= start or more.get("amount") == 0:
                self.skipped_lines.append(line)
                self.rows_of_no_length += more.get("amount") != 0
                continue
            name = self._unique(given, line) if number else name
            self.requests.append(Request(name, size, start, end, starts_now=now, **more))
            if floating:
                self.floating_ends.add(name)
            self._vms += more.get("amount", 1)
            if self._vms > limits.MAX_VMS:
                raise limits.too_many(limits.MAX_VMS, "VMs", self._table.source, line)

    def _unique(self, given: str, line: int) -> str:
        """Where names may repeat, the second ``web`` is ``web (2)``."""
        if not (given or self._names_repeat):
            raise ValueError("the id is empty")
        name = given = given or f"line-{line}"
        while name in self._lines:
            if not self._names_repeat:
                raise ValueError(
                    f"the id {quoted(name)} is already used on line {self._lines[name]}"
                )
            self._namesakes[given] += 1
            name = f"{given} ({self._namesakes[given] + 1})"
        self._lines[name] = line
        return name


def _periods(table: Table) -> Periods | Timetable:
    """What reads the times, once it is sure that no unread column holds a time or a size."""
    unread = functools.cache(lambda: contents_of(table, table.unread))
    timetable = find_timetable(table, unread)
    table.refuse_lookalikes((*STANDARD_CLASSES, "amount", "CUSTOM_GPU"))
    if not (timetable and timetable.complete):
        refuse_unread_times(table, unread)
    refuse_unread_amounts(table, unread, "amount")
    return timetable or Periods(table)


def _count_vms(table: Table) -> None:
    """Refuse a long file before its requests fill the memory."""
    column = table.columns.get("amount")
    vms = 0
    for line, row in table.rows():
        try:
            vms += table.numbers.count(row[column.index].strip()) if column else 1
        except ValueError:
            vms += 1  # Empty, or an error that the real reading names.
        if vms > limits.MAX_VMS:
            raise limits.too_many(limits.MAX_VMS, "VMs", table.source, line)


class _OptionalColumns:
    """The optional columns, as arguments for ``Request``."""

    def __init__(self, table: Table, pool: Pool | None) -> None:
        self._table = table
        self._pool = pool
        self._types = {host_type.name for host_type in pool.types} if pool else set()
        parsers: dict[str, tuple[str, Callable[[str], Any]]] = {
            "amount": ("amount", table.numbers.count),
            "project_id": ("project_id", as_name),
            "host": ("pins", self._pins),
            "allowed_hosts": ("hosts", self._allowed),
            "policy": ("policy", _policy),
            "whole_host": ("whole_host", as_flag),
            "running_vms": ("running", table.numbers.count),
            "traits": ("traits", as_traits),
            "zone": ("zone", as_name),
        }
        self.parsers = [
            (table.columns[field], argument, functools.lru_cache(maxsize=4096)(parse))
            for field, (argument, parse) in parsers.items()
            if field in table.columns
        ]
        self.cell_readers = [functools.partial(_filled, c, parse) for c, _, parse in self.parsers]

    def of(self, row: Row) -> dict[str, Any]:
        found = {}
        for column, argument, parse in self.parsers:
            if row[column.index].strip():
                found[argument] = column.read(row, parse)
        if "pins" in found:
            amount = min(found.get("amount", 1), limits.MAX_VMS + 1)
            pins = found["pins"] * amount if len(found["pins"]) == 1 else found["pins"]
            found["pins"] = tuple(filter(None, pins))
            if len(found["pins"]) > amount > 0:
                raise ValueError(f"{len(found['pins'])} hosts are named for an amount of {amount}")
        return found

    def _pins(self, text: str) -> list[str]:
        names = as_names(text)
        for name in filter(None, names):
            if self._pool and not self._pool.find(name):
                if any(stock.type.name == name for stock in self._pool.stock):
                    raise ValueError(
                        f"is a type; name a host such as {name}-1, or use allowed_hosts"
                    )
                cause = "is not among the hosts; if it is no pin,"
                raise AmbiguityError(cause, [self._table.ignoring("host")])
        return names

    def _allowed(self, text: str) -> frozenset[str]:
        names = frozenset(filter(None, as_names(text)))
        if self._pool:
            unknown = [name for name in names - self._types if not self._pool.find(name)]
            if unknown:
                self._table.warn(f"the allowed host {quoted(min(unknown))} is not among the hosts")
        return names


def _filled(column: Column, parse: Callable[[str], Any], row: Row) -> Any:
    return column.text(row) and column.read(row, parse)


def _policy(text: str) -> Policy | None:
    word = "".join(words_of(text))
    if word not in _POLICIES:
        raise ValueError("must be affinity or anti-affinity")
    return _POLICIES[word]

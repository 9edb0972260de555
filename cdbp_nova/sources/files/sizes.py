"""The resource columns of a row, in Placement's units."""

import functools
import math
import operator
from fractions import Fraction

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU, Resources
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.columns import MAX_UNIT, Column, Row
from cdbp_nova.sources.files.numbers import Number
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.units import BYTES, THOUSANDTHS, split_unit

_PLACEMENT_UNITS = {MEMORY_MB: "MB", DISK_GB: "GB"}
_LEAST_LIKELY_MB = 500
_COUNTED = {"vcpu", "cpu", "core", "vcore", "thread", "processor", "gpu", "x", "pc", "unit"}


class Sizes:
    """Reads the size of a VM or a host from a row."""

    def __init__(self, table: Table, *, round_up: bool, optional: bool = False) -> None:
        """Requests are rounded up and hosts down, so that a plan is never too tight.

        ``optional`` sizes come from elsewhere where their cells are empty.
        """
        if not table.resources:
            raise table.lacks("no column gives a size, such as vcpus or memory_mb", "vcpus")
        self._table = table
        self._numbers = table.numbers
        options = table.options
        self._round_up = round_up
        self._optional = optional
        self._default_units = {MEMORY_MB: options.memory_unit, DISK_GB: options.disk_unit}
        self._columns = [c for c in table.resources if not c.field.startswith(MAX_UNIT)]
        self._key = operator.itemgetter(*(column.index for column in table.resources))
        self.cell_readers = [functools.partial(self._read, column) for column in self._columns]
        self._likely_units: dict[str, str] = {}
        self._seen: dict[object, Resources] = {}
        for name, heading in ((VCPU, "vcpus"), (MEMORY_MB, "memory")):
            if name not in table.columns and not optional:
                table.warn(f"there is no {heading} column, so it counts as zero")

    def of(self, row: Row) -> Resources:
        """Rows of the same size share one mapping."""
        key = self._key(row)
        size = self._seen.get(key)
        if size is None:
            amounts = ((column.field, self._read(column, row)) for column in self._columns)
            size = self._seen[key] = {name: amount for name, amount in amounts if amount}
        return size

    def max_unit_of(self, row: Row) -> Resources:
        return {
            column.field.removeprefix(MAX_UNIT): self._read(column, row)
            for column in self._table.resources
            if column.field.startswith(MAX_UNIT) and row[column.index].strip()
        }

    def _read(self, column: Column, row: Row) -> int:
        return column.read(row, functools.partial(self._amount, column))

    def _amount(self, column: Column, text: str) -> int:
        name = column.resource_class
        if text in ("", "-") and (self._optional or name not in (VCPU, MEMORY_MB)):
            if name == DISK_GB and not self._optional:
                self._table.warn(f"empty cells under {column.heading} count as zero")
            return 0
        digits, unit = split_unit(text)
        if name in _PLACEMENT_UNITS:
            exact = self._bytes(column, name, digits, unit)
            amount = self._rounded(column, exact, _PLACEMENT_UNITS[name])
        elif name == VCPU and (unit or column.unit) in THOUSANDTHS:
            amount = self._rounded(column, Fraction(self._numbers.count(digits), 1000), "vCPUs")
        elif unit is None or unit.removesuffix("s") in _COUNTED:
            amount = self._numbers.count(digits)
        else:
            raise ValueError("is not a plain count")
        if amount > limits.MAX_QUANTITY:
            raise ValueError(f"is beyond Placement's limit of {limits.MAX_QUANTITY:,}")
        return amount

    def _rounded(self, column: Column, exact: Number, unit: str) -> int:
        amount = math.ceil(exact) if self._round_up else math.floor(exact)
        if amount != exact:
            way = "up" if self._round_up else "down"
            self._table.warn(f"{column.heading} is rounded {way} to whole {unit}")
        return amount

    def _bytes(self, column: Column, name: str, digits: str, unit: str | None) -> Number:
        unit = unit or column.unit or (self._default_units[name] or "").lower()
        if unit and unit not in BYTES:
            raise ValueError("has an unknown unit; use KB, MB, GB or TB")
        wanted = BYTES[_PLACEMENT_UNITS[name].lower()]
        value = self._numbers.parse(digits, whole=BYTES.get(unit, wanted) <= wanted)
        if value < 0:
            raise ValueError("must not be negative")
        if value and not unit:
            option = "memory_unit" if name == MEMORY_MB else "disk_unit"
            likely = "MB" if name == MEMORY_MB and value >= _LEAST_LIKELY_MB else "GB"
            likely = self._likely_units.setdefault(option, likely)
            raise self._table.options.ask(f"has no unit; if it is in {likely},", option, likely)
        scale = BYTES.get(unit, wanted)
        return value if scale == wanted else Fraction(value * scale, wanted)

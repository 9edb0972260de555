"""Reading a history of bookings from a table."""

import functools
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from cdbp_nova.model import DISK_GB, InputError, Pool
from cdbp_nova.model.history import Booking
from cdbp_nova.model.resources import STANDARD_CLASSES
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.cells import as_flag, as_name, as_traits
from cdbp_nova.sources.files.columns import Row, quoted
from cdbp_nova.sources.files.contents import contents_of
from cdbp_nova.sources.files.dates import COMPACT_DAY, Dates
from cdbp_nova.sources.files.header import HISTORY
from cdbp_nova.sources.files.read import Path, Reader
from cdbp_nova.sources.files.sizes import Sizes
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.unread_amounts import refuse_unread_amounts

MAX_BOOKINGS = 500_000
_MINUTE = 60
_FIRST_YEAR, LAST_YEAR = 0, 32_503_680_000
"""As Unix time: 1970 and 3000."""
_DATES = ("created", "start", "end", "latest_start", "deleted")
_EMPTY = {"", "-", "null", "none", "never", "n/a", "nan", "nat", "\\n"}
_ASSUMED = {
    "created": "each booking is taken to be made at its start",
    "deleted": "no booking is taken to end early",
    "used": "every booking is taken to be used",
    "project_id": "all bookings are taken to be one project's",
}


class History(NamedTuple):
    bookings: list[Booking]
    warnings: tuple[str, ...]
    unread_columns: tuple[str, ...]


def read_history(reader: Reader, path: Path, sheet: str | None, pool: Pool) -> History:
    with reader.table(path, HISTORY, sheet) as table:
        if table.grid.row_count > 2 * MAX_BOOKINGS:
            raise limits.too_many(MAX_BOOKINGS, "bookings", table.source)
        rows = _Rows(table, has_disks=any(DISK_GB in each.resources for each in pool.variants))
        table.read_rows(rows.add, rows.cell_readers)
    if not any(each.hours for each in rows.bookings):
        raise InputError("there is no booking that was used", table.source)
    return History(rows.bookings, table.warnings, table.unread_columns)


class _Rows:
    def __init__(self, table: Table, *, has_disks: bool) -> None:
        table.refuse_lookalikes((*STANDARD_CLASSES, *_DATES, "amount", "used", "CUSTOM_GPU"))
        refuse_unread_amounts(table, lambda: contents_of(table, table.unread), "amount")
        for field in ("start", "end"):
            if field not in table.columns:
                raise table.lacks(f"no column gives each booking's {field}", field)
        for field in (field for field in _ASSUMED if field not in table.columns):
            table.warn(f"there is no {field} column, so {_ASSUMED[field]}")
        self._drops_disks = DISK_GB in table.columns and not has_disks
        if self._drops_disks:
            table.warn("the hosts list no disk, so disk is not limited")
        dated = [table.columns[field] for field in _DATES if field in table.columns]
        self._table, self._sizes = table, Sizes(table, round_up=True)
        self._dates = Dates(table.options, lambda: table.cells(dated))
        parsers: dict[str, Callable[[str], Any]] = {
            **dict.fromkeys(_DATES, functools.lru_cache(maxsize=2**15)(self._date)),
            **dict.fromkeys(("id", "project_id", "zone", "outcome"), as_name),
            "traits": functools.cache(as_traits),
            **dict.fromkeys(("used", "whole_host"), lambda text: as_flag(text) if text else None),
            "amount": lambda text: table.numbers.count(text) if text else 1,
        }
        self._readers = {
            field: functools.partial(table.columns[field].read, parse=parse)
            for field, parse in parsers.items()
            if field in table.columns
        }
        self.cell_readers = [*self._readers.values(), *self._sizes.cell_readers]
        self.bookings: list[Booking] = []
        self._lines: dict[str, int] = {}
        self._vms = 0

    def _date(self, text: str) -> float | None:
        if text.casefold() in _EMPTY:
            return None
        if re.fullmatch(r"[\d.,]+", text) and not COMPACT_DAY.fullmatch(text):
            raise ValueError("is a plain number; a history needs dates such as 2027-03-14 09:00")
        if not _FIRST_YEAR <= (moment := self._dates.parse(text)) < LAST_YEAR:
            raise ValueError("is not between the years 1970 and 3000")
        return moment

    def add(self, row: Row, line: int) -> None:
        """Blazar's dates have no seconds, so each period grows to whole minutes."""
        cells = {field: read(row) for field, read in self._readers.items()}
        key, size = cells.get("id") or f"line-{line}", self._sizes.of(row)
        if key in self._lines:
            raise ValueError(f"the id {quoted(key)} is already used on line {self._lines[key]}")
        self._lines[key] = line
        created, start, end, latest, deleted = map(cells.get, _DATES)
        if start is None or end is None:
            raise ValueError("a booking needs a start and an end")
        if end < start:
            raise ValueError("the end is before the start")
        if latest is not None and latest < start:
            raise ValueError("the latest start is before the start")
        if created is not None and _down(created) > (start if latest is None else latest):
            raise ValueError("the booking is made after the last start that it accepts")
        if end == start or cells.get("amount") == 0:
            self._table.warn("skipped, since it has no length of time or no VMs", line)
            return
        if deleted is not None:
            deleted = _down(deleted) if deleted <= start else -_down(-deleted)
        if self._drops_disks:
            size = {name: n for name, n in size.items() if name != DISK_GB}
        self.bookings.append(
            Booking(
                key,
                cells.get("project_id", ""),
                _down(start if created is None else created),
                _down(start),
                -_down(-end),
                None if latest is None else _down(latest),
                deleted,
                cells.get("used") is not False,
                cells.get("amount", 1),
                size,
                bool(cells.get("whole_host")),
                cells.get("traits", frozenset()),
                cells.get("zone") or None,
                cells.get("outcome", "").casefold() == "refused",
            )
        )
        self._vms += self.bookings[-1].amount
        if len(self.bookings) > MAX_BOOKINGS:
            raise limits.too_many(MAX_BOOKINGS, "bookings", self._table.source, line)
        if self._vms > limits.MAX_VMS:
            raise limits.too_many(limits.MAX_VMS, "VMs", self._table.source, line)


def _down(moment: float) -> int:
    return math.floor(moment / _MINUTE) * _MINUTE

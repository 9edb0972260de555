"""The start, end and duration columns of a row."""

import functools
import math
import re
import time
from collections.abc import Callable
from dataclasses import replace

from cdbp_nova.model import FOREVER
from cdbp_nova.sources.files.columns import Column, Row
from cdbp_nova.sources.files.dates import Dates
from cdbp_nova.sources.files.durations import parse_duration
from cdbp_nova.sources.files.numbers import Number, Numbers
from cdbp_nova.sources.files.options import ReadOptions
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.units import SECONDS

_NOW = {"", "now"}
_NEVER = {"", "never", "forever", "inf", "infinity", "unlimited", "∞"}
_NO_TIME = _NOW | _NEVER
_DATE_LIKE = re.compile(
    r"\d\d?[-/]\d\d?[-/]\d|\d\.\d\d?\.\d|\d{4}[年년]|\d{8}T|\d{4}-W|\d\. \d\d?\. "
    r"|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)",
    re.IGNORECASE,
)
_Parser = Callable[[str], Number | float]


class Periods:
    """A file's times are all dates or all plain; its first time decides which."""

    def __init__(self, table: Table, numbers: Numbers, options: ReadOptions) -> None:
        self._table = table
        self._numbers = numbers
        self._unit = options.time_unit
        self._start, self._end, self._duration = map(
            table.columns.get, ("start", "end", "duration")
        )
        instants = [column for column in (self._start, self._end) if column]
        first = _first_time(table, instants)
        if first is None:
            length = _first_time(table, [self._duration] if self._duration else [])
            self.dated = length is None or not length[-1].isdigit() or ":" in length
            self.dated |= bool(self._unit or (self._duration and self._duration.unit))
        else:
            self.dated = bool(_DATE_LIKE.search(first))
        self._now = options.now
        if self._now is None:
            self._now = math.floor(time.time()) if self.dated else 0
        self._kinds: set[str] = set()
        self._parsers: dict[str, _Parser] = {}
        for column in instants:
            zone = "UTC" if column.unit == "utc" else options.timezone
            dates = Dates(replace(options, timezone=zone), lambda: table.cells(instants))
            parse = dates.parse if self.dated else functools.partial(self._plain, column)
            self._parsers[column.field] = functools.partial(self._instant, parse)
        if self._duration:
            self._parsers["duration"] = functools.partial(self._plain, self._duration)
        columns = [c for c in (self._start, self._end, self._duration) if c]
        self._bare = not (self.dated or self._unit or any(column.unit for column in columns))

    def of(self, row: Row) -> tuple[float, float, bool]:
        """Start, end, and whether the start was left empty."""
        start = self._read(self._start, row, _NOW)
        end = self._read(self._end, row, _NEVER)
        starts_now = start is None
        if start is None:
            start = self._now
        assert start is not None
        if self._duration and (length := self._read(self._duration, row, _NEVER)) is not None:
            if length < 0:
                raise ValueError(f"{self._duration.heading} must not be negative")
            if end is None:
                end = start + length
            elif not starts_now and not math.isclose(end - start, length, abs_tol=60 * self.dated):
                raise ValueError(
                    f"the end and {self._duration.heading} disagree; "
                    "give --column HEADING=ignore for one of them"
                )
        if end is None:
            end = FOREVER
        elif end < start and not starts_now:
            raise ValueError("the end is before the start")
        return _simple(start), _simple(end), starts_now

    def _read(self, column: Column | None, row: Row, none: set[str]) -> Number | float | None:
        if column is None:
            return None
        cell = row[column.index]
        if self._bare and len(cell) < 16 and cell.isdecimal():
            if cell != "0":
                self._kinds.add("bare")
            return int(cell)
        if cell.strip().casefold() in none:
            return None
        return column.read(row, self._parsers[column.field])

    def warn_of_mixed_units(self) -> None:
        if len(self._kinds) > 1:
            self._table.warn("times without a unit are taken as seconds; --time-unit gives another")

    def _instant(self, parse: _Parser, text: str) -> Number | float:
        if self.dated and re.fullmatch(r"[\d.,]{1,30}", text) and not _DATE_LIKE.search(text):
            raise ValueError("is a plain number, but the file's first time is a date")
        if not self.dated and _DATE_LIKE.search(text):
            raise ValueError("looks like a date, but the file's first time is a plain number")
        return parse(text)

    def _plain(self, column: Column, text: str) -> Number:
        unit = column.unit if column.unit in SECONDS else self._unit
        clock_unit = unit if column is self._duration else "h"
        seconds = parse_duration(text, self._numbers, clock_unit)
        if seconds is not None:
            self._kinds.add("seconds")
            return seconds
        value = self._numbers.parse(text)
        if unit is None and self.dated and value:
            raise ValueError("has no unit; write it as 2h or 90min, or give --time-unit")
        if value:
            self._kinds.add("seconds" if unit else "bare")
        return value * SECONDS[unit or "s"]


def _first_time(table: Table, columns: list[Column]) -> str | None:
    cells = table.cells(columns) if columns else ()
    return next((cell for cell in cells if cell.casefold() not in _NO_TIME), None)


def _simple(value: Number | float) -> float:
    return value if isinstance(value, int) else float(value)

"""The start, end and duration columns of a row."""

import functools
import itertools
import math
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from cdbp_nova.model import FOREVER
from cdbp_nova.model.summary import TimeScale
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.clocks import seconds_of_week
from cdbp_nova.sources.files.columns import Column, Row
from cdbp_nova.sources.files.dates import COMPACT_DAY, Dates
from cdbp_nova.sources.files.durations import parse_duration
from cdbp_nova.sources.files.faults import AmbiguityError
from cdbp_nova.sources.files.numbers import NotANumberError, Number
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.units import SECONDS
from cdbp_nova.sources.files.vocabulary import TIME_FIELDS

_NOW = {"", "now"}
_NEVER = {"", "never", "forever", "inf", "infinity", "unlimited", "∞", "null", "\\n"}
_DATE_LIKE = re.compile(
    r"\d\d?[-/]\d\d?[-/]\d|\d\. ?\d\d?\. ?\d|\d{4}[年년]|\d{8}T|\d{4}-W"
    r"|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)",
    re.IGNORECASE,
)
_SPREADSHEET_DAY = re.compile(r"4\d{4}(?P<fraction>[.,]\d*[1-9])?[.,]?0*")
_DAY_NUMBERS = "the times look like a spreadsheet's day numbers"
_remembering = functools.lru_cache(maxsize=2**14, typed=True)


class Period(NamedTuple):
    """When the VMs of one row run."""

    start: float
    end: float
    starts_now: bool = False
    """The start was left empty."""
    floating_end: bool = False
    """The end is a duration after such a start."""


class Periods:
    """A file's times are all dates or all plain; its first time decides which."""

    def __init__(self, table: Table) -> None:
        options = table.options
        self._table = table
        self._numbers = table.numbers
        self._options = options
        self._unit = options.time_unit
        self._start, self._end, self._duration = map(table.columns.get, TIME_FIELDS)
        instants = [column for column in (self._start, self._end) if column]
        columns = [*instants, *filter(None, [self._duration])]
        first = first_time(table, instants)
        self._day_number = _SPREADSHEET_DAY.fullmatch(first or "")
        if table.export and not (self._day_number and self._day_number["fraction"]):
            self._unit = self._unit or table.export.time_unit
        unit_known = bool(self._unit or any(column.unit for column in columns))
        if first:
            self._dated = bool(_DATE_LIKE.search(first)) or (
                not unit_known and _are_compact_days(table, instants)
            )
            if self._day_number and self._day_number["fraction"] and not unit_known:
                table.warn(f"{_DAY_NUMBERS}; if so give {options.spell('time_unit', 'd')}")
        else:
            length = first_time(table, columns[len(instants) :])
            self._dated = unit_known or not re.fullmatch(r"[\d.,]+", length or "")
        self._timeless = not first and not length
        clock = math.floor(time.time()) if self._dated else 0
        self._now = clock if options.now is None else options.now
        self._bare = not (self._dated or unit_known)
        self._seen_bare = self._seen_unit = self._seen_weekday = False
        self._parsers: dict[str, Callable[[str], Number | float]] = {}
        for column in columns:
            self._parsers[column.field] = _remembering(functools.partial(self._plain, column))
            if self._dated and column in instants:
                zoned = replace(options, timezone="UTC") if column.unit == "utc" else options
                # A log's local times cannot be given offsets, and their order is what matters.
                strict = not (table.export and table.export.is_job_log)
                self._dates = Dates(zoned, lambda: table.cells(instants), strict=strict)
                self._parsers[column.field] = self._dates.parse
        self.cell_readers = [functools.partial(self._read, column) for column in columns]

    def of(self, row: Row) -> tuple[Period]:
        if self._bare and self._start and self._end and not self._duration:
            first, last = row[self._start.index], row[self._end.index]
            # Whole numbers are the usual case in the longest files.
            if first.isdecimal() and last.isdecimal() and len(first) + len(last) < 30:
                self._seen_bare = True
                if (
                    (period := Period(int(first), int(last))).start
                    < period.end
                    <= limits.MAX_NUMBER
                ):
                    return (period,)
        given = self._read(self._start, row)
        start = self._now if given is None else given
        end = self._read(self._end, row)
        floating = given is None and end is None and self._duration is not None
        if self._duration and (length := self._read(self._duration, row)) is not None:
            if length < 0:
                raise ValueError(f"{self._duration.heading} must not be negative")
            if end is None:
                end = start + length
            elif given is not None and not math.isclose(
                end - start, length, abs_tol=60 * self._dated
            ):
                cause = f"the end and {self._duration.heading} disagree; to go by the end,"
                raise AmbiguityError(cause, [self._table.ignoring("duration")])
        if end is None:
            end = FOREVER
        elif end < start and given is not None:
            raise ValueError("the end is before the start")
        elif end == start and self._dated and self._end and self._is_day(self._end.text(row)):
            end = self._dates.parse(self._end.text(row), later=SECONDS["d"])
            self._table.warn("the same date twice is that whole day; other ends are at 00:00")
        if not (isinstance(start, int) and isinstance(end, int)):
            start, end = float(start), float(end)
        return (Period(start, end, given is None, floating),)

    def finish(self) -> TimeScale:
        """What the times have turned out to count, once every row is read."""
        if self._seen_bare and self._seen_unit:
            if self._day_number:
                cause = f"{_DAY_NUMBERS}, and others have a unit;"
                self._table.faults.add(None, self._options.ask(cause, "time_unit", "d", "s"))
            option = self._options.spell("time_unit")
            self._table.warn(f"times without a unit are taken as seconds; {option} gives another")
        if self._dated:
            return TimeScale.NONE if self._timeless else TimeScale.DATES
        if self._seen_weekday:
            return TimeScale.WEEK
        return TimeScale.SECONDS if self._seen_unit else TimeScale.NUMBERS

    def _is_day(self, text: str) -> bool:
        return text.casefold() not in _NEVER and self._dates.is_day(text)

    def _read(self, column: Column | None, row: Row) -> Number | float | None:
        if column is None:
            return None
        text = column.text(row)
        if text.casefold() not in (_NOW if column is self._start else _NEVER):
            return column.read(row, self._parsers[column.field])
        if self._table.grid.delimiter is None and not (
            text or self._duration or self._table.export
        ):
            # Merged cells read as empty too.
            meaning = "now" if column is self._start else "never"
            self._table.warn(f"empty cells under {column.heading} mean {meaning}")
        return None

    def _plain(self, column: Column, text: str) -> Number:
        unit = column.unit if column.unit in SECONDS else self._unit
        is_length = column is self._duration
        if not text.isdecimal():
            if not is_length and (in_week := seconds_of_week(text)) is not None:
                self._seen_unit = self._seen_weekday = True
                return in_week
            if not is_length and _DATE_LIKE.search(text):
                raise ValueError("looks like a date, but the file's first time is a plain number")
            seconds = parse_duration(text, self._numbers, unit if is_length else "h")
            if seconds is not None:
                self._seen_unit = True
                return seconds
        try:
            value = self._numbers.parse(text)
        except NotANumberError:
            example = "a length such as 2h" if is_length else "a date such as 2027-03-14 09:00"
            raise ValueError(f"is neither a number nor {example}") from None
        if value and unit is None and self._dated:
            raise self._options.ask("has no unit;", "time_unit", "h", "m", "d", "s")
        self._seen_unit |= bool(value and unit)
        self._seen_bare |= bool(value and not unit)
        return value * SECONDS[unit or "s"]


def _times(table: Table, columns: list[Column]) -> Iterator[str]:
    cells = (cell[:80].casefold() for cell in table.cells(columns))
    return (cell for cell in cells if cell not in _NOW and cell not in _NEVER)


def first_time(table: Table, columns: list[Column]) -> str | None:
    """The first cell of these columns that is neither now nor never, in lower case."""
    return next(_times(table, columns), None)


def _are_compact_days(table: Table, columns: list[Column]) -> bool:
    """One number may look like 20270314 by chance, but not all of them."""
    return all(map(COMPACT_DAY.fullmatch, itertools.islice(_times(table, columns), 1000)))

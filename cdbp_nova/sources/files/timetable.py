"""Times of day, with the date or the day of the week in a column of its own."""

import functools
import re
from collections.abc import Callable
from dataclasses import replace

from cdbp_nova.model.summary import TimeScale
from cdbp_nova.model.text import listed
from cdbp_nova.sources.files import clocks
from cdbp_nova.sources.files.columns import (
    DAY,
    IGNORE,
    CellReader,
    Column,
    Row,
    heading_key,
    quoted,
)
from cdbp_nova.sources.files.contents import CellKind, Contents
from cdbp_nova.sources.files.dates import COMPACT_DAY, Dates
from cdbp_nova.sources.files.durations import parse_duration
from cdbp_nova.sources.files.periods import Period, first_time
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.units import SECONDS
from cdbp_nova.sources.files.vocabulary import TIME_FIELDS

_DAY_HEADINGS = {"date", "datum", "fecha", "day", "days", "weekday", "weekdays", "dayofweek", "dow"}
_NAME_HEADINGS = {"course", "class", "module", "subject", "title", "event", "lab", "session"}
_WEEK_HEADINGS = {"week", "weeks", "weekno", "weeknumber"}


class Timetable:
    """Like ``Periods``, but a row may stand for several days of one week."""

    def __init__(self, table: Table, day: Column, hours: Column | None = None) -> None:
        """``hours`` holds the start and the end together, as in ``9:00-12:00``."""
        self._table, self._day, self._hours = table, day, hours
        self._start, self._end, self._duration = map(table.columns.get, TIME_FIELDS)
        self.complete = bool(hours or self._end or self._duration or not self._start)
        """Otherwise each row lasts until its day ends."""
        self._dates = Dates(table.options, lambda: table.cells([day]))
        first = first_time(table, [day]) or ""
        if clocks.weekdays(first) or first.isalpha():
            self.scale, reading = TimeScale.WEEK, "one week"
        elif first.isdecimal() and not COMPACT_DAY.fullmatch(first):
            self.scale, reading = TimeScale.SECONDS, "numbered days"
        else:
            self.scale, reading = TimeScale.DATES, "dates"
        table.note(
            f"read as a timetable of {reading}, from {quoted(day.heading)}; "
            "what ends before it starts runs overnight"
        )
        readers = {day: self._days, self._start: self._clock, self._end: self._clock}
        self.cell_readers: list[CellReader] = [
            functools.partial(column.read, parse=parse)
            for column, parse in readers.items()
            if column
        ]

    def of(self, row: Row) -> list[Period]:
        start, end = self._times_of_day(row)
        periods = []
        for day in self._day.read(row, self._days):
            if isinstance(day, str):
                periods.append(Period(self._dates.parse(day, start), self._dates.parse(day, end)))
                continue
            first, last = day * clocks.DAY + start, day * clocks.DAY + end
            if self.scale is TimeScale.WEEK and last > clocks.WEEK:
                # Sunday night goes on into the Monday of the same timetable.
                periods.append(Period(0, min(last - clocks.WEEK, first)))
                last = clocks.WEEK
            periods.append(Period(first, last))
        return periods

    def finish(self) -> TimeScale:
        return self.scale

    def _days(self, text: str) -> tuple[int, ...] | tuple[str]:
        if self.scale is TimeScale.DATES:
            self._dates.parse(text)
            return (text,)
        if self.scale is TimeScale.SECONDS:
            return (self._table.numbers.count(text),)
        if not clocks.weekdays(text):
            raise ValueError("is not a day of the week, such as Monday or Mon-Fri")
        return clocks.weekdays(text)

    def _times_of_day(self, row: Row) -> tuple[float, float]:
        if self._hours:
            start, end = self._hours.read(row, self._range)
        else:
            start = self._start.read(row, self._clock) if self._start else 0
            if self._duration and not (self._end and self._end.text(row)):
                return start, start + self._duration.read(row, self._length)
            end = self._end.read(row, self._clock) if self._end else clocks.DAY
        return start, end + clocks.DAY * (end < start)

    def _range(self, text: str) -> list[float]:
        if (ends := clocks.clock_range(text)) is None:
            raise ValueError("is not two times of day, such as 09:00-12:00")
        return list(map(self._clock, ends))

    def _clock(self, text: str) -> float:
        seconds = clocks.seconds_of_day(text.zfill(4) if len(text) == 3 else text)
        in_hours = seconds is None or _unit(self._table, self._start) == 3600
        if in_hours and re.fullmatch(r"\d\d?([.,]\d+)?", text):
            seconds = round(self._table.numbers.parse(text) * 3600)
        if seconds is None or not 0 <= seconds <= clocks.DAY:
            raise ValueError("is not a time of day, such as 09:00")
        return seconds

    def _length(self, text: str) -> float:
        assert self._duration
        numbers, unit = self._table.numbers, _unit(self._table, self._duration)
        seconds = parse_duration(text, numbers, "m" if unit == 60 else "h")
        if seconds is None:
            seconds = numbers.parse(text) * (unit or 1)
            if unit is None:
                raise numbers.options.ask("has no unit;", "time_unit", "h", "m")
        if seconds < 0:
            raise ValueError("must not be negative")
        return float(seconds)


def find_timetable(table: Table, unread: Callable[[], list[Contents]]) -> Timetable | None:
    """If the times are times of day, take the column that gives their days."""
    start, end, named = map(table.columns.get, ("start", "end", DAY))
    if start and start.clock_index is not None:
        if not (end and clocks.is_clock(first_time(table, [end]) or "")):
            _refuse_recurrence(table, unread)
            return None
        heading = table.headings[start.clock_index]
        table.columns["start"] = Column(start.clock_index, heading, "start")
        return Timetable(table, replace(start, clock_index=None))
    first = first_time(table, [start] if start else [])
    if first and not (named or _may_be_time_of_day(first)):
        return None
    hours = None if first else next((c for c in unread() if c.kind is CellKind.CLOCK_RANGE), None)
    if not (first or hours):
        whole_days = named and all(contents.kind is not CellKind.CLOCK for contents in unread())
        return Timetable(table, named) if named and whole_days else None
    certain = bool(hours or clocks.is_clock(first or "") or _unit(table, start) == 3600)
    day = named or _day_column(table, unread(), certain)
    if day is None:
        return None
    if not (named or certain):
        if all(map(_may_be_time_of_day, table.cells(filter(None, (start, end))))):
            cause = f"the times may be times of day, on the days under {quoted(day.heading)};"
            table.ask(cause, {day.heading: DAY}, {day.heading: IGNORE})
        return None
    for contents in unread():
        if contents.index == day.index or contents.kind is CellKind.WEEKDAY or contents is hours:
            table.unread.pop(contents.index, None)
    for index, heading in list(table.unread.items()):
        if heading_key(heading) in _NAME_HEADINGS and "id" not in table.columns:
            table.assume(index, "id")
    timetable = Timetable(table, day, Column(hours.index, hours.heading, "") if hours else None)
    for contents in unread() if timetable.scale is TimeScale.WEEK else ():
        if heading_key(contents.heading) in _WEEK_HEADINGS and len(contents.values) > 1:
            cause = f"the column {quoted(contents.heading)} gives several weeks; add dates instead,"
            table.ask(f"{cause} or to plan them as one,", {contents.heading: IGNORE})
    return timetable


def _refuse_recurrence(table: Table, unread: Callable[[], list[Contents]]) -> None:
    """A term's first and last date, beside a weekday and two times of day, is no one period."""
    start, end = table.columns["start"], table.columns.get("end")
    if not end or end.clock_index is None:
        return
    for day in (contents for contents in unread() if contents.kind is CellKind.WEEKDAY):
        if any(row[start.index] != row[end.index] for _, row in table.rows()):
            cause = f"the rows may recur each week, on the days under {quoted(day.heading)};"
            dates = dict.fromkeys((start.heading, end.heading), IGNORE)
            table.ask(cause, dates, {day.heading: IGNORE})


def _day_column(table: Table, unread: list[Contents], beside_clocks: bool) -> Column | None:
    """A heading that says so decides, or else what the columns hold."""
    titled = [c for c in unread if heading_key(c.heading) in _DAY_HEADINGS]
    found = (
        [c for c in titled if c.kind is CellKind.DATE]
        or [
            c
            for c in unread
            if c.kind is CellKind.WEEKDAY or (c.kind is CellKind.DATE and beside_clocks)
        ]
        or [c for c in titled if c.kind is not CellKind.EMPTY]
    )
    # A day of the week beside a column called a date only repeats it.
    dates = [c for c in found if c.kind is CellKind.DATE and "date" in heading_key(c.heading)]
    found = dates if len(dates) == 1 else found
    if len(found) > 1:
        cause = f"the columns {listed(quoted(c.heading) for c in found)} could each give the day;"
        table.ask(cause, *({contents.heading: DAY} for contents in found[:3]))
    return Column(found[0].index, found[0].heading, DAY) if found else None


def _may_be_time_of_day(text: str) -> bool:
    hour = re.fullmatch(r"(1?\d|2[0-4])([.,]\d+)?", text)
    return bool(hour) or clocks.seconds_of_day(text.zfill(4)) is not None


def _unit(table: Table, column: Column | None) -> int | None:
    """In seconds."""
    return SECONDS.get((column and column.unit) or table.options.time_unit or "")

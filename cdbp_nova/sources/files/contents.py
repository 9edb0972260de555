"""What a column without a known heading holds, judged over all its rows."""

import array
import collections
import enum
import functools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from cdbp_nova.sources.files.clocks import clock_range, is_clock, weekdays
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.units import SECONDS

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"([a-z]{2,9}\.?,? )?(\d{4}[-/.年년] ?\d\d?[-/.月월] ?\d\d?(?![\d.]\d)|\d{8}T\d"
    r"|\d\d?[-/. ] ?\d\d?[-/. ] ?(\d{4}|\d\d)(?![\d.])"
    rf"|\d\d?(st|nd|rd|th)?[-. ]+{_MONTH}([-, ]|$)|{_MONTH} +\d)",
    re.IGNORECASE,
)
_LENGTH = re.compile(
    rf"(\d[\d.,]* ?({'|'.join(SECONDS)}),? ?)+|(\d+-)?\d+:\d\d(:\d\d)?|p(\d+[wd]|t\d+[hms])\w*",
    re.IGNORECASE,
)
_MISSING = {"", "-", "-1", "null", "\\n", "none", "nan", "n/a", "na", "unknown", "never", "inf"}
_MOSTLY = 0.6
_ENOUGH_TEXT = 1000
_ENOUGH_VALUES = 100


class CellKind(enum.Enum):
    EMPTY = enum.auto()
    TEXT = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()
    WEEKDAY = enum.auto()
    CLOCK = enum.auto()
    CLOCK_RANGE = enum.auto()
    LENGTH = enum.auto()


@dataclass(eq=False)
class Contents:
    """What the cells of one column are."""

    index: int
    heading: str
    kinds: collections.Counter[CellKind] = field(default_factory=collections.Counter)
    numbers: "array.array[float]" = field(default_factory=lambda: array.array("d"))
    """For each row its number, or NaN."""
    values: dict[str, None] = field(default_factory=dict)
    """The first different cells that are filled."""

    @property
    def first(self) -> str:
        return next(iter(self.values), "")

    @functools.cached_property
    def kind(self) -> CellKind:
        """What most of the filled cells are."""
        filled = self.kinds - collections.Counter({CellKind.EMPTY: self.kinds[CellKind.EMPTY]})
        kind, count = next(iter(filled.most_common(1)), (CellKind.EMPTY, 0))
        if {CellKind.CLOCK, CellKind.LENGTH} <= filled.keys():
            return CellKind.LENGTH
        return kind if count >= _MOSTLY * filled.total() else CellKind.TEXT

    @functools.cached_property
    def span(self) -> tuple[float, float]:
        """The least and the greatest number."""
        numbers = [number for number in self.numbers if not math.isnan(number)]
        return min(numbers, default=math.nan), max(numbers, default=math.nan)


def contents_of(table: Table, headings: Mapping[int, str]) -> list[Contents]:
    """The contents of these columns, in one pass."""
    every = [Contents(index, heading) for index, heading in headings.items()]
    undecided = every
    for count, (_, row) in enumerate(table.rows() if every else (), 1):
        for contents in undecided:
            text = row[contents.index].strip()[:80]
            if text and len(contents.values) < _ENOUGH_VALUES:
                contents.values[text] = None
            kind, number = _classify(text)
            contents.kinds[kind] += 1
            contents.numbers.append(number)
        if count % _ENOUGH_TEXT == 0:
            # A column of few different words may be a state, which any row can change.
            few = max(_ENOUGH_TEXT, count / 2)
            undecided = [
                c
                for c in undecided
                if c.kinds[CellKind.TEXT] < few or len(c.values) < _ENOUGH_VALUES
            ]
            if not undecided:
                break
    return every


@functools.lru_cache(maxsize=2**14)
def _classify(text: str) -> tuple[CellKind, float]:
    if text.casefold() in _MISSING:
        return CellKind.EMPTY, math.nan
    try:
        return CellKind.NUMBER, float(text.replace(",", ".", 1))
    except ValueError:
        pass
    tests: dict[CellKind, Callable[[str], object]] = {
        CellKind.DATE: _DATE.match,
        CellKind.CLOCK: is_clock,
        CellKind.CLOCK_RANGE: clock_range,
        CellKind.LENGTH: _LENGTH.fullmatch,
        # A column of single letters is likelier to hold grades or sizes.
        CellKind.WEEKDAY: lambda text: len(text) > 1 and weekdays(text),
    }
    return next((kind for kind, test in tests.items() if test(text)), CellKind.TEXT), math.nan

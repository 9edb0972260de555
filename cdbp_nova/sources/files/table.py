"""Rows under a header, from delimited text or a sheet."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from cdbp_nova.model import InputError
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.columns import IGNORE, Column, Row, Vocabulary, quoted, words_of
from cdbp_nova.sources.files.units import BYTES, SECONDS

HEADER_SEARCH_ROWS = 50
_MOST_COLUMNS = 16_384
TOTAL = re.compile(r"((grand |sub-? ?)?totals?|sum|summe|gesamt):?", re.IGNORECASE)
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d|\d:\d\d")
_FILLER = re.compile(r"[-=:+|\s]*|```\w*\s*")


@dataclass(frozen=True)
class Grid:
    """One way to see a file as cells: with a certain delimiter, or one of its sheets."""

    source: str
    rows: Callable[[], Iterator[tuple[int, Row]]]
    """Each call starts again, and gives the line on which each row begins."""
    row_count: int
    """At most."""
    delimiter: str | None = None
    """``None`` for a sheet, which does not store the empty cells that end a row."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Header:
    grid: Grid
    line: int
    cells: Row
    columns: tuple[Column, ...]


def find_header(grid: Grid, vocabulary: Vocabulary) -> Header | None:
    """Of the first rows that name a resource, the one with the most known headings."""
    best = None
    for line, row in itertools.islice(grid.rows(), HEADER_SEARCH_ROWS):
        if len(row) > _MOST_COLUMNS:
            raise limits.too_many(_MOST_COLUMNS, "columns", grid.source, line)
        found = (vocabulary.column(i, cell) for i, cell in enumerate(row) if not cell.isdigit())
        columns = tuple(column for column in found if column)
        if any(c.resource_class for c in columns) and (
            not best or len(columns) > len(best.columns)
        ):
            best = Header(grid, line, row, columns)
    return best


def no_header(source: str) -> InputError:
    return InputError(
        "no header names a resource, such as vcpus, memory_mb or disk_gb; "
        "add one, or name yours with --column HEADING=vcpus",
        source,
        1,
    )


class Table:
    def __init__(self, header: Header, vocabulary: Vocabulary) -> None:
        self.grid = header.grid
        self.source = header.grid.source
        self.header_line = self._above_data = header.line
        self._headings = [cell.strip() for cell in header.cells]
        self._warnings = dict.fromkeys(self.grid.warnings)
        self.columns = self._chosen(self._with_units_row(header.columns))
        self.resources = [column for column in self.columns.values() if column.resource_class]
        if len({column.resource_class for column in self.resources}) > limits.MAX_RESOURCE_CLASSES:
            most = limits.MAX_RESOURCE_CLASSES
            raise limits.too_many(most, "resource classes", self.source, header.line)
        self._account_for_unknown({column.index for column in header.columns}, vocabulary)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings)

    def warn(self, cause: str, line: int | None = None) -> None:
        self._warnings[str(InputError(cause, self.source, line))] = None

    def rows(self) -> Iterator[tuple[int, Row]]:
        """The rows that hold data, each with a cell for every heading."""
        width = max(index for index, heading in enumerate(self._headings) if heading) + 1
        resource = self.resources[0].index
        for line, row in self.grid.rows():
            if line <= self._above_data:
                continue
            # The first test passes most rows of most files, and must be quick.
            if len(row) == width and row[resource].isdigit() and row[0][-1:].isdigit():
                yield line, row
            elif self._holds_data(row, line):
                yield line, self._fitted(row, width, line)

    def cells(self, columns: Iterable[Column]) -> Iterator[str]:
        """What the columns hold, row by row, without the empty cells."""
        indexes = [column.index for column in columns]
        return (cell for _, row in self.rows() for i in indexes if (cell := row[i].strip()))

    def _holds_data(self, row: Row, line: int) -> bool:
        first = next(filter(None, map(str.strip, row)), "")
        if _FILLER.fullmatch(first) and _FILLER.fullmatch("".join(row)):
            return False
        if first.startswith("# ") and len(row) != len(self._headings):
            return False
        if TOTAL.fullmatch(first) and not any(map(_DATE.search, row)):
            self.warn(f"skipped the row {quoted(first)} as a total", line)
            return False
        # Files that were joined end to end repeat their header.
        return row[-1].strip() != self._headings[-1] or list(map(as_name, row)) != self._headings

    def _fitted(self, row: Row, width: int, line: int) -> Row:
        if len(row) < width and self.grid.delimiter:
            cause = f"the row is cut short: {len(row)} of the header's {width} cells"
            raise InputError(cause, self.source, line)
        if len(row) > width and "".join(row[width:]).strip():
            if self.grid.delimiter and len(row) > len(self._headings):
                cause = (
                    f"{len(row)} cells under a header of {width}; "
                    f"put quotes round a value that contains {self.grid.delimiter!r}"
                )
                raise InputError(cause, self.source, line)
            self.warn("ignored the cells to the right of the last heading")
        return [*row, *[""] * (width - len(row))]

    def _with_units_row(self, columns: tuple[Column, ...]) -> Iterable[Column]:
        line, row = next(((n, r) for n, r in self.grid.rows() if n > self.header_line), (0, ()))
        units = ["".join(words_of(cell)) for cell in row]
        if any(cell.strip(" ([")[:1].isdigit() for cell in row):
            return columns
        units += [""] * (len(self._headings) - len(units))
        if not any(units[c.index] in (*BYTES, *SECONDS, "cores", "count") for c in columns):
            return columns
        self._above_data = line
        return [
            replace(c, unit=units[c.index]) if units[c.index] in (*BYTES, *SECONDS) else c
            for c in columns
        ]

    def _chosen(self, columns: Iterable[Column]) -> dict[str, Column]:
        chosen: dict[str, Column] = {}
        for column in sorted(columns, key=lambda column: column.rank):
            if column.field == IGNORE:
                continue
            rival = chosen.setdefault(column.field, column)
            if rival is column:
                continue
            both = f"the columns {quoted(rival.heading)} and {quoted(column.heading)}"
            if rival.rank == column.rank:
                cause = f"{both} mean the same; drop one, or give --column HEADING=ignore"
                raise InputError(cause, self.source, self.header_line)
            if column.field not in ("id", "name", "project_id"):
                self.warn(f"{both} mean the same, so the second is ignored")
        return chosen

    def _account_for_unknown(self, known: set[int], vocabulary: Vocabulary) -> None:
        unknown = [h for index, h in enumerate(self._headings) if h and index not in known]
        for heading in unknown:
            if field := vocabulary.missing_field_like(heading, self.columns):
                raise InputError(
                    f"the column {quoted(heading)} is unknown but may be {field}; "
                    f"rename it, or give --column HEADING={field} or --column HEADING=ignore",
                    self.source,
                    self.header_line,
                )
        if unknown:
            names = ", ".join(map(quoted, unknown[:20])) + ", ..." * (len(unknown) > 20)
            self.warn(f"ignored unknown columns: {names}; --column HEADING=MEANING reads one")


def as_name(cell: str) -> str:
    """A name without its padding, or the apostrophe that guards it from a spreadsheet."""
    name = cell.strip().strip("\0\ufeff")
    if name.startswith("'") and (name[1:].lstrip()[:1] in "=+-@'" or TOTAL.fullmatch(name[1:])):
        name = name[1:]
    return name if name.isascii() else unicodedata.normalize("NFC", name)

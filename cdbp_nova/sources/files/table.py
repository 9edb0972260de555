"""Rows under a header, from delimited text or a sheet."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from cdbp_nova.model import InputError
from cdbp_nova.sources.files.columns import Column, Row, quoted
from cdbp_nova.sources.files.header import DATE, Header

TOTAL = re.compile(r"(?i:(grand |sub-? ?)?totals?|sum|summe|gesamt)( ?\(.*\))?:?")
_TOTAL_OR_BLANK = re.compile(rf"\s*({TOTAL.pattern}\s*)?")
_FILLER = re.compile(r"[-=:+|\s\x1a]*|```\w*\s*")


class Table:
    def __init__(self, header: Header) -> None:
        self.header = header
        self.grid = header.grid
        self.source = header.grid.source
        self._warnings = dict.fromkeys(self.grid.warnings)
        columns, self._above_data = header.with_units_row()
        self.columns = header.choose(columns, self.warn)
        self.resources = [column for column in self.columns.values() if column.resource_class]
        name = self.columns.get("id") or self.columns.get("name")
        self._label = name.index if name else 0

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings)

    def warn(self, cause: str, line: int | None = None) -> None:
        self._warnings[str(InputError(cause, self.source, line))] = None

    def rows(self) -> Iterator[tuple[int, Row]]:
        """The rows that hold data, each with a cell for every heading."""
        width = max(index for index, heading in enumerate(self.header.headings) if heading) + 1
        resource, label = self.resources[0].index, self._label
        clocks = [
            (c.index, c.clock_index) for c in self.columns.values() if c.clock_index is not None
        ]
        for line, row in self.grid.rows():
            if line <= self._above_data:
                continue
            # Most rows of most files pass this test, which is quick.
            plain = len(row) == width and row[resource].isdigit()
            if not plain or _TOTAL_OR_BLANK.fullmatch(row[label]):
                if not self._holds_data(row, line):
                    continue
                row = self._fitted(row, width, line)
            for date, clock in clocks:
                row[date] = f"{row[date].strip()} {row[clock].strip()}".strip()
            yield line, row

    def cells(self, columns: Iterable[Column]) -> Iterator[str]:
        """What the columns hold, row by row, without the empty cells."""
        indexes = [column.index for column in columns]
        return (cell for _, row in self.rows() for i in indexes if (cell := row[i].strip()))

    def _holds_data(self, row: Row, line: int) -> bool:
        headings = self.header.headings
        cells = [cell.strip() for cell in row]
        first = next(filter(None, cells), "")
        if _FILLER.fullmatch("".join(cells)):
            return False
        if first.startswith("# ") and len(row) != len(headings):
            return False
        label = "".join(cells[self._label : self._label + 1]) or first
        if TOTAL.fullmatch(label) and not any(DATE.search(cell[:80]) for cell in cells):
            self.warn(f"skipped the row {quoted(label)} as a total", line)
            return False
        # Files that were joined end to end repeat their header.
        return cells[1:] != headings[1:] or as_name(cells[0]) != headings[0]

    def _fitted(self, row: Row, width: int, line: int) -> Row:
        if len(row) < width and self.grid.delimiter:
            cause = f"the row is cut short: {len(row)} of the header's {width} cells"
            raise InputError(cause, self.source, line)
        if "".join(row[width:]).strip():
            if self.grid.delimiter and len(row) > len(self.header.headings):
                cause = (
                    f"{len(row)} cells under a header of {width}; "
                    f"put quotes round a value that contains {self.grid.delimiter!r}"
                )
                raise InputError(cause, self.source, line)
            self.warn("ignored the cells to the right of the last heading")
        return [*row, *[""] * (width - len(row))]


def as_name(cell: str) -> str:
    """A name without its padding, or the apostrophe that guards it from a spreadsheet."""
    name = cell.strip().strip("\0\ufeff")
    if name[:1] == "'" and (
        name[1:].lstrip().startswith(tuple("=+-@'")) or TOTAL.fullmatch(name[1:])
    ):
        name = name[1:]
    return name if name.isascii() else unicodedata.normalize("NFC", name).replace("\xa0", " ")

"""Rows under a header, from delimited text, a sheet or JSON."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from cdbp_nova.model import InputError
from cdbp_nova.model.text import listed
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.cells import TOTAL, as_name
from cdbp_nova.sources.files.clocks import is_clock
from cdbp_nova.sources.files.columns import IGNORE, CellReader, Column, Row, quoted, words_of
from cdbp_nova.sources.files.faults import AmbiguityError, Faults
from cdbp_nova.sources.files.header import Header, naming_advice
from cdbp_nova.sources.files.numbers import Numbers
from cdbp_nova.sources.files.options import ReadOptions
from cdbp_nova.sources.files.units import BYTES, SECONDS

_DATE_OR_TIME = re.compile(r"\d+[-/. ]\w+[-/. ]\d|\d:\d\d")
_TOTAL_OR_BLANK = re.compile(rf"\s*({TOTAL.pattern}\s*)?")
_FILLER = re.compile(r"[-=:+|\s\x1a]*|```\w*\s*")


class Table:
    """The rows of a file, and the one column that holds each field."""

    def __init__(self, header: Header, options: ReadOptions, faults: Faults) -> None:
        self._header = header
        self.options = options
        self.faults = faults
        self.headings = header.headings
        self.grid = header.grid
        self.source = header.grid.source
        self.conversion = header.conversion
        self.export = header.conversion and header.conversion.export
        self._warnings = dict.fromkeys(self.grid.warnings)
        self._notes: list[str] = []
        self._first_data_row = header.position + 1
        known = self._with_units_row()
        self.columns = self._choose(self._of_export(known) if self.conversion else known)
        taken = {column.index for column in header.known}
        taken.update(self.conversion.indexes.values() if self.conversion else ())
        self.unread = {i: name for i, name in enumerate(self.headings) if name and i not in taken}
        """By index, the headings that have no meaning so far."""
        used = {index for c in self.columns.values() for index in (c.index, c.clock_index)}
        used.update(column.index for column in header.known if column.field == IGNORE)
        used.update(self.conversion.indexes.values() if self.conversion else ())
        self._passed_over = {c.index: c.heading for c in header.known if c.index not in used}
        if self.export and self.export.fixed_headings:
            self._passed_over, self.unread = self._passed_over | self.unread, {}
        name = self.columns.get("id") or self.columns.get("name")
        self._label = name.index if name and not self.export else 0
        integral = bool(self.export and self.export.fixed_headings)
        self.numbers = Numbers(options, self.grid.delimiter, self._numeric_cells, integral=integral)

    @property
    def resources(self) -> list[Column]:
        return [column for column in self.columns.values() if column.resource_class]

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.unread:
            names = listed(map(quoted, self.unread.values()), 20)
            option = self.options.spell("columns")
            self.warn(f"ignored unknown columns: {names}; {option} gives one a meaning")
        return tuple(self._warnings)

    @property
    def unread_columns(self) -> tuple[str, ...]:
        """The headings that were neither read nor ignored on request."""
        return tuple(heading for _, heading in sorted((self._passed_over | self.unread).items()))

    @property
    def notes(self) -> tuple[str, ...]:
        """How the rows were read, where that is more than the manual's columns say."""
        notes = [self.conversion.note(), *self._notes] if self.conversion else self._notes
        return tuple(f"{self.source}: {note}" for note in notes)

    def warn(self, cause: str, line: int | None = None) -> None:
        self._warnings[str(InputError(cause, self.source, line))] = None

    def note(self, text: str) -> None:
        self._notes.append(text)

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.source, self._header.line)

    def ask(self, cause: str, *choices: dict[str, str]) -> None:
        """Record a fault of the header. Each choice gives some headings their meanings."""
        options = [self.options.spell_columns(meanings) for meanings in choices]
        self.faults.add(self._header.line, AmbiguityError(cause, options))

    def lacks(self, what: str, meaning: str) -> InputError:
        """The error for a missing column, which an unread one may be."""
        return self.error(what + naming_advice(list(self.unread.values()), meaning, self.options))

    def ignoring(self, field: str) -> str:
        """The option that leaves this field's column unread."""
        return self.options.spell_columns({self.columns[field].heading: IGNORE})

    def refuse_lookalikes(self, fields: Iterable[str]) -> None:
        """An unknown heading that resembles one of these fields, if the table lacks it, is a fault.

        It is then read as that field, so that the faults in its cells are told as well.
        """
        vocabulary = self._header.vocabulary
        for index, heading in list(self.unread.items()):
            if meaning := vocabulary.lookalike(heading, set(fields).difference(self.columns)):
                cause = f"the column {quoted(heading)} is unknown but may be {meaning};"
                self.ask(cause, {heading: meaning}, {heading: IGNORE})
                self.assume(index, meaning)

    def assume(self, index: int, meaning: str) -> None:
        if column := self._header.vocabulary.meaning(index, meaning):
            self.columns[column.field] = replace(column, heading=self.unread.pop(index))

    def rows(self) -> Iterator[tuple[int, Row]]:
        """The rows that hold data, each with a cell for every column."""
        rows = self._filled_rows()
        return self.conversion.rows(rows, self.faults) if self.conversion else rows

    def read_rows(self, read: Callable[[Row, int], None], parts: Iterable[CellReader]) -> None:
        """Call ``read`` with each row and its line. If it fails, ``parts`` find each bad cell."""
        parts = list(parts)
        for line, row in self.rows():
            try:
                read(row, line)
            except ValueError as first:
                self.faults.add(line, first)
                for part in parts:
                    try:
                        part(row)
                    except ValueError as error:
                        self.faults.add(line, error)

    def cells(self, columns: Iterable[Column]) -> Iterator[str]:
        """What the columns hold, row by row, without the empty cells."""
        columns = list(columns)
        rows = self.rows() if columns else ()
        return (cell for _, row in rows for column in columns if (cell := column.text(row)))

    def _numeric_cells(self) -> Iterator[str]:
        """A sheet's stored numbers tell nothing of the marks in its text."""
        others = filter(None, map(self.columns.get, ("duration", "cost")))
        return self.cells([*self.resources, *others] if self.grid.delimiter else [])

    def _filled_rows(self) -> Iterator[tuple[int, Row]]:
        width = max(index for index, heading in enumerate(self.headings) if heading) + 1
        sizes = [column.index for column in self.resources if not self.export]
        label = self._label
        for line, row in itertools.islice(self.grid.rows(), self._first_data_row, None):
            # Most rows of most files pass this test, which is quick.
            plain = len(row) == width and sizes and row[sizes[0]].isdigit()
            if plain and not _TOTAL_OR_BLANK.fullmatch(row[label]):
                yield line, row
            elif self._holds_data(row, line) and self._fits(row, width, line):
                yield line, [*row, *[""] * (width - len(row))]

    def _next_row(self) -> tuple[int, Row]:
        """The first filled row below the header, and its position."""
        below = enumerate(self.grid.rows_below(self._header.position), self._header.position + 1)
        position, row = next((found for found in below if any(found[1])), (0, []))
        return position, [*row, *[""] * (len(self.headings) - len(row))]

    def _of_export(self, known: tuple[Column, ...]) -> tuple[Column, ...]:
        assert self.conversion and self.export
        most = self.export.rows_per_vm * limits.MAX_VMS
        rows = filter(self.export.counts, self.export.records())
        if self.grid.row_count > most and next(itertools.islice(rows, most, None), None):
            raise limits.too_many(most, "rows", self.source)
        try:
            self.export.prepare()
        except ValueError as error:
            raise self.error(f"this is {self.export.name}, but {error}") from None
        return self.conversion.columns(self._header.vocabulary, known)

    def _with_units_row(self) -> tuple[Column, ...]:
        """The known columns, with their units if a row of units stands below the header."""
        position, row = self._next_row()
        known = self._header.known
        units = ["".join(words_of(cell)) for cell in row]
        named = {c: units[c.index] for c in known if units[c.index] in (*BYTES, *SECONDS)}
        if any(unit[:1].isdigit() for unit in units) or not (
            any(column.resource_class or column.field == "duration" for column in named)
            or {"cores", "count"} & {units[c.index] for c in known if c.resource_class}
        ):
            return known
        for column, unit in named.items():
            scales = BYTES if column.resource_class else SECONDS
            if column.unit and scales.get(unit) != scales.get(column.unit):
                raise self.error(f"{quoted(column.heading)} has the unit {unit!r} below it")
        self._first_data_row = position + 1
        return tuple(replace(c, unit=named.get(c, c.unit)) for c in known)

    def _choose(self, columns: tuple[Column, ...]) -> dict[str, Column]:
        """One column for each field."""
        chosen: dict[str, Column] = {}
        for column in sorted(columns, key=lambda column: column.rank):
            rival = chosen.setdefault(column.field, column)
            if rival is column or column.field == IGNORE:
                continue
            both = f"the columns {quoted(rival.heading)} and {quoted(column.heading)}"
            if joined := self._date_with_time(rival, column) or self._date_with_time(column, rival):
                chosen[column.field] = joined
            elif rival.rank == column.rank or (rival.rank and column.resource_class):
                self.ask(f"{both} mean the same; to read the first,", {column.heading: IGNORE})
            elif column.field not in ("id", "name", "project_id", "flavor", "model"):
                self.warn(f"{both} mean the same, so the second is ignored")
        chosen.pop(IGNORE, None)
        classes = {column.resource_class for column in chosen.values()} - {None}
        if len(classes) > limits.MAX_RESOURCE_CLASSES:
            most = limits.MAX_RESOURCE_CLASSES
            raise limits.too_many(most, "resource classes", self.source, self._header.line)
        return chosen

    def _date_with_time(self, date: Column, time: Column) -> Column | None:
        """Spreadsheets often keep "Start date" apart from "Start time" or "From"."""
        if date.field not in ("start", "end") or not (date.clock_index is None is time.clock_index):
            return None
        _, row = self._next_row()
        clocks = ["time" in c.heading.casefold() or is_clock(c.text(row)) for c in (date, time)]
        return replace(date, clock_index=time.index) if clocks == [False, True] else None

    def _holds_data(self, row: Row, line: int) -> bool:
        headings = self.headings
        cells = [cell.strip() for cell in row]
        first = next(filter(None, cells), "")
        if _FILLER.fullmatch("".join(cells)):
            return False
        if first.startswith("# ") and len(row) != len(headings):
            return False
        label = "".join(cells[self._label : self._label + 1]) or first
        is_total = bool(TOTAL.fullmatch(label))
        if is_total and self.export:
            # A VM may be called anything, but then has words in its other cells too.
            is_total = sum(cell[:1].isalpha() for cell in cells) == 1
        if is_total and not any(_DATE_OR_TIME.search(cell[:80]) for cell in cells):
            self.warn(f"skipped the row {quoted(label)} as a total", line)
            return False
        # Files that were joined end to end repeat their header.
        return cells[1:] != headings[1:] or as_name(cells[0]) != headings[0]

    def _fits(self, row: Row, width: int, line: int) -> bool:
        cause = None
        if len(row) < width and self.grid.delimiter:
            cause = f"the row is cut short: {len(row)} of the header's {width} cells"
        elif "".join(row[width:]).strip():
            if self.grid.delimiter and len(row) > len(self.headings):
                cause = (
                    f"{len(row)} cells under a header of {width}; "
                    f"put quotes round a value that contains {self.grid.delimiter!r}"
                )
            else:
                self.warn("ignored the cells to the right of the last heading")
        if cause:
            self.faults.add(line, ValueError(cause))
        return cause is None

"""Excel workbooks."""

import contextlib
import datetime
import functools
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl

from cdbp_nova.model import InputError
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.columns import Row, StoredNumber, quoted
from cdbp_nova.sources.files.header import (
    FLAVORS,
    HISTORY,
    REQUESTS,
    Grid,
    Header,
    Subject,
    find_header,
    no_header,
    time_headings,
)
from cdbp_nova.sources.files.options import ReadOptions
from cdbp_nova.sources.files.source import CHUNK, InputFile
from cdbp_nova.sources.files.units import currency_in

_MOST_ROWS = 2**20
_UNSAVED_FORMULA = "(a formula with no saved value; open and save the workbook)"


def workbook_header(
    source: InputFile, subject: Subject, options: ReadOptions, sheet: str | None
) -> Header:
    """Of the sheet that the user names, or the only one with a fitting header."""
    _check_size(source)
    book = _Workbook(source)
    names = [s.title for s in book.formulas.worksheets if s.sheet_state == "visible"]
    if sheet is not None and all(s.title != sheet for s in book.formulas.worksheets):
        cause = f"no sheet is named {quoted(sheet)}; there are {', '.join(map(quoted, names))}"
        raise InputError(cause, source.name)
    found: dict[str, Header] = {}
    grids = []
    for name in names if sheet is None else [sheet]:
        where = source.name if len(names) == 1 else f"{source.name}, sheet {quoted(name)}"
        grids.append(Grid(where, functools.partial(book.rows, name), book.row_count(name)))
        if header := find_header(grids[-1], subject, options):
            found[name] = header
    if not found:
        raise no_header(source.name, grids, options)
    fits = {name: _fit(name, header, subject, options) for name, header in found.items()}
    best, *rivals = (name for name in found if fits[name] == max(fits.values()))
    if rivals:
        cause = f"the sheets {', '.join(map(quoted, (best, *rivals)))} all hold a table; choose one"
        choices = (options.spell(subject.sheet_option, name) for name in (best, *rivals[:2]))
        raise InputError(f"{cause} with {' or '.join(choices)}", source.name)
    return found[best]


def _fit(name: str, header: Header, subject: Subject, options: ReadOptions) -> tuple[int, ...]:
    """One workbook may hold the requests, the hosts and the flavors, or all of a tool's tabs."""
    exported, _ = header.score
    timed = not exported and bool(time_headings(header.headings, options))
    by_name = ("flavo" in name.casefold()) == (subject is FLAVORS)
    return timed == (subject in (REQUESTS, HISTORY)), exported, by_name


def _check_size(source: InputFile) -> None:
    """From the bare XML, since openpyxl takes minutes over a million rows."""
    with _opening(source), zipfile.ZipFile(source.open()) as archive:
        members = archive.infolist()
        if "[Content_Types].xml" not in archive.namelist():
            cause = "a zip archive, but no .xlsx workbook; unpack it, or save it as .xlsx or CSV"
            raise InputError(cause, source.name)
        if sum(member.file_size for member in members) > limits.MAX_BYTES:
            raise limits.too_large(source.name)
        for sheet in (member for member in members if "worksheets/" in member.filename):
            with archive.open(sheet) as stream:
                rest, filled = b"", 0
                while chunk := stream.read(CHUNK):
                    *rows, rest = (rest[-CHUNK:] + chunk).split(b"</row>")
                    filled += sum(b"</v>" in row or b"</is>" in row for row in rows)
            if filled > 1 + limits.MAX_VMS:
                raise limits.too_many(limits.MAX_VMS, "rows below a sheet's first", source.name)


class _Workbook:
    """openpyxl gives formulas or their saved values. Only both tell a lost value from none."""

    def __init__(self, source: InputFile) -> None:
        self._source = source
        self.formulas = self._load(data_only=False)

    @functools.cached_property
    def _values(self) -> Any:
        return self._load(data_only=True)

    def _load(self, data_only: bool) -> Any:
        with _opening(self._source):
            stream = self._source.open()
            return openpyxl.load_workbook(stream, read_only=True, data_only=data_only)

    def row_count(self, sheet: str) -> int:
        with _opening(self._source):
            return self.formulas[sheet].max_row or 0

    def rows(self, sheet: str) -> Iterator[tuple[int, Row]]:
        saved = None
        for line, cells in self._cells(self.formulas, sheet):
            if saved is None and any(cell.data_type == "f" for cell in cells):
                saved = itertools.islice(self._cells(self._values, sheet), line - 1, None)
            values = next(saved)[1] if saved else cells
            yield line, list(map(_text, cells, values))

    def _cells(self, book: Any, sheet: str) -> Iterator[tuple[int, Any]]:
        with _opening(self._source):
            # Some programs store a wrong size, and the rows beyond it would be lost.
            book[sheet].reset_dimensions()
            rows = book[sheet].iter_rows()
        for line in range(1, _MOST_ROWS + 2):
            with _opening(self._source):
                cells = next(rows, None)
            if cells is None:
                return
            yield line, cells
        raise limits.too_many(_MOST_ROWS, "rows in a sheet", self._source.name)


def _text(cell: Any, saved: Any) -> str:
    value = saved.value
    if value is None:
        return _UNSAVED_FORMULA if cell.data_type == "f" and saved.data_type == "n" else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        number = StoredNumber(f"{value:.15g}" if isinstance(value, float) else value)
        with contextlib.suppress(IndexError):  # The workbook may lack the style that it names.
            number.currency = _currency(cell.number_format)
        return number
    if isinstance(value, datetime.timedelta):
        return f"{round(value.total_seconds())}s"
    if isinstance(value, datetime.datetime) and value.year < 9999:
        # Dates are stored as fractions of a day, so sums of them are a little off.
        return (
            (value + datetime.timedelta(seconds=0.5))
            .isoformat(" ", "seconds")
            .removesuffix(" 00:00:00")
        )
    return str(value)


@functools.lru_cache(maxsize=256)
def _currency(number_format: str) -> str:
    """In ``[$€-407]`` the dollar sign is only syntax."""
    return currency_in(number_format.replace("[$", "["))


@contextlib.contextmanager
def _opening(source: InputFile) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets every error of zipfile and its XML parser through.
        cause = f"not a readable .xlsx workbook ({error}); save it again as .xlsx or CSV"
        raise InputError(cause, source.name) from error

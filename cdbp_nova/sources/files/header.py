"""Where a table's header is, and which columns it names."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from cdbp_nova.model import InputError
from cdbp_nova.model.text import listed
from cdbp_nova.sources.files import exports, limits
from cdbp_nova.sources.files.columns import Column, Row, quoted
from cdbp_nova.sources.files.exports.conversion import Conversion
from cdbp_nova.sources.files.exports.export import Export
from cdbp_nova.sources.files.options import ReadOptions
from cdbp_nova.sources.files.vocabulary import (
    FLAVOR_FIELDS,
    HISTORY_FIELDS,
    HOST_FIELDS,
    LIKE_CPUS,
    REQUEST_FIELDS,
    TIME_FIELDS,
    Vocabulary,
)

_SEARCHED_ROWS = 50


@dataclass(frozen=True, eq=False)
class Subject:
    """What a table lists."""

    fields: Mapping[str, str]
    exports: Sequence[type[Export]]
    sheet_option: str


REQUESTS = Subject(REQUEST_FIELDS, exports.OF_REQUESTS, "sheet")
HOSTS = Subject(HOST_FIELDS, exports.OF_HOSTS, "hosts_sheet")
FLAVORS = Subject(FLAVOR_FIELDS, exports.OF_FLAVORS, "flavors_sheet")
HISTORY = Subject(HISTORY_FIELDS, (), "sheet")


@dataclass(frozen=True)
class Grid:
    """One way to see a file as cells: with a certain delimiter, or one of its sheets."""

    source: str
    rows: Callable[[], Iterator[tuple[int, Row]]]
    """Each call starts again, and gives the line on which each row begins."""
    row_count: int
    """Roughly; enough to tell a long file."""
    delimiter: str | None = None
    """``None`` for a sheet, which does not store the empty cells that end a row."""
    warnings: tuple[str, ...] = ()

    def rows_below(self, position: int) -> Iterator[Row]:
        return (row for _, row in itertools.islice(self.rows(), position + 1, None))


@dataclass(frozen=True)
class Header:
    """A row of a grid that may be its header, with the columns that it names."""

    grid: Grid
    position: int
    """How many rows stand above it."""
    line: int
    headings: list[str]
    vocabulary: Vocabulary
    known: tuple[Column, ...]
    conversion: Conversion | None = None
    """If the header is that of another tool's export."""

    @property
    def score(self) -> tuple[int, int]:
        """Higher for the likelier header."""
        return len(self.conversion.indexes) if self.conversion else 0, len(self.known)


def find_header(grid: Grid, subject: Subject, options: ReadOptions) -> Header | None:
    """Of the first rows, an export's header, or else the best known that names a size."""
    vocabulary = Vocabulary(subject.fields, options.columns)
    best = None
    for position, (line, row) in enumerate(itertools.islice(grid.rows(), _SEARCHED_ROWS)):
        if len(row) > limits.MAX_COLUMNS:
            raise limits.too_many(limits.MAX_COLUMNS, "columns", grid.source, line)
        headings = [cell.strip() for cell in row]
        known = vocabulary.columns(headings)
        found = functools.partial(Header, grid, position, line, headings, vocabulary, known)
        below = functools.partial(grid.rows_below, position)
        for export in subject.exports:
            if (conversion := Conversion(export, headings, known, below)).applies():
                return found(conversion)
        if any(c.resource_class or c.field == "flavor" for c in known):
            best = found() if not best or len(known) > len(best.known) else best
        elif best and len(best.known) > 2 and not known:
            break
    return best


def no_header(source: str, grids: Iterable[Grid], options: ReadOptions) -> InputError:
    """Its advice is for the row with the most words, and those of them that stand over numbers."""
    line, headings, below = max(
        (
            (line, [cell.strip() for cell in row], below)
            for grid in grids
            for (line, row), (_, below) in itertools.pairwise(
                [*itertools.islice(grid.rows(), _SEARCHED_ROWS), (0, [])]
            )
        ),
        key=lambda found: sum(cell[:1].isalpha() for cell in found[1]),
        default=(1, [], []),
    )
    known = {column.index for column in Vocabulary(REQUEST_FIELDS, {}).columns(headings)}
    numeric = {index for index, cell in enumerate(below) if cell.strip().isdecimal()}
    order = sorted(range(len(headings)), key=lambda i: (i in known, i not in numeric))
    words = [headings[index] for index in order if headings[index][:1].isalpha()]
    words.sort(key=lambda heading: not LIKE_CPUS.search(heading))
    cause = "no header names a resource, such as vcpus, memory_mb or disk_gb"
    return InputError(cause + naming_advice(words, "vcpus", options), source, line)


def naming_advice(headings: Row, meaning: str, options: ReadOptions) -> str:
    """The end of a refusal for a missing column. The likeliest heading comes first."""
    if not headings:
        return "; add one"
    example = options.spell_columns({headings[0]: meaning})
    return f"; add one, or name one of {listed(map(quoted, headings), 10)} as in {example}"


def time_headings(headings: Row, options: ReadOptions) -> list[str]:
    """The headings that give a period, which marks a table as one of requests."""
    columns = Vocabulary(REQUEST_FIELDS, options.columns).columns(headings)
    times = {column.field: column.heading for column in columns if column.field in TIME_FIELDS}
    return list(times.values()) if len(times) > 1 else []

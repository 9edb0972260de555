"""CSV and its relatives."""

import csv
import functools
from collections.abc import Iterator

from cdbp_nova.model import InputError
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.columns import Row
from cdbp_nova.sources.files.header import Grid, Header, Subject, find_header, no_header
from cdbp_nova.sources.files.options import ReadOptions
from cdbp_nova.sources.files.other_tools import refuse_other_tools
from cdbp_nova.sources.files.ruled import ruled_grid
from cdbp_nova.sources.files.text import TextFile

_DELIMITERS = ",;\t|"


def text_header(text: TextFile, subject: Subject, options: ReadOptions) -> Header:
    """The columns are parted in the way that reveals the most known headings."""
    name = text.source.name
    head = text.head()
    grids = [
        Grid(name, functools.partial(_rows, text, mark), text.line_count, mark, text.warnings)
        for mark in [mark for mark in _DELIMITERS if mark in head] or ","
    ]
    grids = list(filter(None, (ruled_grid(text), *grids)))
    headers, errors = [], []
    for grid in grids:
        try:
            headers.append(find_header(grid, subject, options))
        except InputError as error:
            errors.append(error)
    best = max(filter(None, headers), key=lambda header: header.score, default=None)
    if best is None:
        refuse_other_tools(text)
        raise errors[0] if errors else no_header(name, grids, options)
    return best


def _rows(text: TextFile, delimiter: str) -> Iterator[tuple[int, Row]]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE))
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        yield from text.lines()
        ended = True

    # Not strict, which would refuse a space after a closing quote.
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if ended:
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError("a quote is opened and never closed", text.source.name, line) from None

"""A JSON list of objects as a table, read one object at a time."""

import functools
import json
import re
from collections.abc import Iterator
from typing import Any

from cdbp_nova.model import InputError
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.columns import Row, StoredNumber, quoted
from cdbp_nova.sources.files.header import Grid
from cdbp_nova.sources.files.source import CHUNK
from cdbp_nova.sources.files.text import TextFile

_SPACE = re.compile(r"\s*")
# An API's reply wraps its list in an object, in which a few plain values may come first.
_LIST = re.compile(r'\s*(\{(?:[^\[\]{}]*,)?\s*"(?!leases"|reservations")[^"]*"\s*:\s*)?(?=\[\s*\{)')
_DECODER = json.JSONDecoder(parse_float=StoredNumber, parse_int=str)


def json_grid(text: TextFile) -> Grid | None:
    """``None`` for any other JSON, Blazar's leases among it."""
    if not _LIST.match(text.head()):
        return None
    headings: dict[str, None] = {}
    count = 0
    for count, (line, record) in enumerate(_objects(text), 1):
        if "reservations" in record:
            return None
        headings.update(dict.fromkeys(record))
        if count > limits.MAX_VMS:
            raise limits.too_many(limits.MAX_VMS, "objects", text.source.name, line)
        # Every object becomes a row with a cell for each key of any other.
        if len(headings) > limits.MAX_JSON_KEYS:
            raise limits.too_many(limits.MAX_JSON_KEYS, "keys", text.source.name, line)
    rows = functools.partial(_rows, text, list(headings))
    return Grid(text.source.name, rows, count, ",", text.warnings)


def _rows(text: TextFile, headings: Row) -> Iterator[tuple[int, Row]]:
    yield 1, list(map(_cell, headings))
    for line, record in _objects(text):
        yield line, [_cell(record.get(heading)) for heading in headings]


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else json.dumps(value)
    # JSON can spell half of a surrogate pair, which no encoding could write out again.
    return value if value.isascii() else value.encode(errors="replace").decode()


def _objects(text: TextFile) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object of the list, with the line on which it begins."""
    with text.open() as stream:
        buffer = _Buffer(iter(functools.partial(stream.read, CHUNK), ""), text.source.name)
        opening = _LIST.match(text.head())
        wrapped = bool(opening and opening[1])
        buffer.skip(opening.end() if opening else 0)
        buffer.take("[")
        mark = ","
        while mark == ",":
            buffer.peek()
            line, record = buffer.line, buffer.value()
            if not isinstance(record, dict):
                raise buffer.error("expected an object")
            yield line, record
            mark = buffer.take(",]")
        while wrapped and buffer.take(",}") == ",":
            buffer.peek()
            key, _, _, value = buffer.value(), buffer.take(":"), buffer.peek(), buffer.value()
            if value and isinstance(value, list) and not str(key).endswith("links"):
                cause = f"there is a second list, {quoted(str(key))}; save each in its own file"
                raise InputError(cause, text.source.name, buffer.line)
        if buffer.peek():
            raise buffer.error("there is more after the list")


class _Buffer:
    """The part of a long text that is being parsed."""

    def __init__(self, chunks: Iterator[str], source: str) -> None:
        self._chunks, self._source = chunks, source
        self._text, self._at = "", 0
        self.line = 1

    def peek(self) -> str:
        """The next character that is no space, or nothing at the end."""
        while True:
            self._advance(_SPACE.match(self._text, self._at).end())  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._grow():
                return self._text[self._at : self._at + 1]

    def skip(self, count: int) -> None:
        """At the start, within the first chunk."""
        self._grow()
        self._advance(count)

    def take(self, marks: str) -> str:
        mark = self.peek()
        if not mark or mark not in marks:
            raise self.error(f"expected {' or '.join(marks)}")
        self._at += 1
        return mark

    def value(self) -> Any:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                where = error.pos - self._at
                if len(self._text) > limits.MAX_LINE or not self._grow():
                    self._advance(self._at + where)
                    raise self.error(error.msg) from None
            except RecursionError:
                raise self.error("it is nested too deeply") from None
            else:
                self._advance(end)
                return value

    def error(self, cause: str) -> InputError:
        return InputError(f"not valid JSON: {cause}", self._source, self.line)

    def _advance(self, to: int) -> None:
        self.line += self._text.count("\n", self._at, to)
        self._at = to

    def _grow(self) -> bool:
        chunk = next(self._chunks, "")
        self._text, self._at = self._text[self._at :] + chunk, 0
        return bool(chunk)

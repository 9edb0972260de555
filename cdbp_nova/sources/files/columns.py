"""A column whose meaning is known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Row: TypeAlias = list[str]

IGNORE = "ignore"
MAX_UNIT = "max_unit:"


class Exact(str):
    """A number as a workbook stores it, in which a point is always the decimal mark."""


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    heading: str
    field: str
    """A word of the vocabulary, a resource class, or ``max_unit:`` and a resource class."""
    unit: str | None = None
    rank: int = 0
    """Zero for a heading that leaves no doubt; the higher, the sooner it gives way."""
    clock_index: int | None = None
    """The column that holds the time of day, if this one holds only the date."""

    @property
    def resource_class(self) -> str | None:
        name = self.field.removeprefix(MAX_UNIT)
        return name if name.isupper() else None

    def read(self, row: Row, parse: Callable[[str], T]) -> T:
        """Parse this column's cell. An error then names the column and the value."""
        cell = row[self.index]
        try:
            return parse(cell if isinstance(cell, Exact) else cell.strip())
        except ValueError as error:
            value = f" {quoted(cell.strip())}" if cell.strip() else ""
            raise ValueError(f"{shortened(self.heading)}{value} {error}") from None


def shortened(text: str) -> str:
    return text if len(text) <= 70 else text[:67] + "..."


def quoted(text: str) -> str:
    return repr(shortened(text))

"""What the module of a tool's export has to say."""

import functools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import ClassVar, NamedTuple, TypeAlias

from cdbp_nova.model import Pool
from cdbp_nova.sources.files.columns import Column, Row, quoted
from cdbp_nova.sources.files.faults import CellError
from cdbp_nova.sources.files.numbers import Numbers

Record: TypeAlias = dict[str, str]
"""The cells of one row, by the keys of ``Export.columns`` and ``Export.extras``."""


class Entry(NamedTuple):
    """A row of an export."""

    line: int
    cells: Row
    record: Record


NULLS = ("", "NULL", "\\N", "None", "null")


@functools.lru_cache(maxsize=2**10)
def spelling(heading: str) -> str:
    """A heading as ``Export.columns`` spells it: ``# Cores`` is ``#cores``."""
    return re.sub(r"[^\w#]|_", "", unicodedata.normalize("NFKC", heading[:70]).casefold())


def is_zero(text: str | None) -> bool:
    """Also as a spreadsheet may have rewritten it."""
    return bool(re.fullmatch(r"0([.,]0*)?(E\+00)?", text or ""))


def is_deleted(record: Record) -> bool:
    """In OpenStack's databases a deleted row stays, with its id in that column."""
    return record.get("deleted", "") not in NULLS and not is_zero(record["deleted"])


class Export:
    """A table as another tool writes it, and how its rows become rows with our columns."""

    name: ClassVar[str]
    """Completes "read as"."""
    reading: str
    """What a user must know of how it is read."""
    columns: ClassVar[Mapping[str, str]] = {}
    """By our heading, the tool's spellings of it. The first that the file has is taken."""
    extras: ClassVar[Mapping[str, str]] = {}
    """The same for the tool's other columns, which only this class reads."""
    fixed_headings: ClassVar[bool] = True
    """The tool has no other column that could matter, so unknown ones bring no warning."""
    is_inventory = False
    """It lists what exists now, so that its dates are no periods."""
    is_job_log: ClassVar[bool] = False
    """Jobs that fit no host are dropped or split."""
    rows_per_vm: ClassVar[int] = 1
    """The most rows that one VM takes, which tells a file that is past the limit at once."""
    time_unit: ClassVar[str | None] = None
    """Of times that are plain numbers, unless the user gives another."""

    def __init__(self, headings: dict[str, str], records: Callable[[], Iterable[Record]]) -> None:
        """``headings`` has the file's heading for each key that was found in it."""
        self.headings = headings
        self.records = records
        self.gives = [key for key in self.columns if key in headings]
        """Our headings, which ``convert`` leaves in each record."""

    def has(self, *keys: str) -> bool:
        """Whether the file has any of these columns."""
        return any(key in self.headings for key in keys)

    def recognised(self) -> bool:
        raise NotImplementedError

    def prepare(self) -> None:
        """Settle ``gives``, or raise ``ValueError`` if the export lacks something."""

    def counts(self, record: Record) -> bool:
        """Whether the row counts towards the limit on VMs."""
        return any(record.values())

    def suit(self, pool: Pool, host_words: Mapping[str, set[str]]) -> None:
        """For an export whose rows can be understood only beside the hosts."""

    def identity(self, record: Record) -> str:
        """What no other VM of the export has, if the file tells."""
        return "" if record.get("unique", "") in NULLS else record["unique"]

    def keeps(self, column: Column) -> bool:
        """Whether a column that the tool does not write is read as in any other file."""
        return True

    def merged(self, entries: Iterator[Entry]) -> Iterator[Entry]:
        """For an export in which one VM takes several rows."""
        return entries

    def skipped_as(self, record: Record) -> str | None:
        """If the row is no VM or host to plan with, a noun for what it is."""
        return None

    def convert(self, record: Record) -> None:
        """Work out the cells that the file does not give as they are."""

    def host_in_use(self, record: Record) -> str:
        """The host that the row shows to be running VMs today, if any."""
        return ""

    def count(self, record: Record, key: str) -> int:
        """A cell as a whole number. One that is missing is zero."""
        text = record.get(key, "")
        try:
            return 0 if text in NULLS else Numbers().count(text)
        except ValueError as error:
            raise self.fault(record, key, str(error)) from None

    def fault(self, record: Record, key: str, cause: str) -> CellError:
        return CellError(self.headings[key], quoted(record[key]), ValueError(cause))

"""Recognise an export by its header, and add our columns to its rows."""

import collections
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from cdbp_nova.model.text import listed
from cdbp_nova.sources.files.columns import IGNORE, Column, Row, quoted, stripped
from cdbp_nova.sources.files.exports.export import Entry, Export, Record, spelling
from cdbp_nova.sources.files.faults import Faults
from cdbp_nova.sources.files.vocabulary import TIME_FIELDS, Vocabulary


class Conversion:
    """One export in one file. Our cells go to the right of the file's own."""

    def __init__(
        self,
        kind: type[Export],
        headings: Row,
        known: tuple[Column, ...],
        rows_below: Callable[[], Iterable[Row]],
    ) -> None:
        self._width = max((i + 1 for i, heading in enumerate(headings) if heading), default=0)
        self._known = known
        ignored = {column.index for column in self._known if column.field == IGNORE}
        spelled = {spelling(h): i for i, h in reversed([*enumerate(headings)]) if i not in ignored}
        self.indexes: dict[str, int] = {}
        """By the export's key, the column that the file has for it."""
        for key, spellings in {**kind.columns, **kind.extras}.items():
            if found := [spelled[word] for word in spellings.split() if word in spelled]:
                self.indexes[key] = found[0]
        last = max(self.indexes.values(), default=0)
        self.export = kind(
            {key: headings[index] for key, index in self.indexes.items()},
            lambda: (self._record(row) for row in rows_below() if len(row) > last),
        )
        self._skipped: collections.Counter[str] = collections.Counter()
        self.hosts_in_use: int | None = None
        """Known once the rows have been read."""

    def applies(self) -> bool:
        """A table with a period of its own is the user's, whatever else it resembles."""
        if not (self.indexes and self.export.recognised()):
            return False
        times = [column for column in self._others(self._known) if column.field in TIME_FIELDS]
        return len(times) < 2 and (self.export.is_inventory or all(c.renamed for c in times))

    def columns(self, vocabulary: Vocabulary, known: tuple[Column, ...]) -> tuple[Column, ...]:
        """The export's columns, and the others that the file has or the user names.

        ``known`` is the header as any other file's would be read, with its row of units.
        """
        units = {column.index: column.unit for column in known}
        ours = []
        for offset, key in enumerate(self.export.gives):
            column = vocabulary.meaning(self._width + offset, key)
            assert column is not None, key
            unit = units.get(self.indexes.get(key, -1)) or column.unit
            heading = self.export.headings.get(key, key)
            ours.append(replace(column, heading=heading, rank=0, unit=unit))
        given = {column.field for column in ours}
        given.update(TIME_FIELDS if self.export.is_inventory else ())
        others = [c for c in self._others(known) if c.renamed or c.field not in given]
        named = {column.field for column in others}
        return (*(column for column in ours if column.field not in named), *others)

    def rows(self, rows: Iterable[tuple[int, Row]], faults: Faults) -> Iterator[tuple[int, Row]]:
        export = self.export
        skipped: collections.Counter[str] = collections.Counter()
        in_use, seen = set(), dict[str, tuple[int, int]]()
        entries = (Entry(line, row[: self._width], self._record(row)) for line, row in rows)
        for line, row, record in export.merged(entries):
            if noun := export.skipped_as(record):
                skipped[noun] += 1
                continue
            try:
                if name := export.identity(record):
                    cells = hash(tuple(row))
                    first, told = seen.setdefault(name, (line, cells))
                    if told != cells:
                        cause = f"the id {quoted(name)} is already used on line {first}"
                        raise ValueError(f"{cause}; keep only the latest row of each VM")
                    if first != line:
                        skipped["repeated row"] += 1
                        continue
                export.convert(record)
            except ValueError as error:
                faults.add(line, error)
                continue
            in_use.add(export.host_in_use(record))
            yield line, row + [record[key] for key in export.gives]
        self._skipped, self.hosts_in_use = skipped, len(in_use - {""}) or None

    def note(self) -> str:
        """How the rows were read, once they have been."""
        counts = listed(f"{n:,} {noun}{'s' * (n > 1)}" for noun, n in self._skipped.items())
        return f"read as {self.export.name}: {self.export.reading}" + (
            f"; skipped {counts}" * bool(counts)
        )

    def _others(self, known: tuple[Column, ...]) -> list[Column]:
        """The user may give a new meaning to a column, unless the export computes with it."""
        extras = {index for key, index in self.indexes.items() if key in self.export.extras}
        taken = set(self.indexes.values())
        return [
            column
            for column in known
            if (column.renamed and (column.index not in extras or not column.resource_class))
            or (column.index not in taken and self.export.keeps(column))
        ]

    def _record(self, row: Row) -> Record:
        return {key: stripped(row[index]) for key, index in self.indexes.items()}

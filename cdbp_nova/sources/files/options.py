"""What a user can say about a file when the file does not say it itself."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field

from cdbp_nova.model import InputError
from cdbp_nova.sources.files.columns import typable
from cdbp_nova.sources.files.faults import AmbiguityError
from cdbp_nova.sources.files.vocabulary import (
    FLAVOR_FIELDS,
    HISTORY_FIELDS,
    HOST_FIELDS,
    REQUEST_FIELDS,
    Vocabulary,
)

CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "memory_unit": ("B", "KB", "MB", "GB", "TB"),
    "disk_unit": ("B", "KB", "MB", "GB", "TB"),
    "time_unit": ("s", "m", "h", "d"),
    "wide_jobs": ("drop", "split"),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """``None`` leaves a matter to the file, which is refused if it is ambiguous."""

    timezone: str = "UTC"
    """The zone of dates that carry none: an IANA name, or an offset such as ``+02:00``."""
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    memory_unit: str | None = None
    disk_unit: str | None = None
    time_unit: str | None = None
    """The unit of times and durations that are plain numbers."""
    sheet: str | None = None
    hosts_sheet: str | None = None
    flavors: str | os.PathLike[str] | None = None
    """The file that gives the sizes of the flavors that requests name."""
    flavors_sheet: str | None = None
    wide_jobs: str | None = None
    """``split`` makes several equal VMs of one that fits no host. Otherwise a log's is dropped."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """By a heading in the file, the heading to read it as, or ``ignore``."""
    now: float | None = None
    """What an empty start means. By default the clock, or 0 among plain numbers."""
    config_group: str | None = None
    """The group of a configuration file that holds these options. ``None`` if flags give them."""

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{self.spell(name)} must be one of {', '.join(choices)}")
        tables = REQUEST_FIELDS, HOST_FIELDS, FLAVOR_FIELDS, HISTORY_FIELDS
        known = [Vocabulary(fields, {}) for fields in tables]
        for meaning in self.columns.values():
            if not any(vocabulary.meaning(0, meaning) for vocabulary in known):
                raise InputError(
                    f"{self.spell('columns')}: {meaning!r} is not the name of a column, nor ignore"
                )

    def spell(self, name: str, value: str | None = None) -> str:
        """An option as its user writes it."""
        if self.config_group:
            return f"[{self.config_group}] {name}" + f" = {value}" * (value is not None)
        flag = "--column" if name == "columns" else f"--{name.replace('_', '-')}"
        if value is None:
            return flag
        return f"{flag}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"

    def ask(self, cause: str, name: str, *values: str) -> AmbiguityError:
        """The error that asks the user to choose one of these values for an option."""
        return AmbiguityError(cause, [self.spell(name, value) for value in values])

    def spell_columns(self, meanings: Mapping[str, str]) -> str:
        """The options that give these headings these meanings."""
        plain = {typable(heading): meaning for heading, meaning in meanings.items()}
        if self.config_group:
            return self.spell("columns", ",".join(map(":".join, plain.items())))
        return " ".join(self.spell("columns", "=".join(pair)) for pair in plain.items())


DEFAULTS = ReadOptions()

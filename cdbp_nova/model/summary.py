"""What the input says beside its requests and hosts, without which a result could mislead."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, replace


class TimeScale(enum.Enum):
    """What the numbers in ``Request.start`` and ``Request.end`` count."""

    DATES = enum.auto()
    """Unix time."""
    WEEK = enum.auto()
    """Seconds since Monday began."""
    SECONDS = enum.auto()
    """Seconds since a moment that the input does not name."""
    NUMBERS = enum.auto()
    """A unit that the input does not name."""
    NONE = enum.auto()
    """The input has no times, so every VM starts now, in Unix time, and never ends."""

    @property
    def dated(self) -> bool:
        return self in (TimeScale.DATES, TimeScale.NONE)


@dataclass(frozen=True)
class DroppedJobs:
    """The jobs of a log that were not made into requests."""

    by_reason: Mapping[str, int]
    jobs_in_log: int
    cpu_time_share: float
    """Of the whole log's, as a fraction."""
    splittable: int = 0
    """How many of them would be kept if wide jobs were split."""

    @property
    def jobs(self) -> int:
        return sum(self.by_reason.values())


@dataclass(frozen=True)
class InputSummary:
    """Of one file, or of all the files of a problem."""

    time_scale: TimeScale = TimeScale.DATES
    dropped: DroppedJobs | None = None
    hosts_in_use: int | None = None
    """How many hosts run VMs today, if the input is an inventory that tells."""
    currency: str = ""
    """Of the hosts' costs: a sign or a code."""
    notes: tuple[str, ...] = ()
    """How a file was read, where it is not in our own columns."""
    unread_columns: tuple[str, ...] = ()
    """The headings that were neither read nor ignored on request."""
    rows_of_no_length: int = 0
    """Those that were skipped since they end as they start."""

    def with_hosts(self, hosts: "InputSummary") -> "InputSummary":
        """This summary of the requests, completed by that of the hosts."""
        is_inventory = self.time_scale is TimeScale.NONE
        return replace(
            self,
            hosts_in_use=(self.hosts_in_use or hosts.hosts_in_use) if is_inventory else None,
            currency=hosts.currency,
            notes=self.notes + hosts.notes,
            unread_columns=tuple(dict.fromkeys(self.unread_columns + hosts.unread_columns)),
        )

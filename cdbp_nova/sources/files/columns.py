"""What a heading means."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU
from cdbp_nova.sources.files.units import BYTES, SECONDS

T = TypeVar("T")
Row = Sequence[str]

IGNORE = "ignore"
MAX_UNIT = "max_unit:"
TIME_FIELDS = ("start", "end", "duration")

# Headings are compared in lower case without spaces or punctuation. Of two columns with the same
# meaning, one that is named after the bar gives way; any other pair is an error.
_RESOURCES = {
    VCPU: "vcpus vcpu cpus cpu cores core cpucores vcores processors procs ncpus ncpu virtualcpus",
    MEMORY_MB: "memory ram mem",
    DISK_GB: "disk disks storage rootdisk localdisk diskspace hdd ssd local root",
    "CUSTOM_GPU": "gpu gpus",
}
REQUEST_FIELDS = _RESOURCES | {
    "id": "id | requestid reservationid bookingid leaseid vmid jobid instanceid uuid name vmname "
    "vm request reservation booking lease job jobname instance instancename",
    "start": "start starts begin begins beginning from arrival arrive",
    "end": "end ends finish until to stop departure expiry expires expiration",
    "duration": "duration length runtime | lifetime walltime elapsed",
    "amount": "amount count quantity qty | instances vms replicas",
    "project_id": "projectid | project tenantid tenant",
    "host": "host | pin pinnedhost pinnedto",
    "allowed_hosts": "allowedhosts",
    "policy": "policy affinitypolicy affinity",
    "whole_host": "wholehost",
    "running_vms": "runningvms",
}
HOST_FIELDS = _RESOURCES | {
    "name": "name | hostname host hypervisorhostname hypervisor servername server node id",
    "type": "type hosttype | servertype model sku",
    "count": "count quantity qty amount | stock available hosts servers nodes units",
    "cost": "cost price unitcost unitprice costperhost priceperhost",
    "uuid": "uuid",
    "enabled": "enabled",
}
_ESSENTIAL = {VCPU: "vcpus", MEMORY_MB: "memory", DISK_GB: "disk", "amount": "amount"}
_ESSENTIAL |= {name: name for name in TIME_FIELDS}
_TOO_COMMON = {"to", "from", "count", "core", "local", "root", "instances", "vms"}
_FILLERS = {"in", "of", "no", "num", "number", "size", "capacity", "requested", "required"}
_FILLERS |= {"usd", "eur", "gbp", "chf", "jpy", "cny", "inr", "cad", "aud"}
_SUFFIXES = {"time", "date", "datetime", "timestamp", "at", "on", "count", "per", "vm", "each"}
_PLACEMENT_CLASS = re.compile(
    r"CUSTOM_\w+|[PV]GPU|PCPU|FPGA|PCI_DEVICE|SRIOV_NET_VF|IPV4_ADDRESS|VGPU_DISPLAY_HEAD"
    r"|MEM_ENCRYPTION_CONTEXT|NUMA_(SOCKET|CORE|THREAD|MEMORY_MB)|NET_\w+_PER_SEC",
    re.ASCII,
)


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    heading: str
    field: str
    """A key of the vocabulary, a resource class, or ``max_unit:`` and a resource class."""
    unit: str | None = None
    rank: int = 0
    """Zero for a heading that leaves no doubt; the higher, the sooner it gives way."""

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


class Exact(str):
    """A number as a workbook stores it, in which a point is always the decimal mark."""


def shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."


def quoted(text: str) -> str:
    return repr(shortened(text))


def words_of(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).casefold())


class Vocabulary:
    def __init__(self, fields: Mapping[str, str], renamed: Mapping[str, str]) -> None:
        self._renamed = {"".join(words_of(old)) or old: new for old, new in renamed.items()}
        self._of_requests = "start" in fields
        self.sheet_option = "--sheet" if self._of_requests else "--hosts-sheet"
        self.meanings: dict[str, tuple[str, int]] = {}
        for field, spellings in fields.items():
            firm, _, weak = spellings.partition("|")
            self.meanings |= dict.fromkeys(firm.split(), (field, 0))
            self.meanings |= {word: (field, rank) for rank, word in enumerate(weak.split(), 1)}

    def column(self, index: int, heading: str) -> Column | None:
        heading = heading.strip()
        if len(heading) > 300:
            return None
        name = self._renamed.get("".join(words_of(heading)) or heading, heading)
        if name == IGNORE:
            return Column(index, heading, IGNORE)
        if name.lower().startswith(MAX_UNIT):
            inner = self.column(index, name[len(MAX_UNIT) :])
            return inner and Column(index, heading, MAX_UNIT + inner.field, inner.unit)
        if name.lower().startswith("resources:") and name[10:].isupper():
            unit = {MEMORY_MB: "mb", DISK_GB: "gb"}.get(name[10:])
            return Column(index, heading, name[10:], unit)
        words = words_of(name)
        if _PLACEMENT_CLASS.fullmatch(resource_class := "_".join(words).upper()):
            return Column(index, heading, resource_class)
        if meaning := self._meaning(words):
            return Column(index, heading, *meaning)
        return None

    def suits(self, headings: Row) -> bool:
        """Whether a header is of this kind of table: requests have times, and hosts have none."""
        requests = Vocabulary(REQUEST_FIELDS, self._renamed)
        columns = filter(None, map(requests.column, range(len(headings)), headings))
        return any(column.field in TIME_FIELDS for column in columns) == self._of_requests

    def missing_field_like(self, heading: str, present: Collection[str]) -> str | None:
        """The size or time that a file lacks, if an unknown heading is close to its name."""
        import difflib

        lacking = {field: name for field, name in _ESSENTIAL.items() if field not in present}
        if "end" in present or "duration" in present:
            lacking = {f: name for f, name in lacking.items() if f not in ("end", "duration")}
        spellings = {word: lacking[f] for word, (f, _) in self.meanings.items() if f in lacking}
        words = words_of(shortened(heading))
        for word in ("".join(words), *words):
            for match in difflib.get_close_matches(word, spellings.keys() - _TOO_COMMON, 1, 0.8):
                return spellings[match]
        return None

    def _meaning(self, words: list[str]) -> tuple[str, str | None, int] | None:
        words = [word for word in words if word not in _FILLERS]
        for stem, unit in _stems(words):
            if stem in self.meanings:
                field, rank = self.meanings[stem]
                if unit is None or unit in _units_of(field):
                    return field, unit, rank
        return None


def _units_of(field: str) -> Mapping[str, int]:
    if field in (MEMORY_MB, DISK_GB):
        return BYTES
    return {**SECONDS, "utc": 0} if field in TIME_FIELDS else {}


def _stems(words: list[str]) -> list[tuple[str, str | None]]:
    """Ways to see a heading as a known word, an optional suffix and an optional unit."""
    joined = "".join(words)
    units = (*BYTES, *SECONDS, "utc")
    splits: list[tuple[str, str | None]] = [(joined, None)]
    # A unit of one letter must stand apart, or "ends" would be "end" in seconds.
    splits += [
        (joined.removesuffix(unit), unit)
        for unit in units
        if joined.endswith(unit) and (len(unit) > 1 or words[-1] == unit)
    ]
    splits += [("".join(words[1:]), words[0])] if words and words[0] in units else []
    return splits + [
        (match[1], unit) for stem, unit in splits if (match := _SUFFIXED.fullmatch(stem))
    ]


_SUFFIXED = re.compile(rf"(.+?)(?:{'|'.join(sorted(_SUFFIXES))}){{1,3}}")

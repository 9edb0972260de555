"""What a heading means."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import os_resource_classes

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU
from cdbp_nova.sources.files.columns import (
    DAY,
    IGNORE,
    MAX_UNIT,
    Column,
    Row,
    heading_key,
    shortened,
    words_of,
)
from cdbp_nova.sources.files.units import BYTES, CURRENCY_CODES, SECONDS, THOUSANDTHS

TIME_FIELDS = ("start", "end", "duration")

# Headings are compared in lower case without spaces or punctuation. Of two columns with the same
# meaning, one that is named after the bar gives way; any other pair is an error.
_RESOURCES = {
    VCPU: "vcpus vcpu virtualcpus | cpus cpu cores core cpucores vcores processors procs ncpus "
    "numcpu numcpus",
    MEMORY_MB: "memory ram mem",
    DISK_GB: "disk rootdisk localdisk diskspace | storage hdd ssd local root",
    "CUSTOM_GPU": "gpu gpus",
}
LIKE_CPUS = re.compile(r"cpu|(?<!s)core|kern|proc|thread|c(oe|œ)ur|n.cleo", re.IGNORECASE)
_PLACES = {"traits": "traits trait | requiredtraits", "zone": "zone | availabilityzone az"}
REQUEST_FIELDS = {
    **_RESOURCES,
    **_PLACES,
    "id": "id | requestid reservationid bookingid leaseid vmid jobid instanceid uuid name vmname "
    "vm request reservation booking lease job jobname instance instancename",
    "start": "start starts begin begins beginning | from arrival arrive",
    "end": "end ends finish | until to stop departure expiry expires expiration",
    "duration": "duration | runtime length lifetime elapsed walltime",
    "amount": "amount | count quantity qty instances vms replicas",
    "project_id": "projectid | project tenantid tenant",
    "host": "host | pin pinnedhost pinnedto",
    "allowed_hosts": "allowedhosts",
    "policy": "policy affinitypolicy affinity",
    "whole_host": "wholehost",
    "running_vms": "runningvms",
    "flavor": "flavor flavour | flavorname flavourname flavorid instancetype",
}
HISTORY_FIELDS = {
    **_RESOURCES,
    **_PLACES,
    **{f: REQUEST_FIELDS[f] for f in ("id", "start", "end", "amount", "project_id", "whole_host")},
    "created": "created | booked submitted submit",
    "latest_start": "lateststart",
    "deleted": "deleted | released cancelled canceled",
    "used": "used",
    "outcome": "outcome",
}
HOST_FIELDS = {
    **_RESOURCES,
    **_PLACES,
    "name": "name | hostname host hypervisorhostname hypervisor servername server node id",
    "type": "type | hosttype servertype",
    "model": "model | sku",
    "count": "count | quantity qty amount stock available hosts servers",
    "cost": "cost | price unitcost unitprice costperhost priceperhost listprice netprice "
    "purchaseprice purchasecost msrp priceperunit costperunit pricepernode costpernode "
    "priceperserver costperserver serverprice servercost",
    "uuid": "uuid",
    "cells": "cdbpcells",
    "enabled": "enabled",
}
FLAVOR_FIELDS = _RESOURCES | {
    "name": "name | flavor flavour flavorname flavourname instancetype",
    "id": "id | flavorid",
    "traits": _PLACES["traits"],
    "extra_specs": "extraspecs",
}
_FILLERS = {"in", "of", "no", "num", "number", "size", "capacity", "requested", "required"}
_FILLERS |= {code.lower() for code in CURRENCY_CODES}
_SUFFIXED = re.compile(r"(.+?)(?:time|date|timestamp|at|on|count|pervm|each){1,3}")
_UNITS = (*BYTES, *SECONDS, *THOUSANDTHS, "utc")
_OTHER_CLASSES = frozenset(os_resource_classes.STANDARDS).difference(_RESOURCES)
_HEADINGS = {VCPU: "vcpus", MEMORY_MB: "memory", DISK_GB: "disk", "CUSTOM_GPU": "gpus"}
_NO_COUNT_OF_GPUS = {"type", "model", "name", "spec", "mem", "memory", "util", "usage", "hours"}
_TOO_COMMON = {"to", "from", "count", "local", "root", "instances", "vms", "hosts", "servers"}
_TOO_COMMON |= {"available", "stock", "length"}


class Vocabulary:
    """The headings of one kind of table, with those that the user has renamed."""

    def __init__(self, fields: Mapping[str, str], renamed: Mapping[str, str]) -> None:
        self._renamed = {heading_key(old): new for old, new in renamed.items()}
        self._fields = fields
        self._meanings: dict[str, tuple[str, int]] = {}
        for field, spellings in fields.items():
            firm, _, weak = spellings.partition("|")
            self._meanings |= dict.fromkeys(firm.split(), (field, 0))
            self._meanings |= {word: (field, rank) for rank, word in enumerate(weak.split(), 1)}

    def columns(self, row: Row) -> tuple[Column, ...]:
        found = (self.column(i, cell) for i, cell in enumerate(row) if not cell.isdigit())
        return tuple(filter(None, found))

    def column(self, index: int, heading: str) -> Column | None:
        heading = heading.strip()
        if self._renamed and (name := self._renamed.get(heading_key(heading))):
            column = self.meaning(index, name)
            return column and replace(column, heading=heading, renamed=True)
        column = self.meaning(index, heading)
        # Whether a column of days matters depends on the times beside it.
        return None if column and column.field == DAY else column

    def meaning(self, index: int, heading: str) -> Column | None:
        """The column that this heading stands for when nobody has renamed it."""
        if not 0 < len(name := heading) <= 300:
            return None
        if name == IGNORE or (name in (DAY, "date", "weekday") and "start" in self._fields):
            return Column(index, heading, IGNORE if name == IGNORE else DAY)
        prefix = MAX_UNIT * name.lower().startswith(MAX_UNIT)
        name = name[len(prefix) :]
        if explicit := re.fullmatch(r"(?:resources:|(?=CUSTOM_))([A-Z][A-Z0-9_]*)", name):
            unit = {MEMORY_MB: "mb", DISK_GB: "gb"}.get(explicit[1])
            return Column(index, heading, prefix + explicit[1], unit)
        words = words_of(name)
        resource_class = "_".join(words).upper()
        if resource_class in _OTHER_CLASSES or re.fullmatch(
            r"CUSTOM_\w+", resource_class, re.ASCII
        ):
            return Column(index, heading, prefix + resource_class)
        for stem, unit in _stems([word for word in words if word not in _FILLERS]):
            field, rank = self._meanings.get(stem, ("", 0))
            if field and (unit is None or unit in _units_of(field)):
                return Column(index, heading, prefix + field, unit, rank)
        return None

    def lookalike(self, heading: str, fields: Collection[str]) -> str | None:
        """If an unknown heading resembles one of these fields, our heading for it."""
        import difflib

        # "Status" is only a letter or two from "starts".
        words = [word for word in words_of(shortened(heading)) if word not in ("state", "status")]
        spellings = {word: field for word, (field, _) in self._meanings.items() if field in fields}
        for word in (word for word in ("".join(words), *words) if len(word) > 2):
            for match in difflib.get_close_matches(word, spellings.keys() - _TOO_COMMON, 1, 0.8):
                field = spellings[match]
                if field != "CUSTOM_GPU" or _NO_COUNT_OF_GPUS.isdisjoint(words):
                    units = [word for word in words if word in _units_of(field)]
                    return "_".join([_HEADINGS.get(field, field), *units[:1]])
        return None


def _units_of(field: str) -> Collection[str]:
    if field in (MEMORY_MB, DISK_GB):
        return BYTES
    if field == VCPU:
        return THOUSANDTHS
    return (*SECONDS, "utc") if field in TIME_FIELDS else ()


def _stems(words: list[str]) -> list[tuple[str, str | None]]:
    """Ways to see a heading as a known word, an optional suffix and an optional unit."""
    joined = "".join(words)
    splits: list[tuple[str, str | None]] = [(joined, None)]
    splits += [
        ("".join(words[:index] + words[index + 1 :]), word)
        for index, word in enumerate(words)
        if word in _UNITS
    ]
    # A unit of one letter must stand apart, or "durations" would be in seconds.
    splits += [(joined[: -len(u)], u) for u in _UNITS if len(u) > 1 and joined.endswith(u)]
    return splits + [(m[1], unit) for stem, unit in splits if (m := _SUFFIXED.fullmatch(stem))]

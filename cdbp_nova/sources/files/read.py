"""Tell a file's format from its content, and read it."""

import collections
import contextlib
import logging
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

from cdbp_nova.model import PAPER_POOL, InputError, Pool
from cdbp_nova.model.text import listed, printable
from cdbp_nova.sources.files import limits, matching, swf
from cdbp_nova.sources.files.columns import heading_key, quoted
from cdbp_nova.sources.files.delimited import text_header
from cdbp_nova.sources.files.faults import Faults
from cdbp_nova.sources.files.flavors import flavors_from
from cdbp_nova.sources.files.header import (
    FLAVORS,
    HOSTS,
    REQUESTS,
    Header,
    Subject,
    find_header,
    no_header,
)
from cdbp_nova.sources.files.hosts import hosts_from
from cdbp_nova.sources.files.jobs import WideJobs, as_job_log
from cdbp_nova.sources.files.json_records import json_grid
from cdbp_nova.sources.files.options import DEFAULTS, ReadOptions
from cdbp_nova.sources.files.other_tools import refuse_other_tools
from cdbp_nova.sources.files.requests import requests_from
from cdbp_nova.sources.files.source import InputFile, open_source
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.text import TextFile, decode
from cdbp_nova.sources.protocols import Inventory, Leases

LOG = logging.getLogger(__name__)

Path: TypeAlias = str | os.PathLike[str]

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])')


def read_requests(path: Path, options: ReadOptions = DEFAULTS, pool: Pool | None = None) -> Leases:
    """Read a table, an SWF log or Blazar's JSON, packed or not. ``-`` is standard input.

    Given the pool, pins are checked, and the jobs of a log that fit no host are dropped or split.
    """
    return Reader(options).requests(path, pool)


def read_inventory(path: Path, options: ReadOptions = DEFAULTS) -> Inventory:
    """Read a table of hosts. The word ``paper`` is the paper's three types, unlimited."""
    return Reader(options).inventory(path, options.hosts_sheet)


def read_hosts(path: Path, options: ReadOptions = DEFAULTS) -> Pool:
    """The pool of ``read_inventory``, whose warnings are logged."""
    inventory = read_inventory(path, options)
    for warning in inventory.warnings:
        LOG.warning("%s", printable(warning))
    return inventory.pool


class Reader:
    """Reads the files of one problem, the hosts first, and remembers the tables among them."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._tables = collections.defaultdict[Subject, list[Table]](list)
        self._unrecognised_files = 0
        self._host_words: dict[str, set[str]] = {}

    def inventory(self, path: Path, sheet: str | None, *, need_costs: bool = False) -> Inventory:
        if path == "paper":
            return Inventory(PAPER_POOL)
        with self.table(path, HOSTS, sheet) as table:
            inventory = hosts_from(table, need_costs=need_costs)
            self._host_words |= matching.host_words(table)
            return inventory

    def requests(self, path: Path, pool: Pool | None) -> Leases:
        wide_jobs = WideJobs(pool, split=self._options.wide_jobs == "split")
        flavors = None
        if self._options.flavors:
            with self.table(self._options.flavors, FLAVORS, self._options.flavors_sheet) as table:
                flavors = flavors_from(table, pool)
        with self._open(path, REQUESTS, self._options.sheet) as content:
            if isinstance(content, Table):
                if content.export and pool:
                    content.export.suit(pool, self._host_words)
                name, leases = content.source, requests_from(content, pool, flavors)
                if content.export and content.export.is_job_log:
                    leases = as_job_log(leases, wide_jobs, name)
            elif _is_json(content):
                from cdbp_nova.sources.files.saved_leases import read_saved_leases

                name, leases = content.source.name, read_saved_leases(content, pool)
            else:
                name, leases = content.source.name, swf.read_swf(content, wide_jobs)
        for table in self._tables[FLAVORS]:
            notes = (*table.notes, *leases.summary.notes)
            unread = (*leases.summary.unread_columns, *table.unread_columns)
            summary = replace(leases.summary, notes=notes, unread_columns=unread)
            leases = replace(leases, warnings=(*table.warnings, *leases.warnings), summary=summary)
        if pool and (hosts := self._tables[HOSTS]):
            leases = matching.without_unlisted_disk(leases, pool, hosts)
        if wide_jobs.split:
            requests = (wide_jobs.fitted(request) or request for request in leases.requests)
            leases = replace(leases, requests=tuple(requests))
        limits.check(leases.requests, name)
        return leases

    def with_eligible_hosts(self, leases: Leases, inventory: Inventory) -> Leases:
        requests = next(iter(self._tables[REQUESTS]), None)
        return matching.with_eligible_hosts(leases, inventory, requests, self._tables[HOSTS])

    def hosts_have(self, field: str) -> bool:
        """Whether a table of hosts that has been read has this column."""
        return any(field in table.columns for table in self._tables[HOSTS])

    def unmatched_columns(self) -> list[InputError]:
        """An error for each heading in the options that no file has."""
        tables = [table for tables in self._tables.values() for table in tables]
        headings = {heading_key(heading) for table in tables for heading in table.headings}
        option = self._options.spell("columns")
        unread = listed((quoted(name) for table in tables for name in table.unread_columns), 10)
        unread = f"; those not read are {unread}" * bool(unread)
        return [
            InputError(f"there is no column {quoted(heading)} in any file{unread}", option)
            for heading in self._options.columns
            if heading_key(heading) not in headings and not self._unrecognised_files
        ]

    @contextlib.contextmanager
    def table(self, path: Path, subject: Subject, sheet: str | None) -> Iterator[Table]:
        with self._open(path, subject, sheet) as table:
            assert isinstance(table, Table), "only requests come in other forms"
            yield table

    @contextlib.contextmanager
    def _open(self, path: Path, subject: Subject, sheet: str | None) -> Iterator[Table | TextFile]:
        """A table, or for requests a job log or Blazar's JSON. Its faults are raised at the end."""
        self._unrecognised_files += 1
        with open_source(path) as source:
            found = self._header(source, subject, sheet)
            if isinstance(found, TextFile):
                self._unrecognised_files -= 1
                yield found
                return
            faults = Faults(found.grid.source)
            with faults.gathering():
                self._tables[subject].append(Table(found, self._options, faults))
                self._unrecognised_files -= 1
                yield self._tables[subject][-1]

    def _header(self, source: InputFile, subject: Subject, sheet: str | None) -> Header | TextFile:
        options = self._options
        if source.head(4) == b"PK\3\4":
            from cdbp_nova.sources.files.workbook import workbook_header

            return workbook_header(source, subject, options, sheet)
        text = decode(source, options)
        if not text.head().strip():
            raise InputError("the file is empty", source.name)
        if _is_json(text):
            grid = json_grid(text)
            if header := grid and find_header(grid, subject, options):
                return header
            refuse_other_tools(text)
            if grid:
                raise no_header(source.name, [grid], options)
            if subject is not REQUESTS:
                return text_header(text, subject, options)
        elif not (subject is REQUESTS and swf.is_swf(source.name, text.head())):
            return text_header(text, subject, options)
        return text


def _is_json(text: TextFile) -> bool:
    return bool(_JSON.match(text.head())) or text.source.name.lower().endswith(".json")

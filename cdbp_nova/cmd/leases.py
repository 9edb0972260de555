"""`cdbp leases`: who holds what, and what runs in it."""

import argparse
import json
import sys
from collections.abc import Sequence
from typing import Any

from cdbp_nova import conf as configuration
from cdbp_nova.cmd.output import warn
from cdbp_nova.model import VCPU, InputError, Resources
from cdbp_nova.model.resources import STANDARD_CLASSES
from cdbp_nova.model.text import listed
from cdbp_nova.report.result import FORMATS
from cdbp_nova.report.text import (
    counted,
    csv_text,
    described,
    format_time,
    iso_date,
    label,
    table,
    with_counts,
)
from cdbp_nova.sources.cloud.client import Cloud
from cdbp_nova.sources.cloud.holdings import HeldLease, Holdings, read_holdings
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from cdbp_nova.sources.protocols import Inventory

_PLAIN_KEYS = (
    *("id", "name", "project_id", "project", "status"),
    *("booked_vms", "booked_hosts", "running_vms"),
)
_HEADINGS = ("lease", "project", "status", "hosts", "booked", "runs", "start", "end")

_EPILOG = """\
The earliest end comes first, and floating IPs are not listed. A VM counts once
Placement has its allocation, but another project's on a whole host does not.
A maintenance window is never unused.

The JSON has a list, leases, with these keys. The CSV has a column such as
booked_VGPU for each resource class, and parts the hosts' names by |.
  id, name, status, start, end      as Blazar has them, in UTC
  project_id, project               the project's id, and its name if Keystone tells
  hosts                             the number of slots on each host
  booked_vms, booked_hosts, booked  VMs, whole hosts, and their sum by class
  running_vms, running, unused      its VMs now, their sum, and whether it is unused
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add("--project", metavar="PROJECT", help="only those of the project with this name or id")
    add("--host", metavar="HOST", help="only those on the hypervisor or service of this name")
    add("--unused", action="store_true", help="only those that have started and have no VM")
    add("--format", choices=FORMATS, default="table")


def run(args: argparse.Namespace) -> int:
    conf = configuration.load(args.config_file)
    inventory = PlacementHostSource(conf).read()
    holdings = read_holdings(Cloud(conf), inventory)
    warn((*inventory.warnings, *holdings.warnings))
    leases = [lease for lease in holdings.leases if lease.unused or not args.unused]
    if args.project is not None:
        projects = _projects(holdings, args.project)
        leases = [lease for lease in leases if lease.project_id in projects]
    if args.host is not None:
        hosts = _hosts(inventory, holdings, args.host)
        leases = [lease for lease in leases if not hosts.isdisjoint(lease.hosts)]
    if args.format == "json":
        print(json.dumps({"leases": list(map(_record, leases))}))
    elif args.format == "csv":
        sys.stdout.write(_csv(leases))
    else:
        print(table(_HEADINGS, map(_row, leases)) if leases else "There is no such lease.")
    return 0


def _projects(holdings: Holdings, wanted: str) -> set[str]:
    """A name may stand in several domains."""
    known = {lease.project_id: lease.project for lease in holdings.leases} | {**holdings.projects}
    if found := {key for key, name in known.items() if wanted in (key, name)}:
        return found
    raise InputError(f"no project is known as {wanted!r}")


def _hosts(inventory: Inventory, holdings: Holdings, wanted: str) -> set[str]:
    found = {name for name, tree in inventory.trees.items() if wanted in (name, tree.service)}
    # A lease may still hold a host that Placement has lost.
    if found or any(wanted in lease.hosts for lease in holdings.leases):
        return found or {wanted}
    raise InputError(f"no host is {wanted!r}")


def _record(lease: HeldLease) -> dict[str, Any]:
    return {key: getattr(lease, key) for key in _PLAIN_KEYS} | {
        "start": iso_date(lease.start),
        "end": iso_date(lease.end),
        "unused": lease.unused,
        "hosts": dict(sorted(lease.hosts.items())),
        "booked": lease.booked,
        "running": lease.running,
    }


def _csv(leases: Sequence[HeldLease]) -> str:
    classes = sorted({name for lease in leases for name in (*lease.booked, *lease.running)})
    amounts = [(key, name) for key in ("booked", "running") for name in classes]
    keys = (*_PLAIN_KEYS, "start", "end")
    rows = (
        (
            *(record[key] for key in keys),
            json.dumps(record["unused"]),
            "|".join(record["hosts"]),
            *(record[key].get(name, 0) for key, name in amounts),
        )
        for record in map(_record, leases)
    )
    return csv_text((*keys, "unused", "hosts", *map("_".join, amounts)), rows)


def _row(lease: HeldLease) -> tuple[str, ...]:
    slots = [(lease.booked_hosts, "whole host"), (lease.booked_vms, "VM")]
    booked = listed(counted(count, noun) for count, noun in slots if count)
    runs = counted(lease.running_vms, "VM") + _size(lease.running)
    return (
        lease.name,
        lease.project,
        lease.status,
        with_counts(lease.hosts.elements()),
        booked + _size(lease.booked),
        runs if lease.vms else "unused" * lease.unused,
        format_time(lease.start, True),
        format_time(lease.end, True),
    )


def _size(size: Resources) -> str:
    """Devices first. Memory and disk are left to the other formats."""
    devices = sorted(size.keys() - STANDARD_CLASSES)
    parts = [f"{size[name]:,} {label(name)}" for name in devices]
    parts += [described(VCPU, size[VCPU])] if VCPU in size else []
    return f": {', '.join(parts)}" if parts else ""

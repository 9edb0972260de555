"""``cdbp export``: a live cloud as the two files that ``cdbp plan`` or ``cdbp simulate`` reads."""

import argparse
import dataclasses
import io
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from oslo_config import cfg
from oslo_utils import timeutils

from cdbp_nova import conf as configuration
from cdbp_nova.cmd.arguments import duration
from cdbp_nova.cmd.output import STANDARD_OUTPUT, warn, write_output
from cdbp_nova.model import InputError, Pool, Request
from cdbp_nova.model.text import printable
from cdbp_nova.report.text import counted
from cdbp_nova.rules.occupancy import VM
from cdbp_nova.rules.trees import HostTree
from cdbp_nova.sources.cloud.blazar import BlazarLeaseSource
from cdbp_nova.sources.cloud.client import Cloud
from cdbp_nova.sources.cloud.past import read_past
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from cdbp_nova.sources.files import write_hosts, write_requests
from cdbp_nova.sources.files.write import write_history
from cdbp_nova.sources.leases import NO_DEMAND, largest_vm
from cdbp_nova.sources.protocols import Inventory, Leases

_EPILOG = """\
Maintenance windows are no demand, and are left out. No reservation of instances
is pinned to its hosts. Hosts that Blazar cannot use have enabled false. A host's
traits are those of all its providers together, so a trait that only one of its
devices must lack is not written.

With --any-hosts, each host that is reserved whole becomes a VM of its size, and
the other hosts need any traits and zones that the requests name. With --vms, the
VMs have no end, and Blazar is not needed.

--history leaves out refusals that a limit caused, and counts refused and unended
bookings as used. Without the ledger it has only the leases that Blazar still
holds, and so no refusals, deleted leases or real use.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add(
        "--requests",
        "--output",
        "-o",
        type=Path,
        metavar="FILE",
        help="where to write the requests (default: requests.csv, or history.csv with --history); "
        "- for standard output",
    )
    where = "where to write the hosts (default: %(default)s)"
    add("--hosts", type=Path, default="hosts.csv", metavar="FILE", help=where)
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--vms", action="store_true", help="write the running VMs in place of Blazar's leases")
    instead(
        "--history", action="store_true", help="write past bookings and refusals, for cdbp simulate"
    )
    add("--since", type=duration, metavar="DURATION", help="only so much history, such as 365d")
    add(
        "--any-hosts",
        action="store_true",
        help="leave out the names of this cloud's hosts, to plan on others; traits and zones stay",
    )
    add("--force", action="store_true", help="replace files that exist")


def run(args: argparse.Namespace) -> int:
    if args.since and not args.history:
        raise InputError("--since needs --history")
    target = args.requests or Path("history.csv" if args.history else "requests.csv")
    is_piped = str(target) == STANDARD_OUTPUT
    _check_targets([args.hosts] if is_piped else [target, args.hosts], force=args.force)
    conf = configuration.load(args.config_file)
    inventory = PlacementHostSource(conf).read()
    warn(inventory.warnings)
    demand, hosts = io.StringIO(), io.StringIO()
    pool, summary = (_history if args.history else _requests)(args, conf, inventory, demand)
    write_hosts(pool, hosts, inventory.trees)
    texts = {target: demand.getvalue(), args.hosts: hosts.getvalue()}
    piped = texts.pop(target) if is_piped else ""
    _save(texts)
    write_output(STANDARD_OUTPUT, piped)
    for line in (f"{target}: {summary}", f"{args.hosts}: {counted(len(pool.hosts), 'host')}"):
        print(printable(line), file=sys.stderr if is_piped else sys.stdout)
    return 0


def _history(
    args: argparse.Namespace, conf: cfg.ConfigOpts, inventory: Inventory, stream: io.StringIO
) -> tuple[Pool, str]:
    pool, _ = _within(BlazarLeaseSource(conf).reservable(inventory.pool), inventory.pool, ())
    since = max(0, timeutils.utcnow_ts() - args.since) if args.since else 0
    bookings, warnings = read_past(Cloud(conf), inventory, since)
    warn(warnings)
    write_history(bookings, stream)
    refused = sum(each.refused for each in bookings)
    return pool, counted(len(bookings), "booking") + f", {refused:,} refused" * bool(refused)


def _requests(
    args: argparse.Namespace, conf: cfg.ConfigOpts, inventory: Inventory, stream: io.StringIO
) -> tuple[Pool, str]:
    if args.vms:
        pool, requests = inventory.pool, _running(inventory.instances or ())
    else:
        source = BlazarLeaseSource(conf)
        leases = source.read(inventory)
        warn(leases.warnings)
        warn(f"reservation {key} is left out: {NO_DEMAND}" for key in sorted(leases.maintenance))
        demand = [
            _with_conditions(request, leases, inventory.trees)
            for request in leases.requests
            if request.id not in leases.maintenance
        ]
        pool, requests = _within(source.reservable(inventory.pool), inventory.pool, demand)
    if args.any_hosts:
        requests = [untied for request in requests for untied in _untied(request, pool)]
    write_requests(requests, stream, dated=True)
    return pool, counted(len(requests), "request")


def _running(instances: Sequence[VM]) -> list[Request]:
    """A VM that is moving counts once."""
    now = timeutils.utcnow_ts()
    return [
        Request(vm.uuid, vm.resources, start=now, project_id=vm.project_id)
        for vm in {vm.uuid: vm for vm in instances}.values()
    ]


def _with_conditions(request: Request, leases: Leases, trees: Mapping[str, HostTree]) -> Request:
    """With its traits and its zone, which hold on other hosts too."""
    if request.id not in leases.applicants:
        return request
    demand = leases.applicants[request.id].demand
    traits = demand.traits
    zone = leases.zones.get(request.id)
    if not (traits or zone):
        return request
    suitable = [trees[name] for name in request.hosts or trees if name in trees]
    # A file cannot forbid a trait on one device of a host and allow it on another.
    allowed = traits.union(*{tree.traits for tree in suitable})
    traits -= {f"!{trait}" for trait in allowed}
    # Nova's default zone is no aggregate, so no host's row would name it.
    spellings = {tree.zone.casefold(): tree.zone for tree in suitable if tree.zone}
    zone = spellings.get(zone.casefold()) if zone else None
    return dataclasses.replace(request, traits=traits, zone=zone)


def _within(
    reservable: frozenset[str], pool: Pool, requests: Sequence[Request]
) -> tuple[Pool, list[Request]]:
    """Say once, in the pool, which hosts Blazar may use, rather than in every request."""
    hosts = (
        dataclasses.replace(host, enabled=host.enabled and host.name in reservable)
        for host in pool.hosts
    )
    names = {host.name for host in pool.hosts}

    def limit(allowed: frozenset[str] | None) -> frozenset[str] | None:
        return None if allowed is None or allowed >= reservable else allowed & names

    return Pool(tuple(hosts)), [dataclasses.replace(r, hosts=limit(r.hosts)) for r in requests]


def _untied(request: Request, pool: Pool) -> Iterator[Request]:
    """Each host that is reserved whole becomes a VM of its size."""
    if not request.whole_host:
        yield dataclasses.replace(request, hosts=None)
        return
    for name in request.pins:
        size = largest_vm(pool[name].type)
        yield Request(
            f"{request.id}:{name}", size, request.start, request.end, project_id=request.project_id
        )


def _check_targets(paths: Sequence[Path], *, force: bool) -> None:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("the requests and the hosts need a file each", str(paths[-1]))
    for path in paths:
        if path.is_dir():
            raise InputError("this is a folder", str(path))
        if path.exists() and not force:
            raise InputError("the file exists; --force replaces it", str(path))


def _save(texts: Mapping[Path, str]) -> None:
    """Replace neither file until both are written."""
    drafts = {path: path.with_name(f".{path.name}.part") for path in texts}
    try:
        for path, draft in drafts.items():
            draft.write_text(texts[path], encoding="utf-8")
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        for draft in filter(Path.exists, drafts.values()):
            draft.unlink()
        raise InputError(f"cannot be written: {error.strerror}", str(path)) from None

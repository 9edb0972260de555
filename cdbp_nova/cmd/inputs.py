"""The arguments that name input files and say how to read them."""

import argparse
import dataclasses
import sys
from collections.abc import Callable

from cdbp_nova.cmd.output import warn
from cdbp_nova.model import Host, InputError, Objective, Problem
from cdbp_nova.model.summary import InputSummary
from cdbp_nova.model.text import printable
from cdbp_nova.report.fleet import has_costs
from cdbp_nova.rules.trees import HostTree
from cdbp_nova.solvers.advice.what_if import allowing_owned, with_owned
from cdbp_nova.sources.files.faults import CombinedError
from cdbp_nova.sources.files.options import CHOICES, ReadOptions
from cdbp_nova.sources.files.read import Reader
from cdbp_nova.sources.protocols import Inventory


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The problem that the files give, and what else they say."""

    problem: Problem
    summary: InputSummary
    warnings: tuple[str, ...] = ()
    owned: frozenset[str] = frozenset()


def add_input_arguments(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument(
        "requests",
        nargs=None if required else "?",
        metavar="REQUESTS",
        help="CSV, .xlsx, a job log, Blazar's JSON or another tool's export; - for standard input",
    )
    parser.add_argument(
        "--hosts",
        required=required,
        help="a table of hosts or host types, or 'paper' for the paper's three types",
    )
    parser.add_argument(
        "--flavors", metavar="FILE", help="a table of the flavors that the requests name"
    )
    parser.add_argument(
        "--wide-jobs",
        choices=CHOICES["wide_jobs"],
        help="drop a log's jobs that fit no host (the default), or split them into equal VMs",
    )
    parser.add_argument(
        "--objective",
        choices=[objective.value for objective in Objective],
        default=Objective.HOSTS.value,
        help="what to minimise (default: hosts)",
    )
    add = add_reading_arguments(parser, "requests")
    add("--time-unit", choices=CHOICES["time_unit"], help="of times that are plain numbers")
    add("--flavors-sheet", metavar="NAME", help="the sheet that holds the flavors")


def add_reading_arguments(parser: argparse.ArgumentParser, rows: str) -> Callable[..., object]:
    """Returns what adds more to their group."""
    group = parser.add_argument_group("reading files", "Needed only where a file is ambiguous.")
    add = group.add_argument
    add("--timezone", default="UTC", metavar="ZONE", help="of dates without one (default: UTC)")
    add("--date-order", choices=CHOICES["date_order"], help="of dates such as 03/04/2027")
    for name in ("memory", "disk"):
        units = CHOICES[f"{name}_unit"]
        add(f"--{name}-unit", type=str.upper, choices=units, help=f"of {name} without a unit")
    add("--decimal", choices=CHOICES["decimal"], help="the decimal mark in numbers such as 1,250")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1251")
    add("--sheet", metavar="NAME", help=f"the sheet that holds the {rows}")
    add("--hosts-sheet", metavar="NAME", help="the sheet that holds the hosts")
    add(
        "--column",
        dest="columns",
        type=_renaming,
        action="append",
        default=[],
        metavar="HEADING=MEANING",
        help="read a column as another, as in Speicher=memory_gb or notes=ignore; may repeat",
    )
    return add


def read_options(args: argparse.Namespace) -> ReadOptions:
    given = {
        field.name: getattr(args, field.name, None) for field in dataclasses.fields(ReadOptions)
    }
    return ReadOptions(**given | {"columns": dict(args.columns)})  # type: ignore[arg-type]


def read_inputs(args: argparse.Namespace, owned_path: str | None = None) -> Inputs:
    """Read the files and print their notes and warnings. Owned hosts join the pool."""
    if [args.requests, args.hosts, args.flavors, owned_path].count("-") > 1:
        raise InputError("only one file can come from standard input")
    reader = Reader(read_options(args))
    objective = Objective(args.objective)
    errors = []
    inventory, owned = None, frozenset[str]()
    try:
        for_sale = reader.inventory(
            args.hosts, args.hosts_sheet, need_costs=objective is Objective.COST
        )
        inventory = for_sale
        if owned_path:
            own = reader.inventory(owned_path, args.owned_sheet)
            inventory, owned = _with_owned(for_sale, own, owned_path)
    except InputError as error:
        errors.append(error)
    try:
        leases = reader.requests(
            args.requests, inventory.pool if inventory and not errors else None
        )
    except InputError as error:
        errors.append(error)
    if errors := reader.unmatched_columns() + errors:
        raise CombinedError(errors)
    assert inventory
    if owned:
        requests = (allowing_owned(r) if r.traits or r.zone else r for r in leases.requests)
        leases = dataclasses.replace(leases, requests=tuple(requests))
    leases = reader.with_eligible_hosts(leases, inventory)
    warnings = inventory.warnings + leases.warnings
    if objective is Objective.COST and not has_costs(inventory.pool):
        warnings += (f"{args.hosts}: there is no cost column, so every host costs 1",)
    summary = leases.summary.with_hosts(inventory.summary)
    for note in summary.notes:
        print(f"cdbp: {printable(note)}", file=sys.stderr)
    warn(warnings)
    return Inputs(Problem(leases.requests, inventory.pool, objective), summary, warnings, owned)


def _with_owned(for_sale: Inventory, own: Inventory, path: str) -> tuple[Inventory, frozenset[str]]:
    try:
        pool, owned = with_owned(for_sale.pool, own.pool)
    except InputError as error:
        raise InputError(error.cause, path) from None
    trees = {}
    if for_sale.trees or own.trees:
        trees = {stock.type.name: _tree(for_sale, stock.host(1)) for stock in pool.stock}
        for host in pool.hosts:
            source = own if host.name in owned else for_sale
            trees[host.name] = _tree(source, source.pool[host.name])
    summary = dataclasses.replace(
        for_sale.summary,
        hosts_in_use=own.summary.hosts_in_use,
        notes=for_sale.summary.notes + own.summary.notes,
        unread_columns=for_sale.summary.unread_columns + own.summary.unread_columns,
    )
    warnings = for_sale.warnings + own.warnings
    return Inventory(pool, warnings=warnings, trees=trees, summary=summary), owned


def _tree(inventory: Inventory, host: Host) -> HostTree:
    trees = inventory.trees
    return trees.get(host.name) or trees.get(host.type.name) or HostTree.plain(host.type)


def _renaming(text: str) -> tuple[str, str]:
    heading, _, meaning = text.rpartition("=")
    if not (heading and meaning):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form HEADING=MEANING")
    return heading, meaning

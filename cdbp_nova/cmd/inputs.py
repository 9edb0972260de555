"""The arguments that name input files and say how to read them."""

import argparse
import dataclasses
import sys
from collections.abc import Iterable

from cdbp_nova.model import InputError, Objective, Pool, Problem
from cdbp_nova.model.text import printable
from cdbp_nova.sources.files import ReadOptions, read_inventory, read_requests
from cdbp_nova.sources.files.options import CHOICES


@dataclasses.dataclass(frozen=True)
class Inputs:
    problem: Problem
    dated: bool


def add_input_arguments(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument(
        "requests",
        nargs=None if required else "?",
        metavar="REQUESTS",
        help="CSV, .xlsx, an SWF log or Blazar's JSON, plain or gzip; - for standard input",
    )
    parser.add_argument(
        "--hosts",
        required=required,
        help="CSV or .xlsx of hosts or host types, or 'paper' for the paper's three types",
    )
    parser.add_argument(
        "--objective",
        choices=[objective.value for objective in Objective],
        default=Objective.HOSTS.value,
        help="what to minimise (default: %(default)s)",
    )
    group = parser.add_argument_group("reading files", "Needed only where a file is ambiguous.")
    add = group.add_argument
    add("--timezone", default="UTC", metavar="ZONE", help="of dates without one (default: UTC)")
    add("--date-order", choices=CHOICES["date_order"], help="of dates such as 03/04/2027")
    add("--time-unit", choices=CHOICES["time_unit"], help="of times that are plain numbers")
    for name in ("memory", "disk"):
        units = CHOICES[f"{name}_unit"]
        add(f"--{name}-unit", type=str.upper, choices=units, help=f"of {name} without a unit")
    add("--decimal", choices=CHOICES["decimal"], help="the decimal mark in numbers such as 1,250")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet that holds the requests")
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


def read_options(args: argparse.Namespace) -> ReadOptions:
    given = {
        field.name: getattr(args, field.name, None) for field in dataclasses.fields(ReadOptions)
    }
    return ReadOptions(**given | {"columns": dict(args.columns)})  # type: ignore[arg-type]


def read_pool(path: str, args: argparse.Namespace) -> Pool:
    inventory = read_inventory(path, read_options(args))
    warn(inventory.warnings)
    return inventory.pool


def read_inputs(args: argparse.Namespace, pool: Pool | None = None) -> Inputs:
    """Read both files and print their warnings. ``pool`` takes the place of ``--hosts``."""
    if args.requests == args.hosts == "-":
        raise InputError("the requests and the hosts cannot both come from standard input")
    pool = pool or read_pool(args.hosts, args)
    leases = read_requests(args.requests, read_options(args), pool)
    warn(leases.warnings)
    return Inputs(Problem(leases.requests, pool, Objective(args.objective)), leases.dated)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"cdbp: warning: {printable(warning)}", file=sys.stderr)


def _renaming(text: str) -> tuple[str, str]:
    heading, _, meaning = text.rpartition("=")
    if not (heading and meaning):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form HEADING=MEANING")
    return heading, meaning

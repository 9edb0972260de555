"""The `cdbp` command.

Each subcommand is a module of this package with ``add_arguments(parser)`` and ``run(args)``.
Only the chosen one is imported, so `cdbp plan` does not pay for oslo or the OpenStack SDK.
"""

import argparse
import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence

import cdbp_nova
from cdbp_nova.model import CDBPError
from cdbp_nova.model.text import printable

EXIT_BAD_INPUT = 2

COMMANDS = {
    "plan": "pack requests from a file onto the fewest hosts",
    "compare": "run every algorithm on the same requests",
    "report": "write an HTML page that tells which hosts to buy",
    "generate": "write one of the paper's synthetic workloads",
    "show": "print the published plan",
    "leases": "list who holds what in Blazar, and what runs in it",
    "explain": "tell where a lease, reservation or instance goes, and why",
    "idle": "list the periods in which each host holds and is promised nothing",
    "maintenance": "find the earliest window in which a host can be emptied",
    "check": "find faults in a deployment and name their remedies",
    "export": "write a live cloud's leases or history, and its hosts, as CSV files",
    "simulate": "replay a history of bookings under each policy, and tell what to buy",
    "db": "manage the store, and our tables in Blazar's database",
}


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name must not end the command where the locale cannot spell it.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        chosen, _ = _parser().parse_known_args(argv)
        args = _parser(chosen.command).parse_args(argv)
        args.config_file += args.later_config_file
        status: int = args.run(args)
        sys.stdout.flush()
    except CDBPError as error:
        for line in error.lines():
            print(f"cdbp: {printable(line)}", file=sys.stderr)
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # Python would otherwise complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    return status


def _parser(command: str | None = None) -> argparse.ArgumentParser:
    """A parser that knows the arguments of ``command`` and only the names of the others."""
    parser = argparse.ArgumentParser(prog="cdbp", description=cdbp_nova.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=cdbp_nova.__version__)
    _add_config_file(parser, "config_file")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=summary, description=summary, add_help=name == command
        )
        if name == command:
            module = importlib.import_module(f"cdbp_nova.cmd.{name}")
            _add_config_file(subparser, "later_config_file")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def _add_config_file(parser: argparse.ArgumentParser, dest: str) -> None:
    parser.add_argument(
        "--config-file",
        dest=dest,
        action="append",
        default=[],
        metavar="FILE",
        help="cdbp.conf or nova.conf, for commands that read the store or the cloud; may repeat",
    )

"""`cdbp plan`: pack the requests of a file."""

import argparse
import sys

from cdbp_nova.cmd import inputs, solving
from cdbp_nova.cmd.what_if import add_what_if_arguments, read_what_if
from cdbp_nova.report.result import FORMATS, render
from cdbp_nova.report.wording import shortfalls
from cdbp_nova.solvers.advice import advise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_input_arguments(parser)
    solving.add_algorithm_argument(parser)
    solving.add_limit_arguments(parser)
    parser.add_argument(
        "--format",
        choices=FORMATS,
        default="table",
        help="the fleet as a table (the default), or the host of each VM as JSON or CSV",
    )
    add_what_if_arguments(parser)


def run(args: argparse.Namespace) -> int:
    given = inputs.read_inputs(args, args.owned)
    what_if = read_what_if(args, given)
    as_table = args.format == "table"
    with solving.interruptible(args) as limits, solving.ProgressLine() as line:
        advice = advise(
            given.problem,
            what_if,
            limits,
            algorithm=args.algorithm,
            progress=line.show,
            first_fit=as_table,
        )
    sys.stdout.write(render(advice, args.format, dated=given.dated))
    if not as_table:
        inputs.warn(shortfalls(advice))
    return 0 if advice.complete else 1

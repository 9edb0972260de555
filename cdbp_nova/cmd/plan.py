"""`cdbp plan`: pack the requests of a file."""

import argparse
import sys

from cdbp_nova.cmd import inputs, solving
from cdbp_nova.report.result import FORMATS, render
from cdbp_nova.solvers import solve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_input_arguments(parser)
    parser.add_argument("--algorithm", default="dcbb", metavar="NAME")
    solving.add_limit_arguments(parser)
    parser.add_argument("--format", choices=FORMATS, default="table")


def run(args: argparse.Namespace) -> int:
    given = inputs.read_inputs(args)
    with solving.interruptible(args) as limits, solving.ProgressLine() as line:
        result = solve(given.problem, limits, algorithm=args.algorithm, progress=line.show)
    sys.stdout.write(render(result, args.format, dated=given.dated))
    return 1 if result.unplaced else 0

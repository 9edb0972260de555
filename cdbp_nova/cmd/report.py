"""`cdbp report`: one HTML page that tells which hosts to buy."""

import argparse
import contextlib
import math
import os
import sys
import time
from dataclasses import replace

from cdbp_nova.cmd import inputs, solving
from cdbp_nova.cmd.what_if import add_what_if_arguments, read_what_if
from cdbp_nova.model import InputError, Objective, Result
from cdbp_nova.model.advice import Advice, WhatIf
from cdbp_nova.model.text import printable
from cdbp_nova.report import wording
from cdbp_nova.report.text import counted, format_time
from cdbp_nova.solvers import Limits
from cdbp_nova.solvers.advice import advise, study

_SHARE_FOR_THE_PLAN = 0.5
_VMS_PER_SECOND = 1000
"""At this pace there is time for every comparison."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_input_arguments(parser, required=False)
    parser.add_argument(
        "--output", required=True, metavar="FILE.html", help="the page; - for standard output"
    )
    solving.add_algorithm_argument(parser)
    default = f"{Limits().time_limit:g}, or one for every {_VMS_PER_SECOND} VMs if that is more"
    solving.add_limit_arguments(parser, default)
    add_what_if_arguments(parser)
    parser.set_defaults(objective=None, time_limit=None)


def run(args: argparse.Namespace) -> int:
    _check_output(args)
    in_store = None
    if args.config_file and not (args.requests or args.hosts):
        given, in_store, origin = _published(args)
    elif args.requests and args.hosts:
        args.objective = args.objective or Objective.HOSTS
        given = inputs.read_inputs(args, args.owned)
        origin = "standard input" if args.requests == "-" else os.path.basename(args.requests)
    else:
        raise InputError("give REQUESTS and --hosts, or --config-file alone for the published plan")
    if not given.problem.requests:
        raise InputError("there are no requests to report on", origin)
    what_if = read_what_if(args, given)
    if args.time_limit is None:
        args.time_limit = max(Limits().time_limit, given.problem.vm_count / _VMS_PER_SECOND)
    began = time.monotonic()
    with solving.interruptible(args) as limits, solving.ProgressLine() as line:
        if in_store and in_store.problem == given.problem and what_if == WhatIf():
            advice = Advice(in_store.problem, in_store)
        else:
            first = replace(limits, time_limit=_SHARE_FOR_THE_PLAN * limits.time_limit)
            advice = advise(
                given.problem, what_if, first, algorithm=args.algorithm, progress=line.show
            )
        rest = replace(limits, time_limit=max(0, limits.time_limit - time.monotonic() + began))
        advice = study(advice, rest, earliest=time.time() if in_store else -math.inf, say=line.say)
        line.say("drawing the page")
        from cdbp_nova.report.page import page

        html = page(
            advice, origin, dated=given.dated, published=bool(in_store), warnings=given.warnings
        )
    _write(args.output, html)
    inputs.warn(wording.shortfalls(advice))
    if args.output != "-":
        print(printable(f"{wording.headline(advice)}. {wording.proof(advice)} See {args.output}."))
    return 0 if advice.complete else 1


def _published(args: argparse.Namespace) -> tuple[inputs.Inputs, Result, str]:
    from cdbp_nova.cmd import published
    from cdbp_nova.planner import in_force

    if args.owned:
        raise InputError("--owned needs files; `cdbp export` writes those of a cloud")
    with published.open_store(args.config_file) as store:
        generation, publication = published.latest(store)
    notes = []
    if excess := in_force.hosts_to_save(publication):
        notes.append(f"Blazar's own allocations use {counted(excess, 'host')} more than this plan")
    result = publication.result
    problem = replace(
        result.problem, objective=Objective(args.objective or result.problem.objective)
    )
    origin = (
        f"plan {generation.number}, published {format_time(int(generation.published_at), True)}"
    )
    return inputs.Inputs(problem, dated=True, warnings=tuple(notes)), result, origin


def _check_output(args: argparse.Namespace) -> None:
    """Fail before the solving, not after it."""
    if args.output == "-":
        return
    if os.path.isdir(args.output):
        raise InputError("this is a folder", args.output)
    if not os.path.isdir(os.path.dirname(args.output) or "."):
        raise InputError("its folder does not exist", args.output)
    for path in filter(None, (args.requests, args.hosts, args.owned, *args.config_file)):
        with contextlib.suppress(OSError):
            if os.path.samefile(path, args.output):
                raise InputError("this is an input, and would be overwritten", args.output)


def _write(path: str, html: str) -> None:
    if path == "-":
        sys.stdout.buffer.write(html.encode())
        return
    try:
        with open(path, "w", encoding="utf-8") as file:
            file.write(html)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None

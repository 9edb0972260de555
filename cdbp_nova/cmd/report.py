"""`cdbp report`: one HTML page that tells which hosts to buy."""

import argparse
import math
import os
import time
from dataclasses import replace
from typing import TYPE_CHECKING

from cdbp_nova.cmd import inputs, solving
from cdbp_nova.cmd.output import STANDARD_OUTPUT, check_output, warn, write_output
from cdbp_nova.cmd.what_if import add_what_if_arguments, read_what_if
from cdbp_nova.model import InputError, Objective, Result
from cdbp_nova.model.advice import Advice, WhatIf
from cdbp_nova.model.summary import InputSummary
from cdbp_nova.model.text import printable
from cdbp_nova.report import wording
from cdbp_nova.report.text import counted, format_time
from cdbp_nova.solvers import Limits
from cdbp_nova.solvers.advice import advise, study

if TYPE_CHECKING:
    from cdbp_nova.report.page import Live

_SHARE_FOR_THE_PLAN = 0.5
_VMS_PER_SECOND = 1000
"""At this pace there is time for every comparison."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_input_arguments(parser, required=False)
    parser.add_argument(
        "-o", "--output", required=True, metavar="FILE.html", help="the page; - for standard output"
    )
    solving.add_algorithm_argument(parser)
    default = f"{Limits().time_limit:g}, or one for every {_VMS_PER_SECOND} VMs if that is more"
    solving.add_limit_arguments(parser, default)
    add_what_if_arguments(parser)
    parser.set_defaults(objective=None, time_limit=None)


def _has_usual_config() -> bool:
    from oslo_config import cfg  # Only here, so that a report on files starts quickly.

    return bool(cfg.find_config_files("cdbp"))


def run(args: argparse.Namespace) -> int:
    check_output(args)
    in_store = live = None
    if not (args.requests or args.hosts) and (args.config_file or _has_usual_config()):
        given, in_store, origin, live = _published(args)
    elif args.requests and args.hosts:
        args.objective = args.objective or Objective.HOSTS
        given = inputs.read_inputs(args, args.owned)
        origin = "standard input" if args.requests == "-" else os.path.basename(args.requests)
    else:
        raise InputError("give REQUESTS and --hosts, or --config-file alone for the published plan")
    if not (given.problem.requests or (live and (live.troubles or live.hours))):
        warn(wording.on_input(given.summary) if given.summary.dropped else ())
        raise InputError("there are no requests to report on", origin)
    what_if = read_what_if(args, given)
    if args.time_limit is None:
        args.time_limit = max(Limits().time_limit, given.problem.vm_count / _VMS_PER_SECOND)
    began = time.monotonic()
    with solving.interruptible(args) as limits, solving.ProgressLine() as line:
        as_published = bool(in_store and in_store.problem == given.problem and what_if == WhatIf())
        if in_store and as_published:
            advice = Advice(in_store.problem, in_store)
        else:
            first = replace(limits, time_limit=_SHARE_FOR_THE_PLAN * limits.time_limit)
            advice = advise(
                given.problem, what_if, first, algorithm=args.algorithm, progress=line.show
            )
        rest = replace(limits, time_limit=max(0, limits.time_limit - time.monotonic() + began))
        advice = study(
            replace(advice, summary=given.summary),
            rest,
            earliest=time.time() if in_store else -math.inf,
            say=line.say,
            keep_plan=as_published,
        )
        line.say("drawing the page")
        from cdbp_nova.report.page import page

        html = page(advice, origin, warnings=given.warnings, live=live)
    write_output(args.output, html)
    warn([*(live.troubles if live else ()), *wording.shortfalls(advice)])
    if args.output != STANDARD_OUTPUT:
        print(printable(wording.in_short(advice, args.output)))
    return 0 if advice.complete else 1


def _published(args: argparse.Namespace) -> tuple[inputs.Inputs, Result, str, "Live"]:
    from cdbp_nova import conf as configuration
    from cdbp_nova.cmd import attention, published
    from cdbp_nova.cmd.report_live import LiveCloud
    from cdbp_nova.model.clock import clock
    from cdbp_nova.planner import in_force
    from cdbp_nova.planner.calendar import host_calendar
    from cdbp_nova.report.hours import measures
    from cdbp_nova.report.page import Live

    if args.owned:
        raise InputError("--owned needs files; `cdbp export` writes those of a cloud")
    conf, now = configuration.load(args.config_file), clock()
    with published.open_store(args.config_file) as store:
        generation, publication = published.latest(store)
        calendar = host_calendar(publication, store.claims.read().claims, now)
    cloud = LiveCloud(conf, publication, now)
    troubles, notes = list(attention.troubles(publication, cloud)), cloud.notes
    if now - generation.checked_at > conf.metrics.max_plan_age:
        checked = format_time(int(generation.checked_at), True)
        troubles.insert(0, f"No planner has checked this plan since {checked}; run `cdbp check`.")
    if excess := in_force.hosts_to_save(publication):
        notes.append(f"Blazar's own allocations use {counted(excess, 'host')} more than this plan")
    result = publication.result
    problem = replace(
        result.problem, objective=Objective(args.objective or result.problem.objective)
    )
    origin = (
        f"plan {generation.number}, published {format_time(int(generation.published_at), True)}"
    )
    given = inputs.Inputs(problem, InputSummary(), warnings=tuple(notes))
    hours = list(measures(cloud.weeks, cloud.names, cloud.project))
    return given, result, origin, Live(calendar, troubles, hours, cloud.names)

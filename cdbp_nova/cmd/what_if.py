"""The what-if options of `cdbp plan` and `cdbp report`."""

import argparse
import contextlib
import dataclasses
from fractions import Fraction

from cdbp_nova.cmd.inputs import Inputs
from cdbp_nova.cmd.output import warn
from cdbp_nova.model import InputError, Objective, Problem
from cdbp_nova.model.advice import WhatIf
from cdbp_nova.model.summary import TimeScale
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.durations import parse_duration
from cdbp_nova.sources.files.numbers import Numbers
from cdbp_nova.sources.files.units import SECONDS
from cdbp_nova.sources.files.vocabulary import HOST_FIELDS, Vocabulary
from cdbp_nova.sources.protocols import names_maintenance

_MOST_OVERCOMMIT = 1000


def add_what_if_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what if").add_argument
    add("--owned", metavar="HOSTS", help="these hosts are already there; buy only the rest")
    add("--owned-sheet", metavar="NAME", help="the sheet that holds them")
    add(
        "--growth", type=percentage, default=0, metavar="N%", help="more VMs, and peaks, by so much"
    )
    add(
        "--overcommit",
        type=_ratio,
        action="append",
        default=[],
        metavar="RESOURCE=RATIO",
        help="an allocation ratio, such as vcpus=4; may repeat",
    )
    add("--cleaning-time", default="0", metavar="TIME", help="keep room after each VM, as in 5min")
    add("--overrun", default="0", metavar="TIME|N%", help="each VM may end so much too late")
    add(
        "--survive-host-failure",
        action="store_true",
        help="add spares, so that the VMs of any one host can restart on one of them",
    )


def read_what_if(args: argparse.Namespace, given: Inputs) -> WhatIf:
    if given.problem.vm_count * (1 + args.growth) > limits.MAX_VMS:
        raise limits.too_many(limits.MAX_VMS, "VMs", "--growth")
    for name, _ in args.overcommit:
        if not any(name in host_type.resources for host_type in given.problem.pool.types):
            raise InputError(f"no host has any {name}", "--overcommit")
    by_share = args.overrun.endswith("%")
    try:
        overrun_share = percentage(args.overrun) if by_share else 0
    except argparse.ArgumentTypeError as error:
        raise InputError(str(error), "--overrun") from None
    what_if = WhatIf(
        owned=given.owned,
        growth=args.growth,
        overcommit=dict(args.overcommit),
        cleaning_time=_time(args.cleaning_time, "--cleaning-time", args, given),
        overrun_time=0 if by_share else _time(args.overrun, "--overrun", args, given),
        overrun_share=overrun_share,
        survive_host_failure=args.survive_host_failure,
    )
    windows = _maintenance(args, given.problem, assumes=what_if != WhatIf())
    warn(f"{key} is left out: maintenance is not demand" for key in sorted(windows))
    return dataclasses.replace(what_if, maintenance=windows)


def _maintenance(args: argparse.Namespace, problem: Problem, *, assumes: bool) -> frozenset[str]:
    """The windows to leave out of a question about buying. A plan to be followed keeps them."""
    whole = frozenset(request.id for request in problem.requests if request.whole_host)
    if args.requests or not whole:
        buys = assumes or problem.objective is Objective.COST
        return frozenset(filter(names_maintenance, whole if buys else ()))
    from cdbp_nova.cmd import published
    from cdbp_nova.planner.notes import PlanNotes

    with published.open_store(args.config_file) as store:
        _, publication = published.latest(store)
    buys = assumes or problem.objective is not publication.result.problem.objective
    return whole.intersection(PlanNotes.of(publication).maintenance if buys else ())


def _time(text: str, option: str, args: argparse.Namespace, given: Inputs) -> float:
    """As in a duration column: a plain number is in the unit of the file's plain numbers."""
    scale = given.summary.time_scale
    try:
        seconds = parse_duration(text, Numbers(), args.time_unit)
        if seconds is None:
            seconds = Numbers().parse(text) * SECONDS[args.time_unit or "s"]
            if seconds and (scale.dated or scale is TimeScale.WEEK) and not args.time_unit:
                raise ValueError("has no unit; write it as 90s, 5min or 2h")
        elif scale is TimeScale.NUMBERS and not args.time_unit:
            warn([f"{option} takes the file's times as seconds; --time-unit gives another unit"])
        if seconds < 0:
            raise ValueError("must not be negative")
    except ValueError as error:
        raise InputError(f"{text!r} {error}", option) from None
    return seconds if isinstance(seconds, int) else float(seconds)


def percentage(text: str) -> float:
    with contextlib.suppress(ValueError):
        if text.endswith("%") and (percent := Numbers().parse(text[:-1].strip())) >= 0:
            return float(Fraction(percent, 100))
    raise argparse.ArgumentTypeError(f"{text!r} is not a percentage such as 20%")


def _ratio(text: str) -> tuple[str, float]:
    heading, _, number = text.partition("=")
    column = Vocabulary(HOST_FIELDS, {}).meaning(0, heading)
    with contextlib.suppress(ValueError):
        if column and column.resource_class and 0 < float(number) <= _MOST_OVERCOMMIT:
            return column.resource_class, float(number)
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a resource and a ratio above 0 and up to {_MOST_OVERCOMMIT}, "
        "such as vcpus=4 or memory=1.5"
    )

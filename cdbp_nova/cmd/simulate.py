"""`cdbp simulate`: replay a history of bookings under each policy, and tell what to buy."""

import argparse
import os
import sys
import time
from collections.abc import Iterator, Sequence

from cdbp_nova.cmd import inputs, output
from cdbp_nova.cmd.arguments import duration, duration_or_zero
from cdbp_nova.cmd.solving import seconds
from cdbp_nova.cmd.what_if import percentage
from cdbp_nova.model import InputError
from cdbp_nova.model.history import Booking
from cdbp_nova.report.simulation import FORMATS, Simulation, render
from cdbp_nova.report.simulation_purchase import Shopping
from cdbp_nova.report.text import counted
from cdbp_nova.reservations.entry import DEFAULT_NOTICE
from cdbp_nova.reservations.rooms import next_minute
from cdbp_nova.simulation import comparison, policies
from cdbp_nova.simulation.hardware import Offer
from cdbp_nova.simulation.purchase import cheapest
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.faults import CombinedError
from cdbp_nova.sources.files.read import Reader
from cdbp_nova.sources.fleet import fleet_warnings, read_catalogue, read_fleet
from cdbp_nova.sources.history import MAX_BOOKINGS, read_history

_SHARE = 0.95
_LONGEST_WINDOW = 366 * 86400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("history", metavar="HISTORY", help="a table of bookings; - for standard input")
    add("--hosts", required=True, metavar="FILE", help="a table of the fleet's hosts")
    add(
        "--reclaim-after",
        type=duration,
        metavar="DURATION",
        help="also take back a lease that is unused for this long, such as 2h",
    )
    add(
        "--notice",
        type=duration_or_zero,
        default=DEFAULT_NOTICE,
        metavar="DURATION",
        help="no start is moved at shorter notice (default: 1h)",
    )
    add(
        "--window",
        type=duration_or_zero,
        metavar="DURATION",
        help="assume that tenants accept a start this much later, or as late as the history says "
        "if that is less",
    )
    add(
        "--flexible",
        type=_share,
        default=1.0,
        metavar="SHARE",
        help="assume that only this share of the projects gives a window, such as 0.5 or 50%%",
    )
    add("--seed", type=int, default=0, help="for the choice of those projects (default: 0)")
    add("--no-sizing", action="store_true", help="do not seek the hosts that each policy needs")
    add("--format", choices=FORMATS, default="table")
    add("--output", "-o", default=output.STANDARD_OUTPUT, metavar="FILE", help="write there")
    add = parser.add_argument_group("what to buy").add_argument
    add("--catalogue", "--catalog", metavar="FILE", help="a table of hosts for sale, with costs")
    add("--catalogue-sheet", "--catalog-sheet", metavar="NAME", help="the sheet that holds them")
    add(
        "--serve",
        type=_share,
        metavar="SHARE",
        help=f"of the used bookings, that which a purchase must serve (default: {_SHARE:.0%}%)",
    )
    add("--growth", type=percentage, default=0, metavar="N%", help="more bookings by so much")
    add(
        "--time-limit",
        type=seconds,
        default=60,
        metavar="SECONDS",
        help="for bettering and proving the first purchase that is found (default: %(default)s)",
    )
    inputs.add_reading_arguments(parser, "bookings")


def run(args: argparse.Namespace) -> int:
    _check(args)
    reader = Reader(inputs.read_options(args))
    fleet = read_fleet(reader, args.hosts, args.hosts_sheet)
    pool, files = fleet.pool, [fleet]
    history = read_history(reader, args.history, args.sheet, pool)
    offers: list[Offer] = []
    if args.catalogue:
        offers, shop = read_catalogue(
            reader, args.catalogue, args.catalogue_sheet, pool, history.bookings
        )
        files.append(shop)
    if errors := reader.unmatched_columns():
        raise CombinedError(errors)
    if len(history.bookings) * (1 + args.growth) > MAX_BOOKINGS:
        raise limits.too_many(MAX_BOOKINGS, "bookings", "--growth")
    output.warn(warning for each in files for warning in each.warnings)
    output.warn((*history.warnings, *fleet_warnings(pool, history.bookings)))
    window = None if args.window is None else args.window // 60 * 60
    bookings = policies.with_windows(history.bookings, window, args.flexible, args.seed)
    bookings = policies.with_growth(bookings, args.growth)
    compared = policies.side_by_side(next_minute(args.notice), args.reclaim_after)
    progress, sizes, shopping = _Progress(), not (args.no_sizing or offers), None
    services = comparison.compare(bookings, pool, compared, progress.show, sizes=sizes)
    if offers:
        share = _SHARE if args.serve is None else args.serve
        found = cheapest(
            bookings, pool, services[-1], offers, share, args.time_limit, progress.show
        )
        shopping = Shopping(found, services[-1], files[-1].summary.currency)
    progress.clear()
    simulation = Simulation(
        os.path.basename(args.history),
        bookings,
        len(pool.hosts),
        services,
        sizes,
        list(_assumptions(args, bookings)),
        (*history.unread_columns, *(h for each in files for h in each.summary.unread_columns)),
        args.growth,
        shopping,
    )
    output.write_output(args.output, render(simulation, args.format))
    if shopping and (args.format != "table" or args.output != output.STANDARD_OUTPUT):
        output.warn([f"{shopping.title}. {shopping.verdict}"] * (not shopping.purchase.is_enough))
    return int(shopping is not None and not shopping.purchase.is_enough)


def _check(args: argparse.Namespace) -> None:
    paths = [args.history, args.hosts, args.catalogue]
    output.check_writable(args.output, paths)
    if paths.count("-") > 1:
        raise InputError("only one file can come from standard input")
    if (args.window or 0) > _LONGEST_WINDOW:
        raise InputError("--window may be at most 366 days")
    if args.serve is not None and not args.catalogue:
        raise InputError("--serve needs --catalogue, a table of the hosts for sale")


def _assumptions(args: argparse.Namespace, bookings: Sequence[Booking]) -> Iterator[str]:
    waits = [b.latest_start - b.start for b in bookings if b.latest_start is not None]
    if not any(waits):
        yield "No booking has a window, so the queue adds little. --window 72h assumes one."
    else:
        source = "the history gives" if args.window is None else "--window assumes"
        yield (
            f"{len(waits) / len(bookings):.0%} of the bookings accept a later start, by up to "
            f"{max(waits) / 3600:g} hours, as {source}. Unless tenants gave these windows "
            "themselves, they are an assumption."
        )
    yield f"A start is moved with a notice of {counted(next_minute(args.notice) / 60, 'minute')}."
    if args.reclaim_after:
        yield (
            f"A booking that is never used is taken back after {args.reclaim_after / 3600:g} h. "
            "One that is used has a VM from its start on."
        )
    if args.growth:
        yield f"Demand grows by {args.growth * 100:g}%, as copies of bookings at the same dates."
    if args.catalogue and not any(each.refused for each in bookings):
        yield "No booking is marked as refused. A history without refusals understates the demand."
    if args.catalogue and any(each.whole_host and not each.resources for each in bookings):
        yield (
            "A booking of whole hosts that names no size takes any model, but only one with "
            "devices if all of today's hosts have some."
        )
    yield "A tenant who is refused does not try again, and a later start changes nothing else."


class _Progress:
    """On standard error: one line that changes on a terminal, and a line now and then elsewhere."""

    def __init__(self) -> None:
        self._is_terminal, self._began = sys.stderr.isatty(), time.monotonic()
        self._pause = 0.5 if self._is_terminal else 5
        self._next = self._began + self._pause

    def show(self, what: str, share: float) -> None:
        if (now := time.monotonic()) >= self._next:
            self._next, line = now + self._pause, f"{now - self._began:.0f} s: {what}, {share:.0%}"
            text = f"\r\033[K{line}" if self._is_terminal else f"cdbp: {line}\n"
            print(text, end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        print("\r\033[K" * self._is_terminal, end="", file=sys.stderr, flush=True)


def _share(text: str) -> float:
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = -1
    if not 0 <= share <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to 1, or a percentage")
    return share

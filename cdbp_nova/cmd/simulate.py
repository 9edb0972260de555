"""`cdbp simulate`: replay a history of bookings under each policy."""

import argparse
import os
import sys
import time
from collections.abc import Iterator, Sequence

from cdbp_nova.cmd import inputs, output
from cdbp_nova.cmd.arguments import duration, duration_or_zero
from cdbp_nova.model import InputError, Pool
from cdbp_nova.model.history import Booking
from cdbp_nova.model.text import listed
from cdbp_nova.report.simulation import FORMATS, Simulation, render
from cdbp_nova.report.text import counted
from cdbp_nova.reservations.entry import DEFAULT_NOTICE
from cdbp_nova.reservations.rooms import next_minute
from cdbp_nova.simulation import comparison, policies
from cdbp_nova.sources.files.faults import CombinedError
from cdbp_nova.sources.files.read import Reader
from cdbp_nova.sources.history import read_history

_MOST_HOSTS = 10_000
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
    inputs.add_reading_arguments(parser, "bookings")


def run(args: argparse.Namespace) -> int:
    output.check_writable(args.output, (args.history, args.hosts))
    if args.history == args.hosts == "-":
        raise InputError("only one file can come from standard input")
    if (args.window or 0) > _LONGEST_WINDOW:
        raise InputError("--window may be at most 366 days")
    reader = Reader(inputs.read_options(args))
    inventory = reader.inventory(args.hosts, args.hosts_sheet)
    pool = _fleet(inventory.pool, args.hosts)
    history = read_history(reader, args.history, args.sheet, pool)
    if errors := reader.unmatched_columns():
        raise CombinedError(errors)
    output.warn((*inventory.warnings, *history.warnings, *_too_large(history.bookings, pool)))
    window = None if args.window is None else args.window // 60 * 60
    bookings = policies.with_windows(history.bookings, window, args.flexible, args.seed)
    compared = policies.side_by_side(next_minute(args.notice), args.reclaim_after)
    progress = _Progress()
    services = comparison.compare(bookings, pool, compared, progress.show, sizes=not args.no_sizing)
    progress.clear()
    simulation = Simulation(
        os.path.basename(args.history),
        bookings,
        len(pool.hosts),
        services,
        not args.no_sizing,
        list(_assumptions(args, bookings)),
        (*history.unread_columns, *inventory.summary.unread_columns),
    )
    output.write_output(args.output, render(simulation, args.format))
    return 0


def _fleet(pool: Pool, source: str) -> Pool:
    """Each working host by its name."""
    if endless := [stock.type.name for stock in pool.stock if stock.count is None]:
        raise InputError(
            f"a simulation needs a fixed fleet; give a count for {listed(endless)}", source
        )
    if len(pool.hosts) + sum(stock.count or 0 for stock in pool.stock) > _MOST_HOSTS:
        raise InputError(f"more than {_MOST_HOSTS:,} hosts, which is the limit", source)
    stocked = (s.host(n + 1) for s in pool.stock for n in range(s.count or 0))
    hosts = {host.name: pool[host.name] for host in (*pool.hosts, *stocked)}
    if not (working := tuple(host for host in hosts.values() if host.enabled)):
        raise InputError("there is no host that is enabled", source)
    return Pool(working)


def _too_large(bookings: Sequence[Booking], pool: Pool) -> Iterator[str]:
    sizes = {id(each.resources): each.resources for each in bookings}
    held = {key for key, size in sizes.items() if any(t.holds(size) for t in pool.variants)}
    if ids := [b.id for b in bookings if not (b.whole_host or id(b.resources) in held)]:
        yield f"no host can hold the VMs of {counted(len(ids), 'booking')}: {listed(ids, 4)}"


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

"""The limits of a solve on the command line: time, seed and Ctrl-C, with a line of progress."""

import argparse
import contextlib
import math
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator

from cdbp_nova.report.text import counted, figure
from cdbp_nova.solvers import Limits, Progress

_REDRAW_SECONDS = 0.2


def add_limit_arguments(parser: argparse.ArgumentParser, default: str = "%(default)s") -> None:
    parser.add_argument(
        "--time-limit",
        type=seconds,
        default=Limits().time_limit,
        metavar="SECONDS",
        help=f"when to settle for the best plan so far (default: {default})",
    )
    parser.set_defaults(began=time.monotonic())
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the random choices")
    parser.add_argument(
        "--threads", type=_threads, metavar="N", help="to search on (default: one for each core)"
    )


def add_algorithm_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--algorithm",
        default="dcbb",
        metavar="NAME",
        help="dcbb (the default), ff, ff+, ddff, ddff+, bb, oemacs+ or dcbb-paper",
    )


@contextlib.contextmanager
def interruptible(args: argparse.Namespace) -> Iterator[Limits]:
    """Limits under which the first Ctrl-C ends the search and the second ends the command."""
    stop = threading.Event()

    def on_interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop.set()

    # Reading counts, and writing takes about half as long. Whole seconds let small runs repeat.
    spent = math.floor(1.5 * (time.monotonic() - args.began))
    time_limit = max(args.time_limit - spent, args.time_limit / 4)
    before = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield Limits(time_limit=time_limit, seed=args.seed, stop=stop, threads=args.threads)
    finally:
        signal.signal(signal.SIGINT, before)


class ProgressLine:
    """One line on standard error that keeps counting while a solver is silent. Terminals only."""

    def __init__(self) -> None:
        self._text = "looking for a first plan"
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)

    def __enter__(self) -> "ProgressLine":
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()

    def say(self, text: str) -> None:
        self._text = text

    def show(self, progress: Progress) -> None:
        parts = [counted(progress.hosts_used, "host")]
        if progress.value != progress.hosts_used:
            parts.append(f"value {figure(progress.value)}")
        parts.append(f"lower bound {figure(progress.lower_bound)}")
        if progress.unplaced:
            parts.append(f"{counted(progress.unplaced, 'VM')} left out")
        self.say(", ".join(parts) + "; Ctrl-C takes this plan")

    def _draw(self) -> None:
        began = time.monotonic()
        while not self._done.is_set():
            line = f"{time.monotonic() - began:.0f} s: {self._text}"
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\033[K{line[:width]}", end="", file=sys.stderr, flush=True)
            self._done.wait(_REDRAW_SECONDS)
        print("\r\033[K", end="", file=sys.stderr, flush=True)


def _threads(text: str) -> int:
    if text.isdecimal() and int(text) > 0:
        return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of threads")


def seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds")

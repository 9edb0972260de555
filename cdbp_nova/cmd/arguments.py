"""Kinds of argument that several commands take."""

import argparse

from cdbp_nova.sources.files.durations import parse_duration
from cdbp_nova.sources.files.numbers import Numbers


def duration(text: str) -> float:
    if not (seconds := duration_or_zero(text)):
        raise argparse.ArgumentTypeError(f"{text!r} must be more than zero")
    return seconds


def duration_or_zero(text: str) -> float:
    """Seconds, from ``90m``, ``4h`` or ``1:30``. A plain number is minutes, as in Blazar."""
    try:
        seconds = parse_duration(text, Numbers(), "h")
        seconds = Numbers().parse(text) * 60 if seconds is None else seconds
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} {error}") from None
    if seconds < 0:
        raise argparse.ArgumentTypeError(f"{text!r} must not be negative")
    return float(seconds)

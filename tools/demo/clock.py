"""A clock that the demo moves and the planner's process follows, so that days pass in minutes."""

import datetime
from pathlib import Path

from oslo_utils import timeutils


def set_time(path: Path, seconds: float) -> None:
    draft = path.with_suffix(".new")
    draft.write_text(repr(seconds))
    draft.replace(path)


def follow(path: Path) -> None:
    """Make oslo's clock, the only one that the planner reads, tell the time in the file."""

    def utcnow(with_timezone: bool = False) -> datetime.datetime:
        moment = datetime.datetime.fromtimestamp(float(path.read_text()), datetime.UTC)
        return moment if with_timezone else moment.replace(tzinfo=None)

    timeutils.utcnow = utcnow
    # With an override in place, timeutils' other functions ask utcnow() too.
    timeutils.set_time_override(utcnow())

"""blazar-manager, looking for due events every second instead of every ten.

If the lab's folder has a file ``clock`` when it starts, its time is the Unix time in that file.
"""

import datetime
from pathlib import Path

from blazar.cmd import manager
from blazar.manager import service
from oslo_utils import timeutils

CLOCK = Path("clock").absolute()


def _now(with_timezone: bool = False) -> datetime.datetime:
    moment = datetime.datetime.fromtimestamp(int(CLOCK.read_text()), datetime.UTC)
    return moment if with_timezone else moment.replace(tzinfo=None)


if __name__ == "__main__":
    service.EVENT_INTERVAL = 1
    if CLOCK.exists():
        service.EVENT_INTERVAL = 0.3
        _now.override_time = None  # type: ignore[attr-defined]
        timeutils.utcnow = _now
        timeutils.utcnow_ts = lambda microsecond=False: int(CLOCK.read_text())
    manager.main()

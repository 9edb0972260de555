"""Blazar's counts of leases, for the metrics. Neither a cycle nor a scrape waits for them."""

import concurrent.futures
import math
from collections.abc import Mapping

from oslo_config import cfg
from oslo_log import log

from cdbp_nova.common import threads
from cdbp_nova.common.throttle import Throttle
from cdbp_nova.model import CDBPError
from cdbp_nova.model.clock import clock
from cdbp_nova.model.text import printable
from cdbp_nova.sources.cloud.client import Cloud
from cdbp_nova.sources.cloud.usage import read_usage

LOG = log.getLogger(__name__)

_PERIOD = 86_400
_INTERVAL = 60
_INTERVAL_WITHOUT_LEDGER = 600
"""After a 404 the client logs in anew."""
_MAX_AGE = 300


class LeaseCounts:
    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self._cloud = Cloud(conf)
        self._throttle = Throttle(LOG, 600)
        self._asking: concurrent.futures.Future[None] | None = None
        self._due = -math.inf
        self._last: tuple[float, Mapping[str, int]] = (-math.inf, {})

    def refresh(self) -> None:
        """Ask in the background, if it is time and no question is still open."""
        if clock() >= self._due and (self._asking is None or self._asking.done()):
            self._asking = threads.start(self._ask, "lease-counts")

    def current(self) -> Mapping[str, int]:
        """Empty while they are not known: an outage is neither zero nor the last answer."""
        asked_at, counts = self._last
        return counts if clock() - asked_at <= _MAX_AGE else {}

    def _ask(self) -> None:
        now, counts = clock(), dict[str, int]()
        self._due = now + _INTERVAL
        try:
            if usage := read_usage(self._cloud, now - _PERIOD, now):
                counts.update(usage.leases)
            else:
                self._due = now + _INTERVAL_WITHOUT_LEDGER
            self._throttle.forget("error")
        except CDBPError as error:
            self._throttle.warn("error", "No counts of leases for now: %s", printable(str(error)))
        self._last = now, counts

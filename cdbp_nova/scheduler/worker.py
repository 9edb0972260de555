"""What one scheduler process keeps between requests."""

import functools
import os
import random
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterable

from oslo_config import cfg
from oslo_log import log as logging

from cdbp_nova.model import CDBPError, UnavailableError
from cdbp_nova.scheduler import instances
from cdbp_nova.scheduler.gate import Gate
from cdbp_nova.scheduler.mirror import Mirror, T
from cdbp_nova.scheduler.settlement import Settlement, settle
from cdbp_nova.scheduler.throttle import Throttle
from cdbp_nova.store import Store
from cdbp_nova.store.records import clock
from cdbp_nova.store.rooms import Rooms

LOG = logging.getLogger(__name__)

_CLOCK_SKEW = 60
_SPOT_CHECKS = 100
_BATCH = 200
"""VMs whose claims are corrected in one transaction, for which boots wait."""


class Worker:
    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self.conf = conf
        self.timeout: float = conf.cdbp.store_timeout
        self.store = Store.from_conf(conf)
        if self.store.database.is_sqlite and _threads_are_green():
            # SQLite waits for its lock in C, where no other green thread can run.
            self.store = Store.from_conf(conf, self.timeout)
        self.gate = Gate(self.timeout)
        self.mirror = Mirror(self.store)
        self.throttle = Throttle(LOG)
        self.recovered_by = 0.0
        """The monotonic time by which all workers will have saved their claims after an outage."""

    def sweep(self, interval: float = 0) -> None:
        """Bring the claims in line with Nova, unless a worker began to within the interval."""
        link = Link(self)
        link.refresh()
        if self.mirror.has_unsaved:
            link.commit(lambda _: Settlement())
        begin = functools.partial(self.store.claims.begin_sweep, time.time(), interval)
        swept_until = self.gate.call(begin, self.timeout) if link.online else None
        if swept_until is None:
            return
        now = clock()
        with self.mirror.rooms() as rooms:
            claims = list(rooms)
        # The spot checks find what a purge of Nova's tables would hide from the other two.
        spot_checks = random.sample(claims, min(len(claims), _SPOT_CHECKS))
        unsure = [claim for claim in claims if not claim.confirmed or claim.end <= now]
        whole = self._settle_in_turn({claim.instance_uuid for claim in (*unsure, *spot_checks)})
        since = max(0, min(swept_until, now) - _CLOCK_SKEW) if swept_until else None
        for cell in instances.cells():
            try:
                for page in instances.changed_in(cell, since):
                    whole &= self._settle_in_turn(page)
            except Exception as error:
                whole = False
                self.throttle.warn("cell", "cell %s could not be swept: %r", cell.name, error)
        if whole:
            self.gate.call(functools.partial(self.store.claims.end_sweep, now), self.timeout)

    def _settle_in_turn(self, uuids: Iterable[str]) -> bool:
        whole = True
        for batch in _batches(uuids):
            whole &= Link(self).settle(batch)
            if len(batch) == _BATCH:
                # Renew our turn, so that no other worker joins in a long sweep.
                self.gate.call(lambda: self.store.claims.begin_sweep(time.time(), 0), self.timeout)
        return whole


class Link:
    """The store for one request. Once it has failed, the request goes on from the last plan."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self.online = True
        self.renew()

    def renew(self) -> None:
        """Allow one more ``store_timeout`` of waiting, over all the calls to come."""
        self._patience = self._worker.timeout

    def refresh(self) -> None:
        self._try(self._worker.mirror.refresh)

    def commit(self, decide: Callable[[Rooms], T]) -> T:
        mirror = self._worker.mirror
        return self._try(lambda: mirror.commit(decide)) or mirror.commit_later(decide)

    def settle(self, uuids: Iterable[str]) -> bool:
        """Ask Nova about these VMs and correct their claims. True if that was done for all."""
        whole = True
        for batch in _batches(uuids):
            whole &= self._settle(batch)
        return whole and self.online

    def _settle(self, uuids: list[str]) -> bool:
        worker = self._worker
        with worker.mirror.rooms() as rooms:
            before = {uuid: rooms.of_instance(uuid) for uuid in uuids}
        try:
            seen = instances.look_up(before, worker.timeout, worker.conf.cdbp.allow_duration_hint)
        except Exception as error:
            worker.throttle.warn("nova", "claims could not be checked against Nova: %r", error)
            return False
        correct = functools.partial(settle, seen, before, now=clock())
        with worker.mirror.rooms() as rooms:
            needed = bool(correct(rooms).edit)
        if needed:
            self.commit(correct)
        return len(seen) == len(before)

    def _try(self, call: Callable[[], T | None]) -> T | None:
        if not self.online:
            return None
        worker, start = self._worker, time.monotonic()
        try:
            return worker.gate.call(call, self._patience)
        except UnavailableError as error:
            self.online = False
            plan = "all hosts pass"
            if worker.mirror.has_plan:
                plan = "working from the last plan"
                worker.recovered_by = time.monotonic() + worker.conf.cdbp.sweep_interval
            worker.throttle.warn("store", "%s; %s", error, plan)
            return None
        finally:
            self._patience -= time.monotonic() - start


class WorkerPerProcess:
    """Nova builds filters and then forks, so connections and threads wait for a first request."""

    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self._conf = conf
        self._lock = threading.Lock()
        self._workers: dict[int, Worker] = {}

    def get(self) -> Worker:
        with self._lock:
            if os.getpid() not in self._workers:
                worker = self._workers[os.getpid()] = Worker(self._conf)
                arguments = (weakref.ref(worker), self._conf.cdbp.sweep_interval)
                threading.Thread(None, _keep_sweeping, "cdbp-sweep", arguments, daemon=True).start()
            return self._workers[os.getpid()]


def _keep_sweeping(reference: "weakref.ref[Worker]", interval: float) -> None:
    """Ends when Nova has dropped the filter."""
    while True:
        time.sleep(interval)
        if (worker := reference()) is None:
            return
        try:
            worker.sweep(interval)
        except CDBPError as error:
            worker.throttle.warn("store", "%s", error)
        except Exception:
            worker.throttle.warn("sweep", "the sweep of claims failed", exc_info=True)
        del worker


def _batches(uuids: Iterable[str]) -> list[list[str]]:
    listed = list(uuids)
    return [listed[first : first + _BATCH] for first in range(0, len(listed), _BATCH)]


def _threads_are_green() -> bool:
    patcher = sys.modules.get("eventlet.patcher")
    return bool(patcher and patcher.is_monkey_patched("thread"))

"""What one scheduler process keeps between requests."""

import concurrent.futures
import contextlib
import functools
import os
import random
import threading
import time
import weakref
from collections.abc import Callable, Iterable
from typing import Any

from nova.scheduler.manager import SchedulerManager
from oslo_config import cfg

from cdbp_nova.common import threads
from cdbp_nova.model import UnavailableError
from cdbp_nova.model.clock import clock
from cdbp_nova.scheduler import instances
from cdbp_nova.scheduler.reconciliation import Correction
from cdbp_nova.scheduler.session import BATCH, StoreClient, StoreSession, batches
from cdbp_nova.scheduler.topologies import Recorder

_CLOCK_SKEW = 60
_SPOT_CHECKS = 100


class Worker(StoreClient):
    """Keeps the plan loaded and the claims true, between requests."""

    def __init__(self, conf: cfg.ConfigOpts) -> None:
        super().__init__(conf)
        self._cell_sweeps: dict[str, concurrent.futures.Future[None]] = {}
        self._swept_until: dict[str, float] = {}
        self._recorder = Recorder(self)

    def load_plan(self) -> None:
        """Follow the store, so that no request has to load a plan."""
        # A request will find that the store is down, and say so.
        with contextlib.suppress(UnavailableError):
            self.calls.call(self.cache.refresh, self.timeout)
        with contextlib.suppress(UnavailableError):
            self.cache.load_ahead(clock())
            with self.cache.vacancies() as vacancies:
                promises = vacancies.promises
            promises.prepare()

    def record_topologies(self, interval: float = 0) -> None:
        """Unless a worker began to within the interval."""
        self._recorder.record(self.novas_cells() or (), interval)

    def sweep(self, interval: float = 0) -> None:
        """Bring the claims in line with Nova, unless a worker began to within the interval."""
        session = StoreSession(self)
        session.refresh()
        if self.cache.has_unsaved:
            session.commit(lambda _: Correction())
        begin = functools.partial(self.store.claims.begin_sweep, time.time(), interval)
        swept_until = self.calls.call(begin, self.timeout) if session.online else None
        if swept_until is None:
            return
        now = clock()
        with self.cache.vacancies() as vacancies:
            claims = list(vacancies)
        # The spot checks find what a purge of Nova's tables would hide from the other two.
        spot_checks = random.sample(claims, min(len(claims), _SPOT_CHECKS))
        unsure = [claim for claim in claims if not claim.confirmed or claim.end <= now]
        whole = self._reconcile_in_turn({claim.instance_uuid for claim in (*unsure, *spot_checks)})
        until = self._sweep_cells(min(swept_until, now), now)
        if whole and until:
            self.calls.call(functools.partial(self.store.claims.end_sweep, until), self.timeout)

    def _sweep_cells(self, swept_until: float, now: float) -> float:
        """The time up to which all are swept. A slow cell goes on alone, on its own thread."""
        if (cells := self.novas_cells()) is None:
            return 0
        for cell in cells:
            if cell.uuid not in self._cell_sweeps or self._cell_sweeps[cell.uuid].done():
                since = min(now, max(swept_until, self._swept_until.get(cell.uuid, 0)))
                work = functools.partial(self._sweep_cell, cell, since, now)
                self._cell_sweeps[cell.uuid] = threads.start(work, "cdbp-cell-sweep")
        concurrent.futures.wait(self._cell_sweeps.values(), self.timeout)
        for cell in (cell for cell in cells if not self._cell_sweeps[cell.uuid].done()):
            self.throttle.warn("cell", "the sweep of cell %s has not ended yet", cell.name)
        return min((max(swept_until, self._swept_until.get(c.uuid, 0)) for c in cells), default=now)

    def _sweep_cell(self, cell: Any, since: float, now: float) -> None:
        try:
            pages = instances.changed_in(cell, max(0, since - _CLOCK_SKEW) if since else None)
            if all([self._reconcile_in_turn(page) for page in pages]):  # noqa: C419 - every page
                self._swept_until[cell.uuid] = now
        except Exception as error:
            self.throttle.warn("cell", "cell %s could not be swept: %r", cell.name, error)

    def _reconcile_in_turn(self, uuids: Iterable[str]) -> bool:
        whole = True
        for batch in batches(uuids):
            whole &= StoreSession(self).reconcile(batch)
            if len(batch) == BATCH:
                # Renew our turn, so that no other worker joins in a long sweep.
                self.calls.call(lambda: self.store.claims.begin_sweep(time.time(), 0), self.timeout)
        return whole


class WorkerPerProcess:
    """Nova builds filters and then forks, so connections and threads wait for the worker."""

    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self._conf = conf
        self._lock = threading.Lock()
        self._workers: dict[int, Worker] = {}
        _start_with_the_service()

    def get(self) -> Worker:
        with self._lock:
            if os.getpid() not in self._workers:
                worker = self._workers[os.getpid()] = Worker(self._conf)
                options, reference = self._conf.cdbp, weakref.ref(worker)
                sweep = functools.partial(Worker.sweep, interval=options.sweep_interval)
                _repeat(sweep, reference, options.sweep_interval, "sweep")
                record = functools.partial(
                    Worker.record_topologies, interval=options.sweep_interval
                )
                _repeat(record, reference, options.sweep_interval, "topology")
                if options.plan_poll_interval:
                    _repeat(Worker.load_plan, reference, options.plan_poll_interval, "plan")
            return self._workers[os.getpid()]


@functools.cache
def _start_with_the_service() -> None:
    """Leases are booked before any VM boots, so the topologies cannot wait for a first request."""
    stock = SchedulerManager.post_start_hook

    @functools.wraps(stock)
    def post_start_hook(manager: Any) -> None:
        stock(manager)
        plugins = (*manager.host_manager.enabled_filters, *manager.host_manager.weighers)
        workers = (getattr(plugin, "worker", None) for plugin in plugins)
        # A request will meet the same fault, and say so.
        with contextlib.suppress(Exception):
            next(each for each in workers if isinstance(each, WorkerPerProcess)).get()

    SchedulerManager.post_start_hook = post_start_hook


def _repeat(
    task: Callable[[Worker], None], reference: "weakref.ref[Worker]", interval: float, name: str
) -> None:
    def run() -> None:
        while True:
            time.sleep(interval)
            if (worker := reference()) is None:
                return  # Nova has dropped the filter.
            with worker.throttle.contain(f"the {name} task will try again"):
                task(worker)
            del worker

    threads.start(run, f"cdbp-{name}")

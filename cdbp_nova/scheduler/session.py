"""The store and Nova's cells as one request uses them, with a bound on its waiting."""

import functools
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

from oslo_config import cfg
from oslo_log import log as logging

from cdbp_nova.common.serial import SerialCalls
from cdbp_nova.model import UnavailableError
from cdbp_nova.model.clock import clock
from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.scheduler import instances
from cdbp_nova.scheduler.instances import Cells
from cdbp_nova.scheduler.log import SchedulerLog
from cdbp_nova.scheduler.plan_cache import PlanCache, T
from cdbp_nova.scheduler.reconciliation import reconcile
from cdbp_nova.store import Store

LOG = logging.getLogger(__name__)

BATCH = 200
"""VMs whose claims are corrected in one transaction, for which boots wait."""


class StoreClient:
    """What the sessions of one process share."""

    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self.conf = conf
        self.timeout: float = conf.cdbp.store_timeout
        self.store = Store.from_conf(conf)
        if self.store.database.is_sqlite and _threads_are_green():
            # SQLite waits for its lock in C, where no other green thread can run.
            self.store = Store.from_conf(conf, self.timeout)
        self.calls = SerialCalls(self.timeout)
        self.cells = Cells(self.timeout)
        self.cache = PlanCache(self.store)
        self.throttle = SchedulerLog(LOG)
        self.recovered_by = 0.0
        """The monotonic time by which all workers will have saved their claims after an outage."""

    def novas_cells(self) -> list[Any] | None:
        """``None`` while Nova's own database is down."""
        try:
            return instances.cells()
        except Exception as error:
            self.throttle.warn("cell", "Nova's cells could not be listed: %r", error)
            return None


class StoreSession:
    """The store for one request. Once it has failed, the request goes on from the last plan."""

    def __init__(self, client: StoreClient) -> None:
        self._client = client
        self.online = True
        self.soft_deleted: frozenset[str] = frozenset()
        self.renew()

    def renew(self) -> None:
        """Allow one more ``store_timeout`` of waiting, over all the calls to come."""
        self._patience = self._client.timeout

    def refresh(self) -> None:
        self._try(self._client.cache.refresh)

    def commit(self, decide: Callable[[Vacancies], T]) -> T:
        cache = self._client.cache
        return self._try(lambda: cache.commit(decide)) or cache.commit_later(decide)

    def reconcile(self, uuids: Iterable[str]) -> bool:
        """Ask Nova about these VMs and correct their claims. True if that was done for all."""
        whole = True
        for batch in batches(uuids):
            whole &= self._reconcile(batch)
        return whole and self.online

    def _reconcile(self, uuids: list[str]) -> bool:
        client = self._client
        with client.cache.vacancies() as vacancies:
            before = {uuid: vacancies.of_instance(uuid) for uuid in uuids}
        try:
            seen = client.cells.look_up(before, client.conf.cdbp.allow_duration_hint)
        except Exception as error:
            client.throttle.warn("nova", "claims could not be checked against Nova: %r", error)
            return False
        self.soft_deleted |= {uuid for uuid, state in seen.items() if state.soft_deleted}
        correct = functools.partial(reconcile, seen, before, now=clock())
        with client.cache.vacancies() as vacancies:
            needed = bool(correct(vacancies).edit)
        if needed:
            self.commit(correct)
        return len(seen) == len(before)

    def _try(self, call: Callable[[], T | None]) -> T | None:
        if not self.online:
            return None
        client, start = self._client, time.monotonic()
        try:
            return client.calls.call(call, self._patience)
        except UnavailableError as error:
            self.online = False
            plan = "all hosts pass"
            if client.cache.has_plan:
                plan = "working from the last plan"
                client.recovered_by = time.monotonic() + client.conf.cdbp.sweep_interval
            client.throttle.warn("store", "%s; %s", error, plan)
            return None
        finally:
            self._patience -= time.monotonic() - start


def batches(uuids: Iterable[str]) -> list[list[str]]:
    listed = list(uuids)
    return [listed[first : first + BATCH] for first in range(0, len(listed), BATCH)]


def _threads_are_green() -> bool:
    patcher = sys.modules.get("eventlet.patcher")
    return bool(patcher and patcher.is_monkey_patched("thread"))

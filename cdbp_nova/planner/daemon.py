"""The loop of one planner among several."""

import contextlib
import threading

from oslo_config import cfg
from oslo_log import log

from cdbp_nova.common import threads
from cdbp_nova.common.throttle import Throttle
from cdbp_nova.model import CDBPError, UnavailableError
from cdbp_nova.model.text import printable
from cdbp_nova.planner.cycle import Planner, StoppedError
from cdbp_nova.planner.election import Election
from cdbp_nova.planner.metrics import Metrics, MetricsServer
from cdbp_nova.planner.reading import SourceError
from cdbp_nova.solvers import Limits, warm_up
from cdbp_nova.store import DeposedError

LOG = log.getLogger(__name__)

_TIME_TO_STOP = 2
_REPEAT_AFTER = 600


class Daemon:
    """Stands for election, plans while it leads, and serves the metrics."""

    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self.conf = conf
        self.planner = Planner(conf)
        self.metrics = Metrics(self.planner, conf)
        self._election = Election(conf, self.planner.store, self.planner.name)
        self._server: MetricsServer | None = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="planner", daemon=True)
        self._throttle = Throttle(LOG, _REPEAT_AFTER)

    def start(self) -> None:
        self._thread.start()
        threading.Thread(
            target=warm_up, args=(Limits(600, stop=self._stopped),), daemon=True
        ).start()

    def stop(self) -> None:
        """Does not wait for a source that hangs. Its thread will publish nothing."""
        self._stopped.set()
        self.planner.stop()
        if self._thread.is_alive():
            self._thread.join(_TIME_TO_STOP)
        if self._server:
            self._server.close()
        # The lock's back end may hang too.
        with contextlib.suppress(CDBPError):
            resigning = threads.start(self._election.resign, "resign")
            threads.result_within(_TIME_TO_STOP, resigning, "the lock did not answer")

    def turn(self) -> None:
        """Plan if this planner leads. No failure ends the loop."""
        self._serve_metrics()
        leading, failure = False, None
        try:
            if leading := self._leads():
                if self._server and self.conf.planner.lease_source == "blazar":
                    self.metrics.lease_counts.refresh()
                self.planner.cycle()
            if self._throttle.forget("error") and leading:
                LOG.info("The plan is up to date again")
        except StoppedError:
            return
        except CDBPError as error:
            failure = error
        except Exception as error:
            self.metrics.cycle_errors += 1
            text = f"Unexpected {type(error).__name__} in the planner"
            self._throttle.log(log.ERROR, "error", text, exc_info=True)
        if failure:
            # Not in the handler, where oslo.log would append the error again, unescaped.
            self._report(failure)
        if leading and self.planner.term is None:
            self._election.resign()
        with contextlib.suppress(CDBPError):
            self.metrics.follow_store()

    def _report(self, error: CDBPError) -> None:
        if isinstance(error, DeposedError):
            LOG.warning("Another planner has taken the lead")
            self._election.make_way()
            return
        if isinstance(error, SourceError):
            self.metrics.source_errors[error.source] += 1
        else:
            self.metrics.cycle_errors += 1
        self._throttle.log(log.ERROR, "error", printable(f"The last plan stands: {error}"))

    def _run(self) -> None:
        while not self._stopped.is_set():
            self.turn()
            self._stopped.wait(self.conf.planner.poll_interval)
        self._election.resign()
        self.planner.store.close()

    def _leads(self) -> bool:
        try:
            locked = self._election.try_lock()
        except UnavailableError as error:
            self.metrics.cycle_errors += 1
            self._throttle.log(log.ERROR, "lock", printable(f"Cannot stand for election: {error}"))
            locked = False
        else:
            self._throttle.forget("lock")
        leads = locked or self.planner.term is not None or self._election.leader_is_silent()
        role = "leads" if leads else "stands by"
        self._throttle.log(log.INFO, "role", f"Planner {self.planner.name} {role}")
        return leads

    def _serve_metrics(self) -> None:
        options = self.conf.metrics
        if options.enabled and self._server is None:
            try:
                self._server = MetricsServer(self.metrics, options.host, options.port)
            except OSError as error:
                where = f"{options.host} port {options.port}"
                self._throttle.warn("port", f"No metrics on {where} for now: {error.strerror}")

"""The loop of one planner among several."""

import contextlib
import threading
import time
from collections.abc import Callable

from oslo_config import cfg
from oslo_log import log

from cdbp_nova.model import CDBPError, UnavailableError
from cdbp_nova.model.text import printable
from cdbp_nova.planner.cycle import Planner, StoppedError
from cdbp_nova.planner.election import Election
from cdbp_nova.planner.metrics import Metrics, Server
from cdbp_nova.planner.reading import SourceError
from cdbp_nova.solvers import Limits, warm_up
from cdbp_nova.store import DeposedError

LOG = log.getLogger(__name__)

_TIME_TO_STOP = 2
_REPEAT_AFTER = 600


class Daemon:
    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self.conf = conf
        self.planner = Planner(conf)
        self.metrics = Metrics(self.planner, conf.metrics)
        self._election = Election(conf, self.planner.store, self.planner.name)
        self._server: Server | None = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="planner", daemon=True)
        self._last_said: dict[str, tuple[str, float]] = {}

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
        resigning = threading.Thread(target=self._election.resign, daemon=True)
        resigning.start()
        resigning.join(_TIME_TO_STOP)

    def turn(self) -> None:
        """Plan if this planner leads. No failure ends the loop."""
        self._serve_metrics()
        leading, failure = False, None
        try:
            if leading := self._leads():
                self.planner.cycle()
            if self._last_said.pop("error", None) and leading:
                LOG.info("The plan is up to date again")
        except StoppedError:
            return
        except CDBPError as error:
            failure = error
        except Exception as error:
            self.metrics.cycle_errors += 1
            self._say("error", LOG.exception, f"Unexpected {type(error).__name__} in the planner")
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
        self._say("error", LOG.error, f"The last plan stands: {error}")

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
            self._say("lock", LOG.error, f"Cannot stand for election: {error}")
            locked = False
        else:
            self._last_said.pop("lock", None)
        leads = locked or self.planner.term is not None or self._election.leader_is_silent()
        role = "leads" if leads else "stands by"
        self._say("role", LOG.info, f"Planner {self.planner.name} {role}")
        return leads

    def _serve_metrics(self) -> None:
        options = self.conf.metrics
        if options.enabled and self._server is None:
            try:
                self._server = Server(self.metrics, options.host, options.port)
            except OSError as error:
                where = f"{options.host} port {options.port}"
                self._say("port", LOG.warning, f"No metrics on {where} for now: {error.strerror}")

    def _say(self, topic: str, write: Callable[..., None], text: str) -> None:
        """Log what has changed on a topic, and repeat the rest only now and then."""
        last, when = self._last_said.get(topic, ("", 0))
        if text != last or time.monotonic() - when > _REPEAT_AFTER:
            self._last_said[topic] = (text, time.monotonic())
            write("%s", printable(text))

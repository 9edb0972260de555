"""What a planner tells Prometheus and a health check. No label or text comes from a user."""

import collections
import json
import socket
import socketserver
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from wsgiref import simple_server

import prometheus_client
from oslo_config import cfg
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from cdbp_nova.model.clock import clock
from cdbp_nova.planner import in_force
from cdbp_nova.planner.calendar import host_calendar
from cdbp_nova.planner.cycle import Planner
from cdbp_nova.planner.lease_counts import LeaseCounts
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.store import Claim, EventKind, Generation, Publication

_COUNTERS = {
    EventKind.DEVIATION: ("deviations", "Reserved VMs that went to another host than planned."),
    EventKind.REFUSAL: ("refusals", "Boots that the filter refused."),
}
_LEASE_COUNTS = {
    "accepted": ("accepted_leases", "Requests accepted in the last 24 hours."),
    "refused": ("refused_leases", "Requests refused in the last 24 hours."),
    "waiting": ("waiting_entries", "Entries of the queue that have no room yet."),
    "unused": ("unused_leases", "Leases that have started and have no VM."),
}


class Metrics:
    """A WSGI application. It answers from memory, so it works while the store does not."""

    def __init__(self, planner: Planner, conf: cfg.ConfigOpts) -> None:
        self.source_errors = {"hosts": 0, "leases": 0}
        self.cycle_errors = 0
        self.lease_counts = LeaseCounts(conf)
        self._planner = planner
        self._max_plan_age: float = conf.metrics.max_plan_age
        self._head: Generation | None = None
        self._events: collections.Counter[EventKind] = collections.Counter()
        self._claims: Sequence[Claim] = ()
        self._last_event: int | None = None
        self._figures: tuple[Publication | None, list[Metric]] = (None, [])
        registry = prometheus_client.CollectorRegistry()
        registry.register(self)
        prometheus_client.ProcessCollector(registry=registry)
        self._exporter = prometheus_client.make_wsgi_app(registry)

    def follow_store(self) -> None:
        store = self._planner.store
        self._head = store.plans.head()
        self._claims = store.claims.read().claims if self._planner.term else ()
        if self._last_event is None:
            self._last_event = max((event.id for event in store.events.find(limit=1)), default=0)
        for event in store.events.find(after_id=self._last_event):
            self._events[event.kind] += 1
            self._last_event = event.id

    def __call__(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        if environ["PATH_INFO"] == "/metrics":
            return self._exporter(environ, start_response)
        if environ["PATH_INFO"] != "/healthz":
            start_response("404 Not Found", [("Content-Type", "text/plain")])
            return [b"The routes are /metrics and /healthz.\n"]
        age = self._plan_age()
        healthy = age is not None and age <= self._max_plan_age
        status = "200 OK" if healthy else "503 Service Unavailable"
        start_response(status, [("Content-Type", "application/json")])
        body = {"healthy": healthy, "leader": self._planner.term is not None, "plan_age": age}
        return [json.dumps(body).encode() + b"\n"]

    def collect(self) -> Iterator[Metric]:
        term = self._planner.term
        yield _gauge("leader", "1 if this planner leads.", term is not None)
        errors = CounterMetricFamily(
            "cdbp_source_errors", "Readings that gave no whole answer.", labels=["source"]
        )
        for source, count in self.source_errors.items():
            errors.add_metric([source], count)
        yield errors
        yield CounterMetricFamily(
            "cdbp_cycle_errors", "Other failures: the store, the lock, a solve.", self.cycle_errors
        )
        for kind, (name, text) in _COUNTERS.items():
            yield CounterMetricFamily(f"cdbp_{name}", text, self._events[kind])
        if (age := self._plan_age()) is not None:
            yield _gauge("plan_age_seconds", "Since the plan last matched its sources.", age)
        counts = self.lease_counts.current() if term else {}
        yield from (
            _gauge(*named, counts[key]) for key, named in _LEASE_COUNTS.items() if key in counts
        )
        if term and (generation := term.generation) and (publication := term.publication):
            yield _gauge("plan_generation", "The number of the plan in force.", generation.number)
            yield _gauge(
                "solve_seconds", "Spent on the latest change.", self._planner.solve_seconds
            )
            if self._figures[0] is None or self._figures[0].result is not publication.result:
                self._figures = (publication, list(_plan_figures(publication)))
            yield from self._figures[1]
            idle = host_calendar(publication, self._claims, clock()).idle_now()
            yield _gauge("idle_hosts", "Hosts without a VM or a present slot.", len(idle))

    def _plan_age(self) -> float | None:
        term = self._planner.term
        known = filter(None, (self._head, term.generation if term else None))
        checked_at = max((generation.checked_at for generation in known), default=None)
        return checked_at and max(0, clock() - checked_at)


def _plan_figures(publication: Publication) -> Iterator[Metric]:
    result, notes = in_force.result(publication), PlanNotes.of(publication)
    yield _gauge("hosts_used", "Hosts in the plan in force.", result.hosts_used)
    yield _gauge("lower_bound", "No plan has fewer hosts, or a lower cost.", result.lower_bound)
    yield _gauge("unplaced_vms", "Reserved VMs without a host.", sum(result.unplaced.values()))
    yield _gauge(
        "refused_changes", "Changes to leases that do not fit.", len(notes.refused_changes)
    )
    yield _gauge("degraded_leases", "Leases that lack slots.", len(notes.leases_lacking_slots))
    yield _gauge(
        "unfinished_ends", "Leases whose end has failed.", len(notes.leases_failing_to_end)
    )
    yield _gauge("overstaying_vms", "VMs that have outlived their time.", len(notes.overstays))
    yield _gauge("hosts_to_save", "Beyond the best plan.", in_force.hosts_to_save(publication))
    overbooked = in_force.overbookings(publication)
    yield _gauge("overbooked_hosts", "Hosts that Blazar has promised twice.", len(overbooked))


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"cdbp_{name}", text, value)


class _QuietHandler(simple_server.WSGIRequestHandler):
    timeout = 10

    def log_message(self, format: str, *args: Any) -> None:
        pass


class MetricsServer(socketserver.ThreadingMixIn, simple_server.WSGIServer):
    """Serves in the background from the moment it is made. Raises ``OSError``."""

    daemon_threads = True

    def __init__(self, metrics: Metrics, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _QuietHandler)
        self.set_app(metrics)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up or times out is not worth a traceback."""

    def close(self) -> None:
        self.shutdown()
        self.server_close()

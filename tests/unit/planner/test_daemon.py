"""Several planners, and what each tells the outside."""

import itertools
import json
import logging
import pathlib
import re
import socket
import threading
import urllib.error
import urllib.request

import pytest
from oslo_config import cfg
from oslo_log import log
from oslo_log.formatters import ContextFormatter
from prometheus_client.parser import text_string_to_metric_families

from cdbp_nova import conf
from cdbp_nova.model import UnavailableError
from cdbp_nova.planner.daemon import Daemon
from cdbp_nova.store import Event, EventKind
from tests.unit.planner.site import T0, free_port
from tests.unit.sources.cloud import server
from tools.lab.waiting import wait_for

api = server.api
COUNTS = ("accepted_leases", "refused_leases", "waiting_entries", "unused_leases")
NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture
def daemons(site):
    """Makes daemons whose turns the test takes by hand."""
    made = []

    def make(extra="", port=None, **options):
        site.configure(f"[metrics]\nport = {port or free_port()}\n{extra}", **options)
        made.append(Daemon(conf.load([site.config])))
        made[-1].planner.name = f"planner-{len(made)}"
        return made[-1]

    site.leases("x,10,100,8,4")
    yield make
    for daemon in made:
        daemon.stop()
        daemon.planner.store.close()


@pytest.fixture
def with_blazar(api, daemons):
    api.host("a")
    api.usage = lambda query: []
    api.lease_counts = {"accepted": 9, "refused": 2, "waiting": 1, "unused": 0}
    return lambda: daemons(api.config_text(), lease_source="blazar", host_source="placement")


def get(daemon, route):
    try:
        with NO_PROXY.open(f"http://127.0.0.1:{daemon.conf.metrics.port}{route}") as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def metrics(daemon):
    families = text_string_to_metric_families(get(daemon, "/metrics")[1])
    return {" ".join([s.name, *s.labels.values()]): s.value for f in families for s in f.samples}


def test_one_planner_leads_and_another_takes_over_when_it_stops(site, daemons):
    first, second = daemons(), daemons()
    first.turn()
    site.leases("y,10,100,8,1")
    second.turn()
    assert site.assignments.keys() == {"x"}
    assert (metrics(first)["cdbp_leader"], metrics(second)["cdbp_leader"]) == (1, 0)
    assert get(second, "/healthz")[0] == 200
    first.stop()
    second.turn()
    assert (site.assignments.keys(), site.store.plans.head().planner) == ({"y"}, "planner-2")


def test_a_leader_that_hangs_with_the_lock_is_deposed_and_cannot_publish(site, daemons):
    hung, other = daemons(), daemons("[coordination]\ntakeover_time = 0.1\n")
    hung.turn()
    while other.planner.term is None:
        other.turn()
    site.leases("y,10,100,8,1")
    hung.turn()
    assert (site.assignments.keys(), hung.planner.term) == ({"x"}, None)
    hung.turn()
    assert hung.planner.term is None, "it leaves the lock that it has freed to its successor"
    other.turn()
    hung.turn()
    assert (site.store.plans.head().planner, hung.planner.term) == ("planner-2", None)


def test_a_leader_whose_source_outlasts_the_takeover_time_leads_on(site, daemons, monkeypatch):
    options = "[coordination]\ntakeover_time = 0.4\n"
    slow, other = daemons(options), daemons(options)
    slow.turn()
    site.leases("y,10,100,8,1")
    read, seconds = slow.planner._sources.read, itertools.count(1)

    def read_slowly(*arguments):
        # Each sign of life comes a quarter of the takeover time after the one before.
        for _ in range(6):
            site.set_time(now := next(seconds) / 100)
            wait_for(lambda: site.store.plans.status().reported_at >= T0 + now, "a sign", 30)
            other.turn()
        return read(*arguments)

    monkeypatch.setattr(slow.planner._sources, "read", read_slowly)
    slow.turn()
    assert (site.assignments.keys(), site.store.plans.head().planner) == ({"y"}, "planner-1")
    assert other.planner.term is None


def test_a_leader_whose_source_never_answers_is_deposed_in_the_end(site, daemons, monkeypatch):
    options = "[coordination]\ntakeover_time = 0.1\nmax_cycle_time = 0.2\n"
    hung, other = daemons(options), daemons(options)
    hung.turn()
    site.leases("y,10,100,8,1")
    read, seconds = hung.planner._sources.read, itertools.count(1)

    def hang(*arguments):
        while other.planner.term is None:
            site.set_time(next(seconds) / 1e5)
            other.turn()
        return read(*arguments)

    monkeypatch.setattr(hung.planner._sources, "read", hang)
    hung.turn()
    assert (site.store.plans.head().planner, hung.planner.term) == ("planner-2", None)


def test_metrics_tell_the_plan_and_count_what_went_wrong(site, daemons):
    daemon = daemons()
    daemon.turn()
    site.write(events=[Event(EventKind.DEVIATION, "vm", "its host is down")] * 2)
    site.requests.unlink()
    site.set_time(40)
    daemon.turn()
    found = metrics(daemon)
    expected = {
        "cdbp_plan_age_seconds": 40,
        "cdbp_plan_generation": 1,
        "cdbp_hosts_used": 3,
        "cdbp_idle_hosts": 0,
        "cdbp_lower_bound": 3,
        "cdbp_unplaced_vms": 1,
        "cdbp_deviations_total": 2,
        "cdbp_refusals_total": 0,
        "cdbp_source_errors_total leases": 1,
        "cdbp_source_errors_total hosts": 0,
    }
    assert {name: found[name] for name in expected} == expected
    assert found["cdbp_solve_seconds"] > 0


def counts(daemon):
    """Take a turn, and let the question to Blazar end."""
    daemon.turn()
    if asking := daemon.metrics.lease_counts._asking:
        asking.result()
    return [metrics(daemon).get(f"cdbp_{name}") for name in COUNTS]


def test_the_leader_alone_asks_blazar_for_its_counts_once_a_minute(site, api, with_blazar):
    leader, standby = with_blazar(), with_blazar()
    assert (counts(leader), counts(standby)) == ([9, 2, 1, 0], [None] * 4)
    api.lease_counts |= {"waiting": 5, "unused": None}
    site.set_time(59)
    assert counts(leader) == [9, 2, 1, 0]
    site.set_time(60)
    assert counts(leader) == [9, 2, 5, None]
    day = {"start": "2033-05-17 03:34", "end": "2033-05-18 03:34", "all_projects": "true"}
    assert api.usage_queries[1:] == [day]


@pytest.mark.parametrize("reply", [(500, {}), (404, {}), (200, {"usage": [], "leases": 1})])
def test_counts_that_are_not_known_are_absent_and_fail_no_cycle(site, api, with_blazar, reply):
    daemon = with_blazar()
    counts(daemon)
    api.faults["/reservation/usage"] = lambda: reply
    site.set_time(60)
    assert counts(daemon) == [None] * 4
    assert (daemon.metrics.cycle_errors, metrics(daemon)["cdbp_plan_age_seconds"]) == (0, 0)
    api.faults.clear()
    site.set_time(660)
    assert counts(daemon) == [9, 2, 1, 0]


def test_counts_that_hang_hold_up_no_cycle_and_expire(site, api, with_blazar):
    daemon, answer = with_blazar(), threading.Event()
    counts(daemon)
    api.faults["/reservation/usage"] = lambda: answer.wait() and (500, {})
    for seconds in (60, 400):
        site.set_time(seconds)
        daemon.turn()
    found = metrics(daemon)
    answer.set()
    daemon.metrics.lease_counts._asking.result()
    assert (found["cdbp_plan_age_seconds"], "cdbp_waiting_entries" in found) == (0, False)
    assert api.requests.count("/reservation/usage") == 2


def test_a_planner_of_files_asks_for_no_counts(api, daemons):
    assert counts(daemons(api.config_text())) == [None] * 4
    assert "/reservation/usage" not in api.requests


def test_the_alert_rules_and_the_manual_name_the_metrics_that_exist(with_blazar):
    daemon = with_blazar()
    counts(daemon)
    served = {name.split()[0] for name in metrics(daemon) if name.startswith("cdbp_")}

    def named_in(path):
        return set(re.findall(r"cdbp_\w+", (pathlib.Path(__file__).parents[3] / path).read_text()))

    assert named_in("etc/prometheus/cdbp-alerts.yml") < served
    assert named_in("doc/source/monitoring.rst") == served


def test_health_fails_without_a_plan_or_with_a_stale_one(site, daemons):
    daemon = daemons()
    site.requests.unlink()
    daemon.turn()
    assert get(daemon, "/healthz")[0] == 503
    site.leases("x,10,1000,8,1")
    daemon.turn()
    status, body = get(daemon, "/healthz")
    assert (status, json.loads(body)) == (200, {"healthy": True, "leader": True, "plan_age": 0})
    site.set_time(301)
    assert (get(daemon, "/healthz")[0], get(daemon, "/")[0]) == (503, 404)


def test_a_taken_port_does_not_stop_planning_and_is_used_once_it_is_free(site, daemons, caplog):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        daemon = daemons(port=squatter.getsockname()[1])
        daemon.turn()
    assert site.generation == 1
    assert "No metrics on 127.0.0.1" in caplog.text
    daemon.turn()
    assert get(daemon, "/healthz")[0] == 200


def test_a_lasting_error_is_logged_once(site, daemons, caplog):
    daemon = daemons()
    site.requests.unlink()
    for _ in range(3):
        daemon.turn()
    assert [r.levelno for r in caplog.records if "No such file" in r.message] == [logging.ERROR]


@pytest.mark.parametrize("call", ["try_lock", "leader_is_silent"])
def test_a_standby_logs_an_error_that_comes_back(daemons, caplog, monkeypatch, call):
    def fail():
        raise UnavailableError("no answer")

    leader, standby = daemons(), daemons()
    leader.turn()
    for _ in range(2):
        with monkeypatch.context() as outage:
            outage.setattr(standby._election, call, fail)
            standby.turn()
            standby.turn()
        standby.turn()
    assert caplog.text.count("no answer") == 2


def test_an_error_stands_once_in_its_line(site, daemons, caplog, monkeypatch):
    daemon = daemons()
    log.register_options(options := cfg.ConfigOpts())
    monkeypatch.setattr(caplog.handler, "formatter", ContextFormatter(config=options))
    site.requests.unlink()
    daemon.turn()
    assert caplog.text.count("No such file") == 1


def test_a_store_that_was_lost_is_made_again(site, daemons):
    daemon = daemons()
    daemon.turn()
    for store in (site.store, daemon.planner.store):
        store.close()
    for file in site.folder.glob("store/cdbp.sqlite*"):
        if file.is_file():
            file.unlink()
    daemon.turn()
    assert daemon.planner.term is None
    daemon.turn()
    assert site.assignments.keys() == {"x"}

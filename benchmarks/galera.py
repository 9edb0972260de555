"""Blazar's real managers, each on its own node of a Galera cluster, race for a last slot.

python -m benchmarks.galera

It needs root, Debian's mariadb-server, galera-4, rsync and etcd-server, and etcd3gw from PyPI. The
servers run in a network namespace of their own, and the rest of the cloud is the fake.
"""

import argparse
import collections
import contextlib
import json
import logging
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import pymysql
import requests

from tests.unit.blazar import conftest  # noqa: F401 - gives Blazar a configuration of its own

# isort: split
from blazar.config import CONF
from blazar.db.sqlalchemy import facade_wrapper, models

from cdbp_nova.blazar.decision import Decision
from tests.unit.blazar import background, site
from tools.lab.waiting import wait_for

_PORTS = (3311, 3312, 3313)
_LOCKS = {
    "etcd": "etcd3+http://127.0.0.1:2379?api_version=v3",
    # It passes on at once, whereas tooz asks etcd again only after a second.
    "one node's": f"mysql://root@127.0.0.1:{_PORTS[0]}/blazar",
    "each node's own": "mysql://root@127.0.0.1:{port}/blazar",
}


class _Case(NamedTuple):
    lock: str
    mysql_wsrep_sync_wait: int | None = None
    other_writes: bool = False
    last_of: str = "room"


_CASES = (
    *(_Case("etcd", wait) for wait in (0, None)),
    *(_Case("one node's", wait) for wait in (0, None)),
    *(_Case("one node's", wait, True, of) for of in ("room", "limit") for wait in (0, None)),
    _Case("etcd", None, True),
    _Case("each node's own"),
)
_OTHER_ROWS = 20_000
_REQUEST = requests.Session.request


def _sql(port: int, *statements: str) -> Any:
    with pymysql.connect(host="127.0.0.1", port=port, user="root", autocommit=True) as connection:
        cursor = connection.cursor()
        for statement in statements:
            cursor.execute(statement)
        return cursor.fetchall()


def _is_ready(port: int) -> bool:
    with contextlib.suppress(pymysql.Error):
        return _sql(port, "SHOW STATUS LIKE 'wsrep_local_state_comment'")[0][1] == "Synced"
    return False


def _start_servers(folder: Path, args: argparse.Namespace) -> None:
    """They end with this process, which is the first of its PID namespace."""
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    subprocess.Popen([args.etcd, f"--data-dir={folder}/etcd"], **quiet)
    for port in _PORTS:
        own = [
            "--no-defaults",
            "--user=nobody",
            f"--datadir={folder}/{port}",
            "--innodb-log-file-size=64M",
        ]
        install = ["mariadb-install-db", *own, "--auth-root-authentication-method=normal"]
        subprocess.run(install, check=True, **quiet)
        peer = "" if port == _PORTS[0] else f"127.0.0.1:{_PORTS[0] + 1000}"
        own += [f"--port={port}", "--socket=socket"]
        own += ["--binlog-format=row", "--innodb-autoinc-lock-mode=2", "--wsrep-on"]
        own += [f"--wsrep-provider={args.galera}", f"--wsrep-cluster-address=gcomm://{peer}"]
        own += [f"--wsrep-node-address=127.0.0.1:{port + 1000}", "--wsrep-slave-threads=4"]
        own += [
            f"--wsrep-sst-receive-address=127.0.0.1:{port + 3000}",
            f"--wsrep-provider-options=ist.recv_addr=127.0.0.1:{port + 2000}",
        ]
        subprocess.Popen(["mariadbd", *own, f"--log-error={folder}/{port}/log.err"], **quiet)
        wait_for(lambda port=port: _is_ready(port), f"the node on port {port}", 120)
    _sql(
        _PORTS[0],
        *("CREATE DATABASE blazar", "USE blazar"),
        "CREATE TABLE other (id INT PRIMARY KEY, n INT)",
        f"INSERT INTO other SELECT seq, 0 FROM seq_1_to_{_OTHER_ROWS}",
    )


def _use_node(port: int) -> None:
    CONF.set_override("connection", f"mysql+pymysql://root@127.0.0.1:{port}/blazar", "database")
    facade_wrapper._clear_engine()


@contextlib.contextmanager
def _other_writes(wanted: bool) -> Iterator[None]:
    """Another service's large transactions, behind which the nodes fall a little."""
    over = threading.Event()

    def write() -> None:
        while wanted and not over.wait(0.1):
            _sql(_PORTS[0], "UPDATE blazar.other SET n = n + 1")

    (thread := threading.Thread(target=write)).start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def _let_etcd_through() -> None:
    fake = requests.Session.request

    def request(session: Any, method: str, url: str, **more: Any) -> Any:
        is_real = ":2379/" in url
        return _REQUEST(session, method, url, **more) if is_real else fake(method, url, **more)

    mock.patch.object(requests.Session, "request", request).start()


def _manage(blazar: Any, port: int, case: _Case, races: range, start: Any, results: Any) -> None:
    blazar.set("cdbp_blazar", lock_url=_LOCKS[case.lock].format(port=port))
    blazar.set("database", mysql_wsrep_sync_wait=case.mysql_wsrep_sync_wait)
    blazar.cloud.keystone.set_limit("class:VCPU", 1 if case.last_of == "limit" else -1)
    vcpus = 1 if case.last_of == "limit" else 8
    _use_node(port)
    _let_etcd_through()
    blazar.use_plugins("cdbp")
    commit, seconds = Decision.commit, []

    def timed(*arguments: Any) -> None:
        began = time.perf_counter()
        commit(*arguments)
        seconds.append(time.perf_counter() - began)

    with mock.patch.object(Decision, "commit", timed):
        for race in races:
            start.wait()
            try:
                blazar.book(site.vms(vcpus), start=100 * race, end=100 * race + 10)
                results.put((race, "accepted", seconds[-1]))
            except Exception as error:
                results.put((race, type(error).__name__, None))


def _race(blazar: Any, case: _Case, races: range) -> dict[str, Any]:
    start, results = multiprocessing.Barrier(len(_PORTS)), multiprocessing.Queue()
    for port in _PORTS:
        arguments = blazar, port, case, races, start, results
        multiprocessing.get_context("fork").Process(target=_manage, args=arguments).start()
    with _other_writes(case.other_writes):
        answers = [results.get(timeout=300) for _ in range(len(races) * len(_PORTS))]
    sales = collections.Counter(race for race, answer, _ in answers if answer == "accepted")
    return {
        "double_sales": sum(count > 1 for count in sales.values()),
        "unsold": len(races) - len(sales),
        "median_commit_seconds": round(statistics.median([s for *_, s in answers if s] or [0]), 3),
        "answers": collections.Counter(answer for _, answer, _ in answers),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--races", type=int, default=20)
    parser.add_argument("--galera", default="/usr/lib/galera/libgalera_smm.so")
    parser.add_argument("--etcd", default="etcd")
    args = parser.parse_args()
    if os.getpid() != 1:
        apart = ["unshare", "--net", "--pid", "--mount-proc", "--kill-child"]
        os.execvp("unshare", [*apart, *sys.orig_argv])
    logging.disable()
    os.environ["no_proxy"] = "127.0.0.1"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chmod(folder, 0o755)
        _start_servers(Path(folder), args)
        site.prepare(Path(folder))
        # So that no manager inherits a remedy from this process.
        CONF.set_override("mysql_wsrep_sync_wait", 0, "database")
        with site.running() as blazar:
            _use_node(_PORTS[0])
            models.Lease.metadata.create_all(site.engine())
            background.make_tables()
            blazar.add_hosts(a=8)
            for n, case in enumerate(_CASES):
                races = range(1 + n * args.races, 1 + (n + 1) * args.races)
                print(json.dumps(case._asdict() | _race(blazar, case, races)), flush=True)


if __name__ == "__main__":
    main()

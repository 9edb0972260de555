"""The real cdbp-planner, in a process of its own and on the demo's clock."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from cdbp_nova.model import CDBPError, Request, Result
from cdbp_nova.sources.files import write_requests
from cdbp_nova.store import Store
from tools.demo import clock


@dataclass(frozen=True)
class Planner:
    result: Result
    connection: str
    clock_file: Path


@contextlib.contextmanager
def running(requests: Sequence[Request], folder: Path, time_limit: float) -> Iterator[Planner]:
    """Start the daemon, and wait until it has stopped improving its plan."""
    connection = f"sqlite:///{folder}/cdbp.sqlite"
    with (folder / "requests.csv").open("w", encoding="utf-8") as stream:
        write_requests(requests, stream, dated=True)
    (folder / "cdbp.conf").write_text(
        f"[planner]\nrequests_file = {folder}/requests.csv\nhosts_file = paper\n"
        f"time_limit = {time_limit}\n"
        f"[metrics]\nenabled = false\n"
        f"[cdbp_database]\nconnection = {connection}\n"
    )
    clock_file = folder / "clock"
    clock.set_time(clock_file, min(request.start for request in requests) - 60)
    log = folder / "planner.log"
    command = [sys.executable, "-P", "-m", __name__, clock_file, "--config-file", "cdbp.conf"]
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as daemon,
    ):
        try:
            store = Store(connection)
            deadline = time.monotonic() + time_limit + 300
            while (result := _settled_result(store)) is None:
                if daemon.poll() is not None or time.monotonic() > deadline:
                    raise CDBPError(f"the planner published no plan:\n{log.read_text()}")
                time.sleep(0.2)
            yield Planner(result, connection, clock_file)
        finally:
            daemon.terminate()


def _settled_result(store: Store) -> Result | None:
    with contextlib.suppress(CDBPError):  # The store does not exist yet.
        if (latest := store.plans.latest()) and latest[1].facts["settled"]:
            return latest[1].result
    return None


if __name__ == "__main__":
    from cdbp_nova.cmd import planner

    clock.follow(Path(sys.argv.pop(1)))
    sys.exit(planner.main())

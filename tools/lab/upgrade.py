"""`tools/lab.sh upgrade`: go from an earlier revision to this one, a service at a time."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from pathlib import Path

from tools.lab import lifecycle, settings
from tools.lab.client import Json, flavor_instances, in_minutes, instances, whole_hosts
from tools.lab.databases import sql
from tools.lab.lab import Lab
from tools.lab.services import RUN_OUR_CODE
from tools.lab.soak.verdict import Verdict
from tools.lab.waiting import LabError, wait_for

_PLANNERS = tuple(settings.PLANNER_PORTS)
_STORE = "mariadb-store"


def _install(revision: str, folder: Path) -> Path:
    archive, target = folder / "earlier.tar.gz", folder / "earlier"
    pip = [sys.executable, "-m", "uv", "pip", "install", "--python", sys.executable]
    for command in (
        ["git", "archive", "--prefix=earlier/", "--output", archive, "--end-of-options", revision],
        [*pip, "--no-deps", "--target", target, archive],
    ):
        done = subprocess.run(command, cwd=lifecycle.ROOT, capture_output=True, text=True)
        if done.returncode:
            raise LabError(f"cannot install {revision}: {done.stderr.strip()}")
    return target


class Tenants:
    """Leases and VMs, and what must stay true of them."""

    def __init__(self, lab: Lab, steps: int) -> None:
        self._lab = lab
        self.faults: list[str] = []
        self.servers: dict[str, str | None] = {}
        self.leases: dict[str, Json] = {}
        self._flavor = flavor_instances(lab.admin.create_flavor(1, 1024, 1))
        self._running = self._book(instances(1, 1024, 1, amount=steps + 1), minutes_ahead=0)
        self._pending = [self._book_pending() for _ in range(steps + 1)]
        self._book(whole_hosts(), minutes_ahead=600)
        (whole,) = lab.tenant.wait_for_lease(self._book(whole_hosts(), minutes_ahead=0)["id"])[
            "reservations"
        ]
        self._boot(lab.admin.create_flavor(1, 512, 1), {"reservation": whole["id"]})
        self._boot(lab.admin.create_flavor(1, 512, 1))

    def _book(self, *reservations: Json, minutes_ahead: int) -> Json:
        start = in_minutes(minutes_ahead) if minutes_ahead else None
        end = in_minutes(minutes_ahead + 600)
        lease = self._lab.tenant.create_lease(*reservations, start=start, end=end)
        self.leases[lease["id"]] = lease
        return lease

    def _book_pending(self) -> Json:
        return self._book(instances(2, 2048, 1), self._flavor, minutes_ahead=60)

    def _boot(self, flavor_id: str, hints: Json | None = None) -> None:
        server = self._lab.tenant.boot(flavor_id, hints)
        if server["status"] == "ACTIVE":
            self.servers[server["id"]] = self._lab.host_of(server["id"])
        else:
            self.faults.append(f"a boot of {flavor_id} failed: {server['fault']['message']}")

    def act(self) -> None:
        """Boots in a running lease, starts and fills one from before the upgrade, and books."""
        starting = self._pending.pop()
        self._lab.advance(timedelta(minutes=60), starting["id"])
        for lease in (self._running, starting):
            for reservation in self._lab.tenant.wait_for_lease(lease["id"])["reservations"]:
                self._boot(reservation["id"])
        self._book(instances(1, 1024, 1), minutes_ahead=1500)

    def losses(self) -> Iterator[str]:
        slots = self._lab.allocations()
        for lease_id, lease in self.leases.items():
            if (status := self._lab.tenant.lease(lease_id)["status"]) not in ("PENDING", "ACTIVE"):
                yield f"lease {lease_id} is {status}"
            for each in lease["reservations"]:
                if sum(slots.get(each["id"], {}).values()) != each.get("amount", 1):
                    yield f"reservation {each['id']} has the slots {slots.get(each['id'])}"
        for server_id, host in self.servers.items():
            server = self._lab.admin.server(server_id) or {}
            if (server.get("status"), server.get("OS-EXT-SRV-ATTR:host")) != ("ACTIVE", host):
                yield f"VM {server_id} no longer runs on {host}"


def _steps(lab: Lab) -> dict[str, Callable[[], object]]:
    """Those of the operator's guide."""

    def renew(*programs: str) -> None:
        lab.services.use_code(None, *programs)
        lab.services.restart(*programs)

    def planners() -> None:
        _sync_store(lab)
        renew(*_PLANNERS)

    return {
        "stop the planners": lambda: lab.services.stop(*_PLANNERS),
        "upgrade nova-scheduler": lambda: renew("nova-scheduler"),
        "upgrade blazar-manager": lambda: renew("blazar-manager"),
        "upgrade blazar-api": lambda: renew("blazar-api"),
        "upgrade the store and the planners": planners,
        "switch on the new plugins": lambda: _use_plugins(lab, "cdbp"),
        "switch back to the stock plugins": lambda: _use_plugins(lab, "stock"),
        "switch ours on again": lambda: _use_plugins(lab, "cdbp"),
    }


def _use_plugins(lab: Lab, plugins: str) -> None:
    lab.use_plugins(plugins)
    lab.configure("blazar", {"manager": {"plugins": settings.BLAZAR_PLUGINS[plugins]}})


def _sync_store(lab: Lab, code: Path | None = None) -> None:
    done = lab.command("cdbp", "planner", "db", "sync", code=code)
    if done.returncode:
        raise LabError(f"cdbp db sync failed: {done.stderr}")


def _go_back_to(lab: Lab, code: Path) -> None:
    lab.reset()
    programs = [name for name in RUN_OUR_CODE if name != "blazar-manager-2"]
    lab.services.stop(*programs)
    for statement in ("DROP DATABASE cdbp", "CREATE DATABASE cdbp"):
        sql(statement, server=_STORE)
    _sync_store(lab, code)
    _use_plugins(
        lab, "cdbp" if (code / "cdbp_nova/blazar/physical_host.py").exists() else "stock-hosts"
    )
    lab.services.use_code(code, *programs)
    lab.services.start(*programs)


def _unplanned(lab: Lab, tenants: Tenants) -> Iterator[str]:
    wanted = {each["id"] for lease in tenants.leases.values() for each in lease["reservations"]}
    result = lab.wait_for_plan(lambda plan: wanted <= plan.result.problem.by_id.keys()).result
    yield from (f"the plan has no room for {name}" for name in result.unplaced)
    claimed = {claim.instance_uuid for claim in lab.store.claims.read().claims}
    yield from (f"VM {name} has lost its claim" for name in tenants.servers.keys() - claimed)


def rehearse(lab: Lab, code: Path) -> Json:
    steps = _steps(lab)
    _go_back_to(lab, code)
    verdict, tenants = Verdict(lab), Tenants(lab, len(steps))
    wait_for(lambda: sql("SELECT 1 FROM cdbp.generations", server=_STORE), "the first plan")
    faults = []
    for name, step in {"before the upgrade": lambda: None, **steps}.items():
        print(name.capitalize(), file=sys.stderr, flush=True)
        step()
        tenants.act()
        faults += [f"{name}: {fault}" for fault in (*tenants.faults, *tenants.losses())]
        tenants.faults.clear()
    faults += [*_unplanned(lab, tenants), *verdict.bugs()]
    for config in ("planner", "nova-scheduler", "blazar-manager"):
        if (done := lab.cdbp("check", config=config)).returncode:
            faults.append(f"cdbp check on {config}.conf: {done.stdout}")
    return {"leases": len(tenants.leases), "vms_booted": len(tenants.servers), "faults": faults}


def main(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="tools/lab.sh upgrade", description=__doc__)
    parser.add_argument("revision", help="of this repository, as git names it")
    args = parser.parse_args(argv)
    # Before the lab is joined, since its network reaches no package index.
    with tempfile.TemporaryDirectory() as folder:
        code = _install(args.revision, Path(folder))
        with lifecycle.running() as lab:
            try:
                report = rehearse(lab, code)
            finally:
                lab.services.use_code(None, *RUN_OUR_CODE)
    print(json.dumps(report, indent=2))
    return 1 if report["faults"] else 0

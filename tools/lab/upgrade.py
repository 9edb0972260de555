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
from tools.lab.client import (
    IMAGE_ID,
    ApiError,
    Client,
    Json,
    blazar_date,
    flavor_instances,
    in_minutes,
    instances,
    whole_hosts,
)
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

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self.faults: list[str] = []
        self.servers: dict[str, str | None] = {}
        self.leases: dict[str, Json] = {}

    def settle(self, steps: int) -> None:
        """Makes what is there before the upgrade."""
        lab = self._lab
        self._flavor = flavor_instances(lab.admin.create_flavor(1, 1024, 1))
        self._running = self._book(instances(1, 1024, 1, amount=steps + 1), minutes_ahead=0)
        self._pending = [self._book_pending() for _ in range(steps + 1)]
        self._book(whole_hosts(), minutes_ahead=600)
        (whole,) = lab.tenant.wait_for_lease(self._book(whole_hosts(), minutes_ahead=0)["id"])[
            "reservations"
        ]
        self.boot(lab.admin.create_flavor(1, 512, 1), {"reservation": whole["id"]})
        self.boot(lab.admin.create_flavor(1, 512, 1))

    def _book(self, *reservations: Json, minutes_ahead: int) -> Json:
        start = in_minutes(minutes_ahead) if minutes_ahead else None
        end = in_minutes(minutes_ahead + 600)
        lease = self._lab.tenant.create_lease(*reservations, start=start, end=end)
        self.leases[lease["id"]] = lease
        return lease

    def _book_pending(self) -> Json:
        return self._book(instances(2, 2048, 1), self._flavor, minutes_ahead=60)

    def boot(self, flavor_id: str, hints: Json | None = None) -> None:
        self.note(self._lab.tenant.boot(flavor_id, hints))

    def note(self, server: Json) -> None:
        if server["status"] == "ACTIVE":
            self.servers[server["id"]] = self._lab.host_of(server["id"])
        else:
            self.faults.append(f"VM {server['id']} failed to boot: {server['fault']['message']}")

    def act(self) -> None:
        """Boots in a running lease, starts and fills one from before the upgrade, and books."""
        starting = self._pending.pop()
        self._lab.advance(timedelta(minutes=60), starting["id"])
        for lease in (self._running, starting):
            for reservation in self._lab.tenant.wait_for_lease(lease["id"])["reservations"]:
                self.boot(reservation["id"])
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


class Additions:
    """The queue, the ledger and a limit, which need our tables. Each method is a step."""

    def __init__(self, lab: Lab, tenants: Tenants) -> None:
        self._lab, self._tenants = lab, tenants
        self._promised: Json = {}
        self._waiting: Json = {}

    def use(self) -> None:
        lab = self._lab
        (service,) = lab.admin.keystone.get("/services", type="reservation")["services"]
        limit = {"service_id": service["id"], "resource_name": "class:VCPU"}
        lab.admin.keystone.post(
            "/registered_limits", {"registered_limits": [limit | {"default_limit": -1}]}
        )
        limit |= {"project_id": lab.other.project_id, "resource_limit": 1}
        lab.admin.keystone.post("/limits", {"limits": [limit]})
        lab.other.create_lease(instances(1, 1024, 1), start=in_minutes(300), end=in_minutes(900))
        self._waiting = self._enqueue(lab.other, 300)
        self._promised = self._enqueue(lab.tenant, 300)
        self._keep(self._promised)
        self._boot_from_the_queue()
        self._look("PROMISED")

    def start_the_promised_lease(self) -> None:
        self._lab.advance(timedelta(minutes=300), self._promised["lease_id"])
        (reservation,) = self._lab.tenant.wait_for_lease(self._promised["lease_id"])["reservations"]
        self._tenants.boot(reservation["id"])

    def use_again(self) -> None:
        self._boot_from_the_queue()
        self._look("STARTED")

    def _enqueue(self, client: Client, minutes_ahead: int, **more: object) -> Json:
        start = blazar_date(in_minutes(minutes_ahead) if minutes_ahead else None)
        body = {"name": "entry", "start_date": start, "duration": 600, "within": 60}
        body |= {"reservations": [instances(1, 1024, 1)], **more}
        return client.blazar.post("/queue", body)["entry"]

    def _now(self, entry: Json) -> Json:
        return self._lab.admin.blazar.get(f"/queue/{entry['id']}")["entry"]

    def _keep(self, entry: Json) -> None:
        self._tenants.leases[entry["lease_id"]] = self._lab.tenant.lease(entry["lease_id"])

    def _boot_from_the_queue(self) -> None:
        server = {"imageRef": IMAGE_ID, "networks": "none"}
        self._keep(entry := self._enqueue(self._lab.tenant, 0, server=server))
        (key,) = wait_for(
            lambda: [each["id"] for each in self._now(entry)["servers"] if each["id"]],
            "the entry's server",
        )
        self._tenants.note(self._lab.tenant.wait_for_server(key))

    def _look(self, status_of_promised: str) -> None:
        lab, faults = self._lab, self._tenants.faults
        for entry, status in ((self._promised, status_of_promised), (self._waiting, "WAITING")):
            if (found := self._now(entry)["status"]) != status:
                faults.append(f"entry {entry['id']} is {found}, not {status}")
        try:
            lab.other.create_lease(instances(1, 1024, 1), start=in_minutes(300))
            faults.append("a lease has passed its project's limit")
        except ApiError as error:
            if error.status != 403:
                raise

        def recorded() -> set[str]:
            rows = lab.admin.blazar.get("/usage/history")["history"]
            return {row["lease_id"] for row in rows}

        wait_for(lambda: self._tenants.leases.keys() <= recorded(), "the ledger to catch up")
        wait_for(
            lambda: any(row["used_hours"] for row in lab.tenant.blazar.get("/usage")["usage"]),
            "the tenant's hours",
        )


def _steps(lab: Lab, additions: Additions) -> dict[str, Callable[[], object]]:
    """Those of the manual's page on installing."""

    def renew(*programs: str) -> None:
        lab.services.use_code(None, *programs)
        lab.services.restart(*programs)

    def planners() -> None:
        _sync(lab, "planner")
        renew(*_PLANNERS)

    def switch_back() -> None:
        _use_plugins(lab, "stock")
        additions.start_the_promised_lease()

    def switch_on_again() -> None:
        _use_plugins(lab, "cdbp")
        additions.use_again()

    return {
        "stop the planners": lambda: lab.services.stop(*_PLANNERS),
        "upgrade nova-scheduler": lambda: renew("nova-scheduler"),
        "upgrade blazar-manager": lambda: renew("blazar-manager"),
        "upgrade blazar-api": lambda: renew("blazar-api"),
        "upgrade the store and the planners": planners,
        "switch on the new plugins": lambda: _use_plugins(lab, "cdbp"),
        "make our tables in Blazar's database": lambda: _sync(lab, "blazar", "--blazar"),
        "use the queue, the ledger and a limit": additions.use,
        "switch back to the stock plugins": switch_back,
        "switch ours on again": switch_on_again,
    }


def _use_plugins(lab: Lab, plugins: str) -> None:
    lab.use_plugins(plugins)
    lab.configure("blazar", {"manager": {"plugins": settings.BLAZAR_PLUGINS[plugins]}})


def _sync(lab: Lab, config: str, *flags: str, code: Path | None = None) -> None:
    done = lab.command("cdbp", config, "db", "sync", *flags, code=code)
    if done.returncode:
        raise LabError(f"cdbp db sync failed: {done.stderr}")


def _go_back_to(lab: Lab, code: Path) -> None:
    lab.reset()
    programs = [name for name in RUN_OUR_CODE if name != "blazar-manager-2"]
    lab.services.stop(*programs)
    for statement in ("DROP DATABASE cdbp", "CREATE DATABASE cdbp"):
        sql(statement, server=_STORE)
    _sync(lab, "planner", code=code)
    for table in sql("SHOW TABLES FROM blazar LIKE 'cdbp%'"):
        sql(f"DROP TABLE blazar.{next(iter(table.values()))}")
    if (code / "cdbp_nova/blazar/schema").exists():
        _sync(lab, "blazar", "--blazar", code=code)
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
    _go_back_to(lab, code)
    verdict, tenants = Verdict(lab), Tenants(lab)
    steps = _steps(lab, Additions(lab, tenants))
    tenants.settle(len(steps))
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
                _sync(lab, "blazar", "--blazar")
    print(json.dumps(report, indent=2))
    return 1 if report["faults"] else 0

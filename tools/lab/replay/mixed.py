"""Books generated leases, then starts each accepted one, boots all its VMs and ends it."""

import itertools
import sys
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from tools.lab.client import ApiError, Client, Json, flavor_instances, in_minutes
from tools.lab.lab import Lab
from tools.lab.replay.workload import HOSTS, KINDS, Lease
from tools.lab.waiting import wait_for

NO_REPACKS = "cdbp-without-repacks"

# Each step of the clock changes every lease, so the planner would otherwise never rest.
_OPTIONS = {
    "planner": {"planner": {"poll_interval": 30, "time_limit": 2}},
    "blazar-manager": {"physical:host": {"enable_polling_monitor": True, "polling_interval": 5}},
}
_DUE = """
    SELECT 1 FROM blazar.events e JOIN blazar.leases l ON l.id = e.lease_id
    WHERE l.status IN ('STARTING', 'TERMINATING')
        OR e.time <= UTC_TIMESTAMP() AND e.status IN ('UNDONE', 'IN_PROGRESS')"""
_STATE = """
    SELECT vm_state FROM nova_cell0.instances WHERE uuid = %s AND deleted = 0
    UNION SELECT vm_state FROM nova_cell1.instances WHERE uuid = %s AND deleted = 0"""
_ALLOCATED = "SELECT 1 FROM placement.allocations WHERE consumer_id = %s"


@dataclass
class Accepted:
    lease: Lease
    reservation_id: str
    owner: Client
    servers: list[str] = field(default_factory=list)
    booted: int = 0
    failed: int = 0
    lost: int = 0
    """VMs that had gone before the lease's last hour was over."""


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _book(lab: Lab, leases: Sequence[Lease], origin: datetime) -> tuple[list[Accepted], Json]:
    """The accepted leases, and the mean seconds of an acceptance and of a refusal."""
    flavors = {
        flavor: lab.admin.create_flavor(*flavor.size, **flavor.extra_specs)
        for flavor in {lease.flavor for lease in leases}
    }
    accepted = []
    seconds: dict[str, list[float]] = {}
    for lease, owner in zip(leases, itertools.cycle((lab.tenant, lab.other))):
        began, outcome = time.monotonic(), "creation"
        try:
            made = owner.create_lease(
                flavor_instances(flavors[lease.flavor], lease.amount),
                start=origin + timedelta(hours=lease.start),
                end=origin + timedelta(hours=lease.end),
            )
            accepted.append(Accepted(lease, made["reservations"][0]["id"], owner))
        except ApiError as error:
            if "Not enough hosts available" not in str(error):
                raise
            outcome = "refusal"
        seconds.setdefault(outcome, []).append(time.monotonic() - began)
    return accepted, {f"seconds_per_{k}": round(sum(v) / len(v), 3) for k, v in seconds.items()}


def _state(lab: Lab, server_id: str) -> set[str]:
    return {row["vm_state"] for row in lab.sql(_STATE, server_id, server_id)}


def _boot(lab: Lab, accepted: Accepted) -> None:
    try:
        server_id = accepted.owner.create_server(accepted.reservation_id)
    except ApiError as error:
        fault = str(error)
    else:
        accepted.servers.append(server_id)
        if wait_for(lambda: _state(lab, server_id) - {"building"}, "a build") == {"active"}:
            accepted.booted += 1
            return
        fault = lab.admin.server(server_id).get("fault", {}).get("message")
    accepted.failed += 1
    _say(f"A {accepted.lease.flavor.kind} VM of {accepted.reservation_id} failed: {fault}")


def _delete(lab: Lab, accepted: Accepted) -> None:
    for server_id in accepted.servers:
        if not _state(lab, server_id):
            accepted.lost += 1
            continue
        accepted.owner.nova.delete(f"/servers/{server_id}")
        wait_for(lambda s=server_id: not (_state(lab, s) or lab.sql(_ALLOCATED, s)), "a deletion")


def _run(lab: Lab, accepted: Sequence[Accepted], origin: datetime) -> None:
    """Moves the leases' dates from one hour to the next, and Blazar starts and ends them."""

    def boot_in_turn(starting: Sequence[Accepted]) -> None:
        # Stock Nova gives two builds at once the same card, which is no fault of stock Blazar.
        for each in starting:
            for _ in range(each.lease.amount):
                _boot(lab, each)

    hours = sorted({hour for each in accepted for hour in (each.lease.start, each.lease.end)})
    with ThreadPoolExecutor(len(KINDS)) as pool:
        for hour in hours:
            # Blazar would delete them too, but then sleeps for 5 seconds in each lease.
            ending = [each for each in accepted if each.lease.end == hour]
            list(pool.map(lambda each: _delete(lab, each), ending))
            step = origin + timedelta(hours=hour) - in_minutes(0)
            lab.advance(step)
            origin -= step
            wait_for(lambda: not lab.sql(_DUE), f"the events of hour {hour}", timeout=900)
            starting = [each for each in accepted if each.lease.start == hour]
            by_kind = [[e for e in starting if e.lease.flavor.kind == kind] for kind in KINDS]
            list(pool.map(boot_in_turn, by_kind))
            _say(f"Hour {hour} of {hours[-1]}: {sum(e.booted for e in accepted)} VMs have booted")


def _counts(leases: Sequence[Lease], accepted: Sequence[Accepted], ran: bool) -> Json:
    counts = {
        "leases_asked": len(leases),
        "leases_accepted": len(accepted),
        "gpu_hours_asked": sum(lease.amount * lease.gpu_hours_per_vm for lease in leases),
        "gpu_hours_accepted": sum(e.lease.amount * e.lease.gpu_hours_per_vm for e in accepted),
    }
    if ran:
        counts["gpu_hours_booted"] = sum(e.booted * e.lease.gpu_hours_per_vm for e in accepted)
        counts["vms_booted"] = sum(each.booted for each in accepted)
        counts["failed_boots"] = sum(each.failed for each in accepted)
        counts["vms_lost"] = sum(each.lost for each in accepted)
    return counts


def replay(lab: Lab, leases: Sequence[Lease], plugins: str, boot: bool = True) -> Json:
    _say(f"Preparing {len(HOSTS)} hosts for the {plugins} plugins")
    options = _OPTIONS
    if plugins == NO_REPACKS:
        manager = {**_OPTIONS["blazar-manager"], "cdbp_blazar": {"repack_time_limit": 0}}
        options = {"blazar-manager": manager}
    planners, line = int(plugins == "cdbp"), "stock" if plugins == "stock" else "cdbp"
    lab.reset(hosts=HOSTS, plugins=line, planners=planners, options=options)
    nodes = {host.node for host in HOSTS}
    wait_for(lambda: nodes <= lab.store.topologies.read().keys(), "the record of the hosts' cells")
    _say(f"Booking {len(leases)} leases")
    origin = in_minutes(24 * 60)
    accepted, figures = _book(lab, leases, origin)
    if boot:
        _say(f"Booked: {_counts(leases, accepted, ran=False)}")
        _run(lab, accepted, origin)
        statuses = lab.sql("SELECT status FROM blazar.leases")
        figures["final_statuses"] = Counter(row["status"] for row in statuses)
    by_kind = {
        kind: _counts(
            [lease for lease in leases if lease.flavor.kind == kind],
            [each for each in accepted if each.lease.flavor.kind == kind],
            boot,
        )
        for kind in KINDS
    }
    return _counts(leases, accepted, boot) | figures | {"by_kind": by_kind}

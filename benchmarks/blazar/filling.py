"""A large cloud, written straight to Blazar's tables and to the fake Nova."""

import collections
import datetime
import random
import uuid
from typing import Any

from blazar.db.sqlalchemy import facade_wrapper, models
from cdbp_nova.model import Load
from tests.unit.blazar import site

HOUR, DAY = 60, 24 * 60
VCPUS = 32


def fill(blazar: Any, hosts: int, leases: int, ended: int, draw: random.Random) -> None:
    """Pending leases over 30 days, each on a host that has room, and some that have ended."""
    names = [f"host-{number}" for number in range(hosts)]
    blazar.add_hosts(**dict.fromkeys(names, VCPUS))
    loads, rows = {name: Load() for name in names}, collections.defaultdict(list)
    while len(rows[models.Lease]) < leases:
        host, vcpus = draw.choice(names), draw.choice([4, 8, 16])
        start = draw.randrange(1, 30 * 24) * HOUR
        end = start + draw.randrange(4, 7 * 24) * HOUR
        if loads[host].room_for(start, end, {"VCPU": vcpus}, {"VCPU": VCPUS}):
            loads[host].add(start, end, {"VCPU": vcpus})
            key = _add_lease(rows, draw, start, end, vcpus)
            slot = {"id": key, "reservation_id": key, "compute_host_id": blazar.ids([host])[0]}
            rows[models.ComputeHostAllocation].append(slot)
            blazar.nova.aggregates.add(key, (), {"blazar:owner": "tenant", "reservation": key})
    for _ in range(ended):
        _add_lease(rows, draw, -2 * DAY, -DAY, 4)
    with facade_wrapper.session_for_write() as session:
        for model, each in rows.items():
            session.execute(model.__table__.insert(), each)


def _add_lease(rows: Any, draw: random.Random, start: int, end: int, vcpus: int) -> str:
    key = str(uuid.UUID(int=draw.getrandbits(128)))
    dates = [site.ORIGIN + datetime.timedelta(minutes=minute) for minute in (start, end)]
    statuses = ("PENDING", "pending", "UNDONE") if end > 0 else ("TERMINATED", "deleted", "DONE")
    lease = {"name": key, "status": statuses[0], "start_date": dates[0], "end_date": dates[1]}
    reservation = {"lease_id": key, "status": statuses[1], "resource_type": "virtual:instance"}
    size = {"reservation_id": key, "vcpus": vcpus, "memory_mb": 1024, "disk_gb": 1, "amount": 1}
    rows[models.Lease].append({"id": key, **lease})
    rows[models.Reservation].append({"id": key, "resource_id": key, **reservation})
    rows[models.InstanceReservations].append({"id": key, **size})
    for kind, date in zip(("start", "end"), dates, strict=True):
        event = {
            "lease_id": key,
            "event_type": f"{kind}_lease",
            "time": date,
            "status": statuses[2],
        }
        rows[models.Event].append({"id": f"{kind}-{key}"[:36], **event})
    return key

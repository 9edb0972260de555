"""Records in the shape of Blazar's replies."""

import datetime
import json

START = datetime.datetime(2090, 1, 1, 10, tzinfo=datetime.UTC).timestamp()
HOUR = 3600


def date(seconds):
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S.%f")


def lease(lease_id, *reservations, start=START, end=START + HOUR, **fields):
    return {
        "id": lease_id,
        "name": "the same name",
        "project_id": "tenant",
        "start_date": date(start),
        "end_date": date(end),
        "status": "PENDING",
        "created_at": "2089-12-01 08:00:00",
        "reservations": list(reservations),
    } | fields


def instances(reservation_id, **fields):
    return {
        "id": reservation_id,
        "resource_type": "virtual:instance",
        "status": "pending",
        "vcpus": 2,
        "memory_mb": 2048,
        "disk_gb": 10,
        "amount": 1,
        "affinity": None,
        "resource_properties": "",
    } | fields


def flavor(specs=None, ephemeral=0):
    size = {"vcpus": 2, "ram": 2048, "disk": 10, "swap": 512}
    return size | {"OS-FLV-EXT-DATA:ephemeral": ephemeral, "extra_specs": specs or {}}


def flavors(reservation_id, specs=None, **fields):
    own = {"resource_type": "flavor:instance", "resource_properties": json.dumps(flavor(specs))}
    return instances(reservation_id, **own | fields)


def whole_hosts(reservation_id, count=1, **fields):
    return {
        "id": reservation_id,
        "resource_type": "physical:host",
        "status": "pending",
        "min": count,
        "max": count,
        "hypervisor_properties": "",
        "resource_properties": "",
    } | fields

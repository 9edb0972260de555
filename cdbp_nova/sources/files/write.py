"""Requests, hosts and histories as CSV that reads back to the same model."""

import csv
import datetime
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import TextIO

from cdbp_nova.model import DISK_GB, FOREVER, MEMORY_MB, VCPU, HostType, Pool, Request, Resources
from cdbp_nova.model.history import Booking
from cdbp_nova.model.text import inert
from cdbp_nova.rules.blazar import spelled
from cdbp_nova.rules.trees import HostTree
from cdbp_nova.sources.files.cells import LIST_SEPARATOR, NAMED_HOST, TOTAL
from cdbp_nova.sources.files.columns import MAX_UNIT

_HEADINGS = {VCPU: "vcpus", MEMORY_MB: "memory_mb", DISK_GB: "disk_gb"}
_Record = Mapping[str, object]


def write_requests(requests: Iterable[Request], stream: TextIO, *, dated: bool) -> None:
    """Optional columns appear only if some request needs them. Dates are in UTC."""
    requests = tuple(requests)
    classes = _classes(request.resources for request in requests)
    records = [
        {
            "id": _name(request.id),
            "start": None if request.starts_now else _time(request.start, dated),
            "end": _time(request.end, dated),
            **{heading: request.resources.get(name, 0) for name, heading in classes.items()},
            "amount": request.amount,
            "project_id": request.project_id and _name(request.project_id),
            "host": _pins(request),
            "allowed_hosts": None if request.hosts is None else _names(sorted(request.hosts)),
            "policy": request.policy,
            "whole_host": "true" if request.whole_host else None,
            "running_vms": request.running or None,
            "traits": LIST_SEPARATOR.join(sorted(request.traits)) or None,
            "zone": request.zone and _name(request.zone),
        }
        for request in requests
    ]
    _write(records, ["id", "start", "end", *classes.values()], {"amount": 1}, stream)


def write_hosts(pool: Pool, stream: TextIO, trees: Mapping[str, HostTree] | None = None) -> None:
    """``trees`` gives the traits and zones, of hosts by name and of stock by type."""
    types = [host.type for host in pool.hosts] + [stock.type for stock in pool.stock]
    classes = _classes([*(t.resources for t in types), *(t.max_unit for t in types)])

    def record(name: str, host_type: HostType, count: object) -> dict[str, object]:
        tree = (trees or {}).get(name)
        return {
            "name": _name(name),
            "type": None if host_type.name == name else _name(host_type.name),
            **{heading: host_type.resources.get(c, 0) for c, heading in classes.items()},
            "count": count,
            "cost": host_type.cost,
            **{MAX_UNIT + heading: host_type.max_unit.get(c) for c, heading in classes.items()},
            "uuid": None,
            "enabled": "true",
            "traits": tree and (LIST_SEPARATOR.join(sorted(tree.traits)) or None),
            "zone": tree and tree.zone and _name(tree.zone),
        }

    records = [
        record(host.name, host.type, NAMED_HOST)
        | {"uuid": host.uuid and _name(host.uuid), "enabled": str(host.enabled).lower()}
        for host in pool.hosts
    ]
    records += [record(stock.type.name, stock.type, stock.count) for stock in pool.stock]
    required = ["name", *classes.values(), *(["count"] if pool.stock else [])]
    required += ["traits"] if trees else []
    _write(records, required, {"count": NAMED_HOST, "cost": 1, "enabled": "true"}, stream)


def write_history(bookings: Sequence[Booking], stream: TextIO) -> None:
    """Optional columns appear only if some booking needs them. Dates are in UTC."""
    classes = _classes(each.resources for each in bookings)
    dates = "created", "start", "end", "latest_start", "deleted"
    records = [
        {
            "id": _name(each.id),
            "project_id": _name(each.project_id),
            **{name: (time := getattr(each, name)) and spelled(time) for name in dates},
            "used": str(each.used).lower(),
            "amount": each.amount,
            **{heading: each.resources.get(name, 0) for name, heading in classes.items()},
            "whole_host": str(each.whole_host).lower(),
            "traits": LIST_SEPARATOR.join(sorted(each.traits)) or None,
            "zone": each.zone and _name(each.zone),
            "outcome": "refused" if each.refused else "booked",
        }
        for each in bookings
    ]
    required = ["id", "project_id", *dates, "used", "amount", "vcpus", "memory_mb"]
    _write(records, required, {"disk_gb": 0, "whole_host": "false", "outcome": "booked"}, stream)


def _write(
    records: Sequence[_Record], required: list[str], defaults: _Record, stream: TextIO
) -> None:
    headings = [
        heading
        for heading in (records[0] if records else required)
        if heading in required or any(r[heading] != defaults.get(heading) for r in records)
    ]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(headings)
    writer.writerows([record[heading] for heading in headings] for record in records)


def _classes(sizes: Iterable[Resources]) -> dict[str, str]:
    """The heading of each resource class."""
    others = sorted({name for size in sizes for name in size} - _HEADINGS.keys())
    return _HEADINGS | {
        name: name if name.startswith("CUSTOM_") else f"resources:{name}" for name in others
    }


def _time(time: float, dated: bool) -> object:
    if time == FOREVER:
        return None
    if dated:
        moment = datetime.datetime.fromtimestamp(time, datetime.UTC)
        return moment.isoformat().replace("+00:00", "Z")
    return int(time) if time == int(time) else time


def _name(name: str) -> str:
    return f"'{name}" if TOTAL.fullmatch(name) else inert(name)


def _pins(request: Request) -> str | None:
    """One name pins every VM, so an empty last entry marks a request that is partly pinned."""
    if len(request.pins) < request.amount:
        return _names([*request.pins, ""]) if request.pins else None
    return _names(request.pins[:1] if len(set(request.pins)) == 1 else request.pins)


def _names(names: Sequence[str]) -> str:
    cell = io.StringIO()
    csv.writer(cell, delimiter=LIST_SEPARATOR).writerow(names)
    return _name(cell.getvalue().removesuffix("\r\n")) or LIST_SEPARATOR

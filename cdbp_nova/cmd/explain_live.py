"""The part of `cdbp explain` that asks the cloud, for what the store cannot name."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from oslo_config import cfg
from oslo_utils import uuidutils

from cdbp_nova.report.text import counted, format_time
from cdbp_nova.rules.extra_specs import RESERVATION_SPEC
from cdbp_nova.sources.cloud.client import NOVA, Cloud, StatusError, understanding
from cdbp_nova.sources.cloud.holdings import HeldLease, read_holdings
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from cdbp_nova.sources.leases import timestamp


def look_up(conf: cfg.ConfigOpts, name: str) -> list[tuple[list[str], Sequence[str]]]:
    """For each lease or server of that name or id, some lines and its reservations' ids."""
    cloud = Cloud(conf)
    leases = read_holdings(cloud, PlacementHostSource(conf).read()).leases
    if named := [lease for lease in leases if name in (lease.id, lease.name)]:
        return [([_about(lease)], list(lease.amounts)) for lease in named]
    if not uuidutils.is_uuid_like(name):
        return []
    try:
        server = cloud.get(NOVA, f"/servers/{name}", "server", dict)
    except StatusError as error:
        if error.status == 404:
            return []
        raise
    with understanding("Nova"):
        return [(list(_server(server, leases)), [])]


def _about(lease: HeldLease) -> str:
    use = "has no VM" if lease.unused else f"has {counted(lease.running_vms, 'VM')}"
    period = f"from {format_time(lease.start, True)} until {format_time(lease.end, True)}"
    return (
        f"Lease {lease.name!r} ({lease.id}) of project {lease.project}, {period}, "
        f"is {lease.status} and {use}."
    )


def _server(server: Mapping[str, Any], leases: Sequence[HeldLease]) -> Iterator[str]:
    yield f"Server {server.get('name')!r} ({server['id']}) is {server['status']}."
    if server["status"] != "ERROR" or not (fault := server.get("fault")):
        return
    yield f"Nova says: {fault['message'].strip()}"
    if fault["message"].startswith("No valid host"):
        key = server["flavor"].get("extra_specs", {}).get(RESERVATION_SPEC)
        yield from _why_no_host(key, timestamp(fault["created"]), leases)


def _why_no_host(key: str | None, failed_at: float, leases: Sequence[HeldLease]) -> Iterator[str]:
    """``key`` is the id of the reservation whose flavor the server has."""
    if key:
        lease = next((each for each in leases if key in each.amounts), None)
        if lease is None:
            yield (
                f"Its flavor is that of reservation {key}, which has ended or been deleted by now."
            )
            return
        yield _about(lease)
        if failed_at < lease.start:
            yield "It was booted before the lease's start, when Placement has no slots for it."
            return
        amount = lease.amounts[key]
        if len({vm.uuid for vm in lease.vms if vm.reservation_id == key}) >= amount:
            yield f"Its reservation is for {counted(amount, 'VM')}, and every slot is taken now."
            return
    yield (
        "The store has no refusal by our filter. nova-scheduler's log of "
        f"{format_time(failed_at, True)} names the filter that left no "
        "host, or says that Placement had no candidate."
    )

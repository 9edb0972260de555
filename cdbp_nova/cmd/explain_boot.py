"""Why Nova found no host for a server: first by its reservation, and then host by host."""

from collections.abc import Iterator
from functools import cached_property

from cdbp_nova.cmd.explain_hosts import Sieve
from cdbp_nova.report.text import counted, format_time
from cdbp_nova.rules.extra_specs import RESERVATION_SPEC
from cdbp_nova.sources.cloud.boots import Boot, Json, Scene
from cdbp_nova.sources.cloud.holdings import HeldLease
from cdbp_nova.sources.leases import timestamp

_NO_HOST = "No valid host was found."
_BY_A_FILTER = "There are not enough hosts available."
_MOST_LEASES = 3


def about_lease(lease: HeldLease) -> str:
    use = "has no VM" if lease.unused else f"has {counted(lease.running_vms, 'VM')}"
    period = f"from {format_time(lease.start, True)} until {format_time(lease.end, True)}"
    return (
        f"Lease {lease.name!r} ({lease.id}) of project {lease.project}, {period}, "
        f"is {lease.status} and {use}."
    )


def about_server(scene: Scene, server: Json) -> Iterator[str]:
    yield f"Server {server.get('name')!r} ({server['id']}) is {server['status']}."
    if server["status"] != "ERROR" or not (fault := server.get("fault")):
        return
    message = fault["message"].strip()
    yield f"Nova says: {message}"
    if not message.startswith(_NO_HOST):
        return
    boot = Boot.of(server)
    # The scheduler gives no reason only when Placement's answer is empty.
    when = format_time(boot.failed_at, True)
    if message == _NO_HOST:
        yield f"So at {when} Placement had no candidate, and no filter ran."
    elif message.endswith(_BY_A_FILTER):
        yield f"So at {when} Placement had candidates, and the filters left too few."
    yield "What follows is judged by the cloud as it is now, which may have changed since."
    yield from _Inquiry(scene, boot).lines()


class _Inquiry:
    """A boot names a reservation by its flavor, by Blazar's hint, or not at all."""

    def __init__(self, scene: Scene, boot: Boot) -> None:
        self._scene, self._boot, self._sieve = scene, boot, Sieve(scene, boot)
        self._key = boot.flavor.extra_specs.get(RESERVATION_SPEC) if scene.has_blazar else None
        heeded = scene.has_blazar and self._sieve.runs_blazars_filter
        self._hints = boot.hints.get("reservation", ()) if heeded else ()

    @cached_property
    def _leases(self) -> dict[str, HeldLease]:
        return {key: lease for lease in self._scene.leases for key in lease.amounts}

    def lines(self) -> Iterator[str]:
        if not (self._key or self._hints):
            yield from self._sieve.unreserved()
            yield from self._own_leases() if self._sieve.kept_by_blazar else ()
            return
        named = (self._leases.get(key or "") for key in (self._key, *self._hints))
        yield from dict.fromkeys(map(about_lease, filter(None, named)))
        faults = {hint: self._fault_of_hint(hint) for hint in self._hints}
        good = [hint for hint, fault in faults.items() if not fault]
        if self._key and (fault := self._fault_of_flavor(self._key)):
            yield fault
        elif faults and not good:
            yield from filter(None, faults.values())
        elif self._key and good:
            yield "It has both a reserved flavor and the hint of a whole host. No host serves both."
        else:
            keys = [self._key] if self._key else good
            slots = {key: self._leases[key].slots[key] for key in keys}
            yield from self._sieve.reserved(slots, whole_hosts=not self._key)

    def _fault_of_flavor(self, key: str) -> str | None:
        if (lease := self._leases.get(key)) is None:
            return f"Its flavor is that of reservation {key}, {self._fate(key)}"
        if early := self._too_early(lease):
            return early
        amount = lease.amounts[key]
        if len({vm.uuid for vm in lease.vms if vm.reservation_id == key}) >= amount:
            return f"Its reservation is for {counted(amount, 'VM')}, and every slot is taken now."
        return None

    def _fault_of_hint(self, key: str) -> str | None:
        hint = f"Its hint names {key!r}"
        if (lease := self._leases.get(key)) is None:
            mistaken = [each for each in self._scene.leases if key in (each.id, each.name)]
            if not mistaken:
                return f"{hint}, {self._fate(key)}"
            meant = min(mistaken, key=lambda each: each.project_id != self._boot.project_id)
            return f"{hint}, which is a lease and not a reservation. {_how_to_boot(meant)}"
        if key not in lease.whole:
            return f"{hint}, but only whole hosts take that hint. {_how_to_boot(lease)}"
        if lease.project_id != self._boot.project_id and not self._is_guest_of(key):
            return f"{hint}, which belongs to another project than the server."
        return self._too_early(lease)

    def _is_guest_of(self, key: str) -> bool:
        """As BlazarFilter has it."""
        aggregates = (a for each in self._scene.aggregates.values() for a in each if a.name == key)
        return any(dict(each.metadata).get(self._boot.project_id) for each in aggregates)

    def _too_early(self, lease: HeldLease) -> str | None:
        if self._boot.failed_at < lease.start:
            return "It was booted before the lease's start, when the reservation has no hosts."
        if not lease.started:
            return "The lease's start has come, but Blazar has not started it. See its log."
        return None

    def _fate(self, key: str) -> str:
        """Of a reservation that holds no room."""
        if (lease := self._scene.any_lease_with(key)) is None:
            return "which Blazar does not know: it was deleted, or never existed."
        start, end = (timestamp(lease[name]) for name in ("start_date", "end_date"))
        whose = f"whose lease {lease['name']!r} ({lease['id']})"
        if end <= self._boot.failed_at:
            return f"{whose} ended at {format_time(end, True)}, before the boot."
        if self._boot.failed_at < start:
            return f"{whose} started only at {format_time(start, True)}, after the boot."
        return f"{whose} is {lease['status']} by now, so the cause can no longer be told."

    def _own_leases(self) -> Iterator[str]:
        boot = self._boot
        own = (each for each in self._scene.leases if each.project_id == boot.project_id)
        current = [each for each in own if each.start <= boot.failed_at and not each.maintenance]
        for lease in current[:_MOST_LEASES]:
            yield f"Its project holds lease {lease.name!r} ({lease.id}). {_how_to_boot(lease)}"


def _how_to_boot(lease: HeldLease) -> str:
    ways = (
        f"--hint reservation={key}" if key in lease.whole else f"--flavor {key}"
        for key in lease.amounts
    )
    return f"A boot in that lease takes {' or '.join(ways)}."

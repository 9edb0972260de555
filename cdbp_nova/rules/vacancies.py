"""Promises and claims together: which slots are free, and what room is left beside them."""

import collections
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from cdbp_nova.model.claims import Claim, Node
from cdbp_nova.model.pool import Host
from cdbp_nova.model.request import FOREVER, Request
from cdbp_nova.model.resources import Resources
from cdbp_nova.rules.occupancy import Holding, SlotCounter, may_use
from cdbp_nova.rules.promises import Promises

Loads = dict[float, collections.Counter[str]]
"""Amounts of resources, by the time at which they go."""


@dataclass(slots=True)
class HostUsage:
    """The claims on one host, summed."""

    running: collections.Counter[str] = field(default_factory=collections.Counter)
    in_slots: set[str] = field(default_factory=set)
    """The VMs that sit in a slot, whose room the promises already count."""
    others: Loads = field(default_factory=dict)
    """The load that no slot accounts for."""
    valid_until: float = FOREVER


class Vacancies:
    """The claims in force, held against one plan's promises.

    It is not safe for threads. ``without`` names a VM whose own claims do not count.
    """

    def __init__(self, promises: Promises, claims: Iterable[Claim] = ()) -> None:
        self.promises = promises
        self._by_instance: dict[str, tuple[Claim, ...]] = {}
        self._by_host: dict[str, dict[str, Claim]] = collections.defaultdict(dict)
        self._by_reservation: dict[str, list[Claim]] = {}
        self._usage: dict[str, HostUsage] = {}
        self.apply(claims)

    def __iter__(self) -> Iterator[Claim]:
        return (claim for claims in self._by_instance.values() for claim in claims)

    def name_of(self, node: Node) -> str:
        """The node's name in the pool, or its own if the pool lacks it."""
        host = self.promises.hosts.find(node)
        return host.name if host else node.name

    def apply(self, held: Iterable[Claim], released: Iterable[tuple[str, str]] = ()) -> None:
        for key in released:
            self._release(key)
        for claim in held:
            self._hold(claim)

    def take_over(self, claims: Iterable[Claim]) -> None:
        """Hold these claims and no others. What is known of the unchanged hosts is kept."""
        ours, theirs = {id(c): c for c in self}, {id(c): c for c in claims}
        gone = [claim.key for key, claim in ours.items() if key not in theirs]
        self.apply((claim for key, claim in theirs.items() if key not in ours), gone)

    def _hold(self, claim: Claim) -> None:
        self._release(claim.key)
        uuid, name = claim.instance_uuid, self.name_of(claim.node)
        self._by_instance[uuid] = (*self.of_instance(uuid), claim)
        self._by_host[name][uuid] = claim
        self._usage.pop(name, None)
        if claim.reservation_id is not None:
            self._by_reservation.setdefault(claim.reservation_id, []).append(claim)

    def _release(self, key: tuple[str, str]) -> None:
        uuid = key[0]
        claim = next((c for c in self.of_instance(uuid) if c.key == key), None)
        if claim is None:
            return
        if rest := tuple(c for c in self._by_instance.pop(uuid) if c is not claim):
            self._by_instance[uuid] = rest
        name = self.name_of(claim.node)
        self._by_host[name].pop(uuid, None)
        self._usage.pop(name, None)
        if (id_ := claim.reservation_id) is not None and (
            siblings := [c for c in self._by_reservation.pop(id_) if c is not claim]
        ):
            self._by_reservation[id_] = siblings

    def of_instance(self, uuid: str) -> tuple[Claim, ...]:
        return self._by_instance.get(uuid, ())

    def of_reservation(self, reservation: Request, without: str = "") -> list[Claim]:
        named = self._by_reservation.get(reservation.id, ())
        projects = {claim.project_id for claim in named}
        allowed = {each for each in projects if may_use(self.promises, reservation, each)}
        return [c for c in named if c.instance_uuid != without and c.project_id in allowed]

    def instances_on(self, name: str) -> Mapping[str, Claim]:
        return self._by_host[name]

    def free_slots(self, reservation: Request, without: str = "") -> collections.Counter[str]:
        """By host name. A whole host never fills up."""
        slots = collections.Counter(self.promises.slots(reservation))
        if reservation.whole_host:
            return slots
        taken = self.of_reservation(reservation, without)
        return slots - collections.Counter(self.name_of(claim.node) for claim in taken)

    def idle_slots(self, now: float) -> dict[str, Loads]:
        """By host name, the slots that stand empty because their VMs all run elsewhere."""
        idle: dict[str, Loads] = collections.defaultdict(dict)
        for reservation in filter(None, map(self.promises.reservation, self._by_reservation)):
            vms = {claim.instance_uuid for claim in self.of_reservation(reservation)}
            begun = reservation.start <= now < reservation.end
            if begun and len(vms) >= reservation.amount and not reservation.whole_host:
                for name in self.free_slots(reservation).elements():
                    load = idle[name].setdefault(reservation.end, collections.Counter())
                    load.update(reservation.resources)
        return idle

    def usage(self, name: str, now: float, without: str = "") -> HostUsage:
        claims = self._by_host[name]
        if without in claims:
            return self._sum(name, (c for uuid, c in claims.items() if uuid != without), now)
        usage = self._usage.get(name)
        if usage is None or now >= usage.valid_until:
            usage = self._usage[name] = self._sum(name, claims.values(), now)
        return usage

    def keeps_promises(
        self,
        host: Host,
        size: Resources,
        now: float,
        end: float,
        without: str = "",
        idle: Loads | None = None,
    ) -> bool:
        """Whether a VM without a slot can stay on the host during ``[now, end)``.

        ``idle`` is promised room that it may use all the same.
        """
        profile = self.promises.profile(host)
        if profile is None:
            return True
        others, capacity = self.usage(host.name, now, without).others, host.type.resources
        start, idle = now, idle or {}
        for stop in sorted({end, *(time for time in (*others, *idle) if now < time < end)}):
            staying = [load for time, load in others.items() if time >= stop]
            for name, promised in profile.peak(start, stop).items():
                if promised and (needed := size.get(name)):
                    needed += sum(load[name] for load in staying)
                    needed -= sum(load[name] for time, load in idle.items() if time >= stop)
                    if promised + needed > capacity[name]:
                        return False
            start = stop
        return True

    def contradicts(self, claim: Claim, now: float) -> bool:
        """A VM that took a slot must keep one, and other load must stay out of promised room."""
        host = self.promises.hosts.find(claim.node)
        if host is None:
            return False
        holdings = self._holdings(host.name, self._by_host[host.name].values(), now)
        held = next(held for each, held in holdings if each.instance_uuid == claim.instance_uuid)
        slot_is_due = held.reservation and held.reservation.start <= now < held.end
        if claim.planned and slot_is_due and not held.in_slot:
            return True
        return not self.keeps_promises(host, held.load, now, held.until(now), claim.instance_uuid)

    def _holdings(
        self, name: str, claims: Iterable[Claim], now: float
    ) -> Iterator[tuple[Claim, Holding]]:
        slots = SlotCounter(self.promises, now)
        return ((claim, slots.add(claim, name)) for claim in claims)

    def _sum(self, name: str, claims: Iterable[Claim], now: float) -> HostUsage:
        usage = HostUsage()
        for claim, held in self._holdings(name, claims, now):
            usage.running.update(self.promises.kinds.size(claim.resources, claim.devices))
            reservation, end = held.reservation, held.until(now)
            changes = reservation.start if reservation and now < reservation.start else end
            usage.valid_until = min(usage.valid_until, changes)
            if held.in_slot:
                usage.in_slots.add(claim.instance_uuid)
            if held.load:
                usage.others.setdefault(end, collections.Counter()).update(held.load)
        return usage

"""How well each of Nova's candidates suits a VM."""

import enum
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from cdbp_nova.model import FOREVER, Host, Policy
from cdbp_nova.scheduler.terms import Terms
from cdbp_nova.store import Node
from cdbp_nova.store.rooms import Loads, Rooms


class Tier(enum.IntEnum):
    PROMISED = 0
    """The VM would take room that is promised to another, or break its reservation's rules."""
    CROWDED_SLOT = 1
    """Its slot is here, but so are VMs that the plan did not expect."""
    SPARE = 2
    SLOT = 3


@dataclass(frozen=True, slots=True)
class Option:
    state: Any
    """Nova's HostState."""
    name: str
    tier: Tier
    packing: float
    """From 0 to 1: hosts in use come first, then those that the plan will use, then the fullest."""

    @property
    def has_slot(self) -> bool:
        return self.tier in (Tier.SLOT, Tier.CROWDED_SLOT)


def node_of(state: Any) -> Node:
    return Node(state.nodename, state.host, state.uuid)


def only_promised(options: Iterable[Option]) -> bool:
    return all(option.tier is Tier.PROMISED for option in options)


class Ranking:
    def __init__(self, terms: Terms, rooms: Rooms, now: float, *, alone: bool = False) -> None:
        """``alone``: other workers may be filling the same hosts unseen, so packing is unsafe."""
        self._terms, self._rooms, self._now, self._alone = terms, rooms, now, alone
        self._idle: dict[str, Loads] = {}
        self._any_room = False
        self._uuid, self._size = terms.demand.instance_uuid, terms.demand.size
        reservation = terms.reservation
        self._end = terms.end + rooms.promises.cleaning_time if now < terms.end else FOREVER
        self.free_slots = rooms.free_slots(reservation, self._uuid) if reservation else {}
        siblings = rooms.of_reservation(reservation, self._uuid) if reservation else ()
        self._sibling_hosts = {rooms.name_of(claim.node) for claim in siblings}

    def options(self, states: Iterable[Any]) -> list[Option]:
        return [self._option(state) for state in states]

    def last_resorts(self, states: Sequence[Any], *, unseen_claims: bool) -> list[Option]:
        """A VM whose slot another has taken may have the slot that this other left empty.

        If claims may be missing there is no telling which that is, so any room will do: a refusal
        is sure to break a promise.
        """
        self._idle = self._rooms.idle_slots(self._now)
        options = self.options(states)
        if unseen_claims and self.free_slots and only_promised(options):
            self._any_room = True
            return self.options(states)
        return options

    def _option(self, state: Any) -> Option:
        host = self._rooms.promises.hosts.find(node_of(state))
        name = host.name if host else state.nodename
        in_use = bool(state.num_instances or self._rooms.instances_on(name))
        fullness = min(1.0, max(0.0, 1 - state.free_ram_mb / (state.total_usable_ram_mb or 1)))
        promised = self._rooms.promises.has_slots(name)
        packing = 2 * in_use + promised + fullness
        if self._alone:
            # By chance, two workers are less likely to pick the same slot.
            packing = random.random() if name in self.free_slots else 4 - 3 * promised - fullness
        return Option(state, name, self._tier(name, host), packing / 4)

    def _tier(self, name: str, host: Host | None) -> Tier:
        if host and name in self.free_slots:
            return Tier.CROWDED_SLOT if self._is_crowded(host) else Tier.SLOT
        spare = self._keeps_rules(name, host) and (
            host is None
            or self._any_room
            or self._rooms.keeps_promises(
                host, self._size, self._now, self._end, self._uuid, self._idle.get(name)
            )
        )
        return Tier.SPARE if spare else Tier.PROMISED

    def _is_crowded(self, host: Host) -> bool:
        usage = self._rooms.usage(host.name, self._now, self._uuid)
        return bool(usage.others) and any(
            usage.running[name] + self._size[name] > capacity
            for name, capacity in host.type.resources.items()
            if name in self._size and name in self._rooms.promises.resource_classes
        )

    def _keeps_rules(self, name: str, host: Host | None) -> bool:
        reservation = self._terms.reservation
        if reservation is None:
            return True
        allowed = reservation.hosts
        if allowed is not None and name not in allowed and not (host and host.type.name in allowed):
            return False
        if reservation.policy is Policy.ANTI_AFFINITY:
            return name not in self._sibling_hosts
        if reservation.policy is Policy.AFFINITY:
            return name in self._sibling_hosts or not self._sibling_hosts
        return True

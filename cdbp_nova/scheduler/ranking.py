"""How well each of Nova's candidates suits a VM."""

import collections
import enum
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from cdbp_nova.model import FOREVER, Host, Objective, Policy, Request, Resources
from cdbp_nova.model.host_time import added_host_time
from cdbp_nova.rules.occupancy import beyond
from cdbp_nova.rules.sparing import harm, idle_classes
from cdbp_nova.rules.vacancies import Loads, Vacancies
from cdbp_nova.scheduler.entitlement import Entitlement
from cdbp_nova.scheduler.spec import VMSpec
from cdbp_nova.store import Node

_HARM = 100
"""So a hundredth of the free devices' share weighs as much as the best packing."""


class Tier(enum.IntEnum):
    """What kind of room a host has for a VM. The highest is taken first."""

    PROMISED = 0
    """The VM would take room that is promised to another, or break its reservation's rules."""
    CROWDED_SLOT = 1
    """Its slot is here, but so are VMs that the plan did not expect."""
    SPARE = 2
    SLOT = 3


@dataclass(frozen=True, slots=True)
class Option:
    """One of Nova's candidates, judged for one VM."""

    state: Any
    """Nova's HostState."""
    name: str
    tier: Tier
    packing: float
    """From 0 to 1, how well the host suits a VM without a slot."""
    harm: float = 0
    """To devices that the VM does not use. Any at all outweighs packing."""

    @property
    def has_slot(self) -> bool:
        return self.tier in (Tier.SLOT, Tier.CROWDED_SLOT)


def node_of(state: Any) -> Node:
    return Node(state.nodename, state.host, state.uuid)


def with_old_size(vm: VMSpec, state: Any) -> tuple[Resources, Resources]:
    """The resources and devices that the VM would hold on a host.

    A resize on its own host holds both sizes until it is confirmed.
    """
    old = vm.leaving
    if old is None or old.node.name != state.nodename:
        return vm.size, vm.devices
    size, devices = collections.Counter(old.resources), collections.Counter(old.devices)
    return dict(size + collections.Counter(vm.size)), dict(
        devices + collections.Counter(vm.devices)
    )


def only_promised(options: Iterable[Option]) -> bool:
    return all(option.tier is Tier.PROMISED for option in options)


class Ranking:
    """Judges hosts for one VM at one moment."""

    def __init__(
        self,
        entitled: Entitlement,
        vacancies: Vacancies,
        now: float,
        *,
        alone: bool = False,
        sparing: bool = False,
    ) -> None:
        """``alone``: other workers may be filling the same hosts unseen, so packing is unsafe."""
        self._entitled, self._vacancies, self._now, self._alone = entitled, vacancies, now, alone
        # The other policies need the hosts that Nova's own weighers choose.
        self._sparing = sparing and entitled.vm.group_policy in (None, "anti-affinity")
        self._has_idle_devices: dict[int, bool] = {}
        self._idle: dict[str, Loads] = {}
        self._any_room = False
        vm, reservation, promises = entitled.vm, entitled.reservation, vacancies.promises
        self._uuid, self._size = vm.instance_uuid, promises.kinds.size(vm.size, vm.devices)
        self._beside_slot = beyond(self._size, reservation) if reservation else self._size
        self._end = entitled.end + promises.cleaning_time if now < entitled.end else FOREVER
        self.free_slots = vacancies.free_slots(reservation, self._uuid) if reservation else {}
        siblings = vacancies.of_reservation(reservation, self._uuid) if reservation else ()
        self._sibling_hosts = {vacancies.name_of(claim.node) for claim in siblings}

    def options(self, states: Iterable[Any]) -> list[Option]:
        return [self._option(state) for state in states]

    def last_resorts(self, states: Sequence[Any], *, unseen_claims: bool) -> list[Option]:
        """A VM whose slot another has taken may have the slot that this other left empty.

        Failing that, any room will do. A refusal is sure to break a promise, while the VM that is
        displaced in its turn may yet find room.
        """
        self._idle = self._vacancies.idle_slots(self._now)
        options = self.options(states)
        if only_promised(options) and self._lost_its_slot(unseen_claims):
            self._any_room = True
            return self.options(states)
        return options

    def _lost_its_slot(self, unseen_claims: bool) -> bool:
        """Whether another VM may be in it. A slot on a host that is down is merely out of reach."""
        reservation, hosts = self._entitled.reservation, self._vacancies.promises.hosts
        planned = filter(None, (hosts.find(Node(name, name)) for name in self.free_slots))
        return any(
            unseen_claims or (reservation and self._is_crowded(h, reservation)) for h in planned
        )

    def _option(self, state: Any) -> Option:
        host = self._vacancies.promises.hosts.find(node_of(state))
        name = host.name if host else state.nodename
        tier = self._tier(state, name, host)
        harms = self._harm(host) if host and self._sparing and name not in self.free_slots else 0
        return Option(state, name, tier, self._packing(state, name, host), harms)

    def _harm(self, host: Host) -> float:
        capacity = host.type.resources
        if id(host.type) not in self._has_idle_devices:
            self._has_idle_devices[id(host.type)] = bool(idle_classes(self._size, capacity))
        if not self._has_idle_devices[id(host.type)]:
            return 0
        running = self._vacancies.usage(host.name, self._now, self._uuid).running
        idle, crowding = harm(self._size, capacity, running)
        return _HARM * (2 * idle + crowding)

    def _packing(self, state: Any, name: str, host: Host | None) -> float:
        """Hosts in use come first, then those that the plan will use, then the fullest."""
        promises = self._vacancies.promises
        fullness = min(1.0, max(0.0, 1 - state.free_ram_mb / (state.total_usable_ram_mb or 1)))
        promised = promises.has_slots(name)
        if self._alone:
            # By chance, two workers are less likely to pick the same slot.
            return (random.random() if name in self.free_slots else 4 - 3 * promised - fullness) / 4
        if self._entitled.vm.group_policy == "affinity":
            return 1 - self._promised_share(host)
        if promises.objective is Objective.HOST_TIME:
            return 0.99 * (1 - self._added_share(state, name, host)) + 0.01 * fullness
        in_use = bool(state.num_instances or self._vacancies.instances_on(name))
        return (2 * in_use + promised + fullness) / 4

    def _promised_share(self, host: Host | None) -> float:
        """The rest of an affinity group must follow the VM, and promised room is closed to them."""
        if not (host and (profile := self._vacancies.promises.profile(host))):
            return 0
        peak, capacity = profile.peak(self._now, self._end), host.type.resources
        return min(1, max((n / (capacity[name] or 1) for name, n in peak.items()), default=0))

    def _added_share(self, state: Any, name: str, host: Host | None) -> float:
        """For how much of the VM's stay the host would be powered for it alone."""
        vacancies, now = self._vacancies, self._now
        end = min(self._end, max(vacancies.promises.horizon, now + 1))
        busy = [(now, until) for until in vacancies.usage(name, now, self._uuid).others]
        if state.num_instances and not vacancies.instances_on(name):
            busy.append((now, FOREVER))
        if host and (profile := vacancies.promises.profile(host)):
            busy += profile.busy_periods
        return added_host_time(busy, now, end) / (end - now)

    def _tier(self, state: Any, name: str, host: Host | None) -> Tier:
        size, beside_slot, reservation = self._size, self._beside_slot, self._entitled.reservation
        if self._entitled.vm.leaving:
            size = self._vacancies.promises.kinds.size(*with_old_size(self._entitled.vm, state))
            beside_slot = beyond(size, reservation) if reservation else size
        if host and reservation and name in self.free_slots:
            if beside_slot and not self._keeps_promises(host, beside_slot):
                return Tier.PROMISED
            return Tier.CROWDED_SLOT if self._is_crowded(host, reservation) else Tier.SLOT
        spare = self._keeps_rules(name, host) and (host is None or self._keeps_promises(host, size))
        return Tier.SPARE if spare else Tier.PROMISED

    def _keeps_promises(self, host: Host, size: Resources) -> bool:
        return self._any_room or self._vacancies.keeps_promises(
            host, size, self._now, self._end, self._uuid, self._idle.get(host.name)
        )

    def _is_crowded(self, host: Host, reservation: Request) -> bool:
        usage = self._vacancies.usage(host.name, self._now, self._uuid)
        return bool(usage.others) and any(
            usage.running[name] + self._size[name] > capacity
            for name, capacity in host.type.resources.items()
            if name in self._size and reservation.size_on(host.type).get(name)
        )

    def _keeps_rules(self, name: str, host: Host | None) -> bool:
        reservation = self._entitled.reservation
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

"""The checks on a VM's hints, and what the VM is entitled to."""

import datetime
import math
from collections.abc import Set
from dataclasses import dataclass

from cdbp_nova.model import FOREVER, Request
from cdbp_nova.model.text import printable
from cdbp_nova.rules.groups import in_words
from cdbp_nova.rules.occupancy import excess, may_use
from cdbp_nova.rules.vacancies import Vacancies
from cdbp_nova.scheduler.spec import DURATION_HINT, Via, VMSpec
from cdbp_nova.store import Claim, Event, EventKind, Node

_LONGEST_ID = 1024


@dataclass(frozen=True, slots=True)
class Entitlement:
    """What the plan grants a VM for its hints."""

    vm: VMSpec
    reservation: Request | None = None
    """The reservation whose slots the VM may take."""
    reservation_id: str | None = None
    """What its claim names. A later plan may give it a slot."""
    end: float = FOREVER
    fault: str | None = None
    """Why a hint, or Blazar's word, is not borne out by the plan."""
    spare_is_for_a_move: bool = False
    """All VMs of the reservation exist, and the free slot is for one that is on a failed host."""

    def claim(self, node: Node, *, planned: bool) -> Claim:
        vm = self.vm
        held = vm.size, vm.project_id, self.reservation_id, self.end, planned
        return Claim(vm.instance_uuid, node, *held, devices=vm.devices)

    def event(
        self, kind: EventKind, reason: str, host: str | None = None, request_id: str | None = None
    ) -> Event:
        vm = self.vm
        named = self.reservation_id or _storable(vm.reservation_id)
        return Event(kind, vm.instance_uuid, reason, named, vm.project_id, host, request_id)


def entitlement_of(
    vm: VMSpec, vacancies: Vacancies, now: float, soft_deleted: Set[str] = frozenset()
) -> Entitlement:
    """A VM that is ``soft_deleted`` keeps its room, but its owner may boot another for it."""
    if vm.reservation_id is None:
        if vm.duration is None:
            return Entitlement(vm, fault=f"{DURATION_HINT} must be a positive number of seconds")
        # A move does not give a VM more time.
        ends = [claim.end for claim in vacancies.of_instance(vm.instance_uuid)]
        return Entitlement(vm, end=min(now + vm.duration, FOREVER, *ends))

    reservation = vacancies.promises.reservation(vm.reservation_id)
    if reservation is None:
        fault = "the plan has no such reservation"
        return Entitlement(vm, None, _storable(vm.reservation_id), fault=fault)
    if not may_use(vacancies.promises, reservation, vm.project_id):
        return Entitlement(vm, fault="the reservation belongs to another project")
    if vm.via is Via.HINT and (misuse := _misuse(vm, reservation, vacancies)):
        return Entitlement(vm, fault=misuse)
    end = reservation.end - vacancies.promises.cleaning_time
    if now < reservation.start:
        fault = f"the reservation starts at {_date(reservation.start)}"
    elif now >= end:
        fault = f"the reservation ended at {_date(end)}"
    elif _is_used_up(vm, reservation, vacancies, soft_deleted):
        fault = f"all {reservation.amount} VMs of the reservation exist already"
        hosts = (
            vacancies.promises.hosts.find(c.node) for c in vacancies.of_reservation(reservation)
        )
        stranded = any(host and not host.enabled for host in hosts)
        return Entitlement(vm, None, reservation.id, fault=fault, spare_is_for_a_move=stranded)
    else:
        return Entitlement(vm, reservation, reservation.id, end)
    return Entitlement(vm, None, reservation.id, fault=fault)


def _misuse(vm: VMSpec, reservation: Request, vacancies: Vacancies) -> str | None:
    if vacancies.promises.held_by_blazar(reservation):
        return "the reservation is Blazar's, and is used through its flavor or Blazar's own hint"
    size = vacancies.promises.kinds.size(vm.size, vm.devices)
    if names := excess(size, reservation):
        return "the VM is larger than the reservation: " + ", ".join(
            f"{in_words(name)} {size[name]} > {reservation.resources.get(name, 0)}"
            for name in names
        )
    return None


def _is_used_up(
    vm: VMSpec, reservation: Request, vacancies: Vacancies, soft_deleted: Set[str]
) -> bool:
    others = {c.instance_uuid for c in vacancies.of_reservation(reservation, vm.instance_uuid)}
    return not reservation.whole_host and len(others - soft_deleted) >= reservation.amount


def _storable(hint: str | None) -> str | None:
    return hint and printable(hint)[:_LONGEST_ID]


def _date(time: float) -> str:
    try:
        moment = datetime.datetime.fromtimestamp(math.floor(time), datetime.UTC)
    except (ValueError, OverflowError, OSError):
        return f"Unix time {time}"
    return f"{moment:%Y-%m-%d %H:%M:%S} UTC"

"""The checks on a VM's hints, and what the VM is entitled to."""

import datetime
import math
from dataclasses import dataclass

from cdbp_nova.model import FOREVER, Request
from cdbp_nova.model.text import printable
from cdbp_nova.scheduler.demand import DURATION_HINT, Demand, Via
from cdbp_nova.store import Claim, Event, EventKind, Node
from cdbp_nova.store.rooms import Rooms

_LONGEST_ID = 1024


@dataclass(frozen=True, slots=True)
class Terms:
    demand: Demand
    reservation: Request | None = None
    """The reservation whose slots the VM may take."""
    reservation_id: str | None = None
    """What its claim names. A later plan may give it a slot."""
    end: float = FOREVER
    fault: str | None = None
    """Why a hint, or Blazar's word, is not borne out by the plan."""

    def claim(self, node: Node, *, planned: bool) -> Claim:
        vm = self.demand
        owner = vm.project_id
        return Claim(vm.instance_uuid, node, vm.size, owner, self.reservation_id, self.end, planned)

    def event(
        self, kind: EventKind, reason: str, host: str | None = None, request_id: str | None = None
    ) -> Event:
        vm = self.demand
        named = self.reservation_id or _storable(vm.reservation_id)
        return Event(kind, vm.instance_uuid, reason, named, vm.project_id, host, request_id)


def terms_for(demand: Demand, rooms: Rooms, now: float) -> Terms:
    if demand.reservation_id is None:
        if demand.duration is None:
            return Terms(demand, fault=f"{DURATION_HINT} must be a positive number of seconds")
        # A move does not give a VM more time.
        ends = [claim.end for claim in rooms.of_instance(demand.instance_uuid)]
        return Terms(demand, end=min(now + demand.duration, FOREVER, *ends))

    reservation = rooms.promises.reservation(demand.reservation_id)
    if reservation is None:
        fault = "the plan has no such reservation"
        return Terms(demand, None, _storable(demand.reservation_id), fault=fault)
    if reservation.project_id not in (None, demand.project_id):
        return Terms(demand, fault="the reservation belongs to another project")
    if demand.via is Via.HINT and (misuse := _misuse(demand, reservation, rooms)):
        return Terms(demand, fault=misuse)
    end = reservation.end - rooms.promises.cleaning_time
    if now < reservation.start:
        fault = f"the reservation starts at {_date(reservation.start)}"
    elif now >= end:
        fault = f"the reservation ended at {_date(end)}"
    elif _is_used_up(demand, reservation, rooms):
        fault = f"all {reservation.amount} VMs of the reservation exist already"
    else:
        return Terms(demand, reservation, reservation.id, end)
    return Terms(demand, None, reservation.id, fault=fault)


def _misuse(demand: Demand, reservation: Request, rooms: Rooms) -> str | None:
    if rooms.promises.held_by_blazar(reservation):
        return "the reservation is Blazar's, and is used through its flavor or Blazar's own hint"
    if excess := rooms.excess(reservation, demand.size):
        return "the VM is larger than the reservation: " + ", ".join(
            f"{name} {demand.size[name]} > {reservation.resources.get(name, 0)}" for name in excess
        )
    return None


def _is_used_up(demand: Demand, reservation: Request, rooms: Rooms) -> bool:
    others = {c.instance_uuid for c in rooms.of_reservation(reservation, demand.instance_uuid)}
    return not reservation.whole_host and len(others) >= reservation.amount


def _storable(hint: str | None) -> str | None:
    return hint and printable(hint)[:_LONGEST_ID]


def _date(time: float) -> str:
    try:
        moment = datetime.datetime.fromtimestamp(math.floor(time), datetime.UTC)
    except (ValueError, OverflowError, OSError):
        return f"Unix time {time}"
    return f"{moment:%Y-%m-%d %H:%M:%S} UTC"

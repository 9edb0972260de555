"""What Nova and Placement hold on Blazar's hosts that no slot accounts for."""

import collections
import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from cdbp_nova.model import FOREVER, Request
from cdbp_nova.reservations.reservation import Reservation, StandIn, WholeHosts
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import PHYSICAL_HOST, Needs
from cdbp_nova.rules.cells.guest import Guest
from cdbp_nova.rules.demand import Demand
from cdbp_nova.rules.groups import classes_in
from cdbp_nova.rules.occupancy import VM, ReservationList, occupy, stand_in_id


@dataclass(frozen=True)
class Occupants:
    """What is on the hosts at one moment."""

    now: float
    vms: Sequence[VM]
    preemptible: Collection[str]
    """The UUIDs of such VMs."""
    aggregates: Mapping[str, Collection[str]]
    """By whole-host reservation, the hosts that are in its aggregate."""
    ends: Mapping[str, float]
    """When the reservations that have no slots are due to go. Any other stays for ever."""
    guests: Mapping[str, Guest | None] = field(default_factory=dict)
    """By UUID, for the VMs without a reservation whose flavors are known."""


def with_stand_ins(timeline: Timeline, occupants: Occupants) -> Timeline:
    """The timeline must have every reservation that has started.

    What has a VM cannot move. Nor can whole hosts that a failed start has left in their aggregate,
    where a VM may boot at any moment.
    """
    leftovers = list(_leftover_hosts(timeline, occupants))
    busy = {vm.host for vm in occupants.vms if vm.uuid not in occupants.preemptible}
    vms = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
    for vm in occupants.vms:
        if vm.reservation_id:
            vms[vm.reservation_id][vm.host] += 1
    for key, hosts in occupants.aggregates.items():
        vms[key].update(busy.intersection(hosts))
    in_use = [
        each._replace(movable=False) for key in vms if (each := timeline.reservations.get(key))
    ]
    holders = [
        each.on(hosts) if each.whole_hosts else each
        for each in in_use
        if (hosts := tuple(vms[each.id].keys() & each.hosts)) or not each.whole_hosts
    ]
    servers = _servers(timeline, occupants, [*holders, *leftovers])
    return dataclasses.replace(timeline.including((*in_use, *leftovers, *servers)), vms=dict(vms))


def _leftover_hosts(timeline: Timeline, occupants: Occupants) -> Iterator[Reservation]:
    for key, hosts in occupants.aggregates.items():
        owner = timeline.reservations.get(key)
        end = owner.end if owner else occupants.ends.get(key, FOREVER)
        for host in sorted(set(hosts).difference(owner.hosts if owner else ())):
            yield Reservation(
                f"aggregate:{key}:{host}",
                PHYSICAL_HOST,
                WholeHosts(),
                occupants.now,
                max(end, occupants.now + 1),
                amount=1,
                hosts=(host,),
                movable=False,
                lease_id=owner.lease_id if owner else None,
                stand_in=StandIn.AGGREGATE,
                owner=key,
            )


def _servers(
    timeline: Timeline, occupants: Occupants, holders: Sequence[Reservation]
) -> Iterator[Reservation]:
    now, cleaning = occupants.now, timeline.cleaning_time

    def request(each: Reservation) -> Request:
        # One that is past its end is about to be ended, so its VMs are no overstayers.
        held = timeline.as_it_stands(each._replace(end=max(each.end, now + 1)))
        return dataclasses.replace(held, whole_host=each.whole_hosts)

    known = ReservationList(
        {each.id: request(each) for each in holders},
        {each.id: each.hosts for each in holders},
        cleaning,
        timeline.kinds,
    )
    vms = {
        stand_in_id(vm.uuid, vm.host): dataclasses.replace(
            vm, end=occupants.ends.get(vm.reservation_id or "", FOREVER), seen_at=now
        )
        for vm in occupants.vms
    }
    for key, load in occupy(vms.values(), known, timeline.pool, now).stand_ins.items():
        vm = vms[key]
        owner = timeline.reservations.get(vm.reservation_id or "")
        size = classes_in(load.resources)
        guest = occupants.guests.get(vm.uuid, Guest.of_allocation(size))
        if owner and owner.guest and load.resources.keys() >= vm.resources.keys():
            guest = owner.guest
        yield Reservation(
            key,
            "",
            Needs(
                size, devices=vm.devices, demand=Demand(guest=guest and guest._replace(runs=True))
            ),
            load.start,
            load.end - cleaning,
            amount=1,
            hosts=load.pins,
            movable=False,
            lease_id=owner.lease_id if owner and load.end < FOREVER else None,
            stand_in=StandIn.PREEMPTIBLE if vm.uuid in occupants.preemptible else StandIn.SERVER,
            owner=vm.reservation_id,
        )

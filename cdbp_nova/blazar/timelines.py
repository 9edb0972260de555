"""Reading a timeline from Blazar's tables and from the last view of the hosts."""

import collections
import functools
import itertools
import math
import operator
import random
import time
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from blazar import status
from blazar.config import CONF
from oslo_utils import timeutils

from cdbp_nova.blazar import repository
from cdbp_nova.blazar.cloud.hosts import HostsReader, HostsView
from cdbp_nova.blazar.errors import ServiceBusy
from cdbp_nova.blazar.matching import Fleet, HostMatcher, nova_settings
from cdbp_nova.blazar.repository import allocations, hosts
from cdbp_nova.blazar.repository.records import HOST_PROPERTIES, LeaseRecord, ReservationRecord
from cdbp_nova.model import FOREVER, Objective
from cdbp_nova.reservations.reservation import Reservation, WholeHosts
from cdbp_nova.reservations.stand_ins import Occupants, with_stand_ins
from cdbp_nova.reservations.timeline import Timeline
from cdbp_nova.rules.blazar import PHYSICAL_HOST, Needs, reservation_needs, unix_time
from cdbp_nova.rules.demand import Demand
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.occupancy import TIME_TO_LEAVE, VM
from cdbp_nova.sources.cloud.providers import ProviderTree

SECONDS_TO_END = 300
"""What is allowed for a lease's end. Until then its room counts as free from its end date."""
_FLEET_SECONDS = 600
"""A fleet remembers a verdict for each kind of request, so it is not kept for ever."""

_unix_time = functools.lru_cache(maxsize=2**15)(unix_time)


def requested(key: str, values: Mapping[str, Any], start: float, end: float) -> Reservation:
    """From a reservation's type and columns. It has no hosts yet."""
    kind = values["resource_type"]
    if kind == PHYSICAL_HOST:
        needs = WholeHosts(tuple(values[name] or "" for name in HOST_PROPERTIES))
        return Reservation(key, kind, needs, start, end, values["min"], max_amount=values["max"])
    size = reservation_needs(kind, values, nova_settings())
    return Reservation(
        key, kind, size, start, end, values["amount"], movable=not size.demand.unjudged
    )


def held(lease: LeaseRecord, record: ReservationRecord) -> Reservation:
    """With the amount that it is owed, on whichever hosts."""
    terms = map(record.columns.get, ("hypervisor_properties", *allocations.TERMS))
    needs = _needs(nova_settings(), record.resource_type, *terms)
    amount = max(len(record.slots), record.owed)
    return Reservation(record.id, record.resource_type, needs, lease.start, lease.end, amount)


def owed(rows: list[Any]) -> Iterator[Reservation]:
    """The same from the rows of ``allocations.owed``."""
    needs = functools.cache(functools.partial(_needs, nova_settings()))
    for key, lease_id, slots, amount, counts, start, end, *terms in rows:
        least = int(counts.partition("-")[0]) if counts else amount or 0
        period = _unix_time(start), _unix_time(end)
        yield Reservation(
            key, terms[0], needs(*terms), *period, max(slots, least), lease_id=lease_id
        )


class Timelines:
    """Only ``refresh`` calls a service, so the rest may run under the lock."""

    def __init__(self, reader: HostsReader, packed_types: Collection[str]) -> None:
        self.reader, self._packed_types = reader, packed_types
        self.planners_objective = Objective.HOSTS
        self._fleet: Fleet | None = None
        self._fleet_expires = 0.0

    def refresh(self, *, thoroughly: bool = False) -> bool:
        """False if an older reading stands. With none at all, no room can be judged."""
        with repository.snapshot():
            enrolled, slots = hosts.enrolled(), allocations.begun(timeutils.utcnow_ts())
        ids = {host.node: host.id for host in enrolled}

        def may_have_shrunk(tree: ProviderTree) -> bool:
            # Placement does not tell when a VM has gone, which matters unless it sat in a slot.
            if not tree.allocations or (host := ids.get(tree.name)) is None:
                return False
            vms = collections.Counter(tree.reservations.get(vm, "") for vm in tree.allocations)
            return thoroughly or any(count > slots[key, host] for key, count in vms.items())

        is_fresh = self.reader.read({host.node: host.service for host in enrolled}, may_have_shrunk)
        if not self.reader.has_read:
            raise ServiceBusy("Placement or Nova has not yet told of the hosts. Try again later.")
        return is_fresh

    def fleet(self, view: HostsView | None = None) -> Fleet:
        enrolled, fleet, view = hosts.enrolled(), self._fleet, view or self.reader.last
        if (
            not (fleet and fleet.is_current(enrolled, view))
            or self._fleet_expires < time.monotonic()
        ):
            fleet = self._fleet = Fleet(enrolled, view)
            self._fleet_expires = time.monotonic() + _FLEET_SECONDS
        return fleet

    def read(
        self,
        start: float = -math.inf,
        end: float = FOREVER,
        own_lease_id: str | None = None,
        seconds_to_end: float = SECONDS_TO_END,
    ) -> Timeline:
        """What a lease with these dates can meet. The caller is working on ``own_lease_id``."""
        with repository.snapshot():
            return self._read(start, end, own_lease_id, seconds_to_end)

    def _read(
        self, start: float, end: float, own_lease_id: str | None, seconds_to_end: float
    ) -> Timeline:
        now, view, cleaning = timeutils.utcnow_ts(), self.reader.last, CONF.cleaning_time * 60
        rows = allocations.slots(start - cleaning, end + cleaning, now)
        # This goes through every lease's events, so it waits until one is overdue.
        failed = functools.cache(allocations.failed_ends)
        fleet, held = self.fleet(view), []
        for each, pending in _reservations(rows, fleet.settings, self._packed_types):
            unstarted = each.lease_status == status.lease.PENDING or each.lease_id == own_lease_id
            if each.end <= now and pending:
                continue
            if each.end <= now:
                late = each.end if now < each.end + seconds_to_end else now + TIME_TO_LEAVE
                each = each._replace(
                    end=FOREVER if each.lease_id in failed() else late, overdue=True
                )
            if each.movable and not (unstarted and start <= each.start and each.end <= end):
                each = each._replace(movable=False)
            if each.start < each.end:
                held.append(each)
        shuffled = CONF[PHYSICAL_HOST].randomize_host_selection
        timeline = Timeline(
            fleet.pool,
            HostMatcher(fleet),
            cleaning_time=cleaning,
            objective=Objective(CONF.cdbp_blazar.objective or self.planners_objective),
            trees=fleet.trees,
            in_use=allocations.hosts_in_use(),
            disabled=fleet.disabled,
            shuffle_seed=random.getrandbits(32) if shuffled else None,
            spares_devices=CONF.cdbp_blazar.spare_devices,
            topologies=fleet.topologies,
        ).including(held)
        return with_stand_ins(timeline, _occupants(timeline, fleet, view, now))


def _reservations(
    rows: list[Any], settings: NovaSettings, packed_types: Collection[str]
) -> Iterator[tuple[Reservation, bool]]:
    """Each with whether it is pending. Equal terms share their needs."""
    known, id_of = {}, operator.itemgetter(0)
    for key, own in itertools.groupby(sorted(rows, key=id_of), id_of):
        row, *more = own
        _, host, state, lease_id, lease_status, start, end = row[:7]
        on = tuple(sorted([host, *(each[1] for each in more)])) if more else (host,)
        if (terms := row[7:]) not in known:
            # The stock name of a plugin keeps its type in place.
            needs = _needs(settings, *terms)
            known[terms] = (
                needs,
                terms[0] in packed_types and Reservation(key, "", needs, 0, 0, 0).judged,
            )
        needs, may_move = known[terms]
        pending = state == status.reservation.PENDING
        head = key, terms[0], needs, _unix_time(start), _unix_time(end), len(on), on
        yield Reservation(*head, may_move and pending, lease_id, lease_status), pending


def _needs(
    settings: NovaSettings, kind: str, of_hosts: str | None, *terms: Any
) -> Needs | WholeHosts:
    """What has no size that we can read keeps whole hosts."""
    columns = dict(zip(allocations.TERMS, terms, strict=True))
    try:
        return reservation_needs(kind, columns, settings)
    except (KeyError, TypeError, ValueError):
        return WholeHosts((of_hosts or "", columns["resource_properties"] or ""))


def _occupants(timeline: Timeline, fleet: Fleet, view: HostsView, now: float) -> Occupants:
    def cards(key: str | None) -> dict[str, int]:
        """Placement may not count them."""
        owner = timeline.reservations.get(key or "")
        size = owner.needs.resources if owner and isinstance(owner.needs, Needs) else {}
        return {name: n for name, n in size.items() if fleet.settings.is_pci_class(name)}

    vms = [
        VM(uuid, host.id, cards(key) | dict(size), reservation_id=key, devices=tree.devices[uuid])
        for host in fleet.hosts
        if (tree := view.trees.get(host.node))
        for uuid, size in tree.allocations.items()
        for key in [tree.reservations.get(uuid)]
    ]
    by_service = collections.defaultdict(list)
    for host in fleet.hosts:
        by_service[host.service].append(host.id)
    aggregates = {}
    for key, aggregate in view.pools.of_whole_hosts.items():
        own = timeline.reservations[key].hosts if key in timeline.reservations else ()
        # One service may have many of Ironic's nodes.
        nodes = (
            [h for h in by_service[s] if h in own] or by_service[s] for s in aggregate["hosts"]
        )
        if members := [host for each in nodes for host in each]:
            aggregates[key] = members
    unknown = {*aggregates, *(vm.reservation_id or "" for vm in vms)} - timeline.reservations.keys()
    ending = (status.lease.TERMINATING, status.lease.DELETING)
    ends = {
        key: now + TIME_TO_LEAVE if state in ending else unix_time(end)
        for key, end, state in allocations.lease_ends(unknown - {""})
        if state != status.lease.ERROR
    }
    preemptible = {uuid for uuid, server in view.strangers.items() if server.preemptible}
    guests = {
        uuid: Demand.of_flavor(server.flavor, fleet.settings).guest
        for uuid, server in view.strangers.items()
        if server.flavor and fleet.topologies
    }
    return Occupants(now, vms, preemptible, aggregates, ends, guests)

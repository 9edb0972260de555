"""Giving back part of a running reservation. No VM is deleted for it."""

import collections
import contextlib
from collections.abc import Iterator, Sequence

from blazar.manager.exceptions import CantUpdateParameter
from oslo_log import log

from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.blazar.cloud.pools import Pools
from cdbp_nova.blazar.cloud.session import ServiceError
from cdbp_nova.blazar.errors import ServiceBusy
from cdbp_nova.blazar.reconciler import servers
from cdbp_nova.blazar.repository.records import LeaseRecord, ReservationRecord

LOG = log.getLogger(__name__)


def hosts_to_keep(
    cloud: Cloud, lease: LeaseRecord, reservation: ReservationRecord, amount: int
) -> tuple[str, ...]:
    """The slots with VMs come first, and those on failed hosts last."""
    with _for_the_tenant():
        in_use = servers.on_slots(cloud, reservation)
        if reservation.whole_hosts:
            running = len(in_use)
            if servers.unscheduled(cloud, lease):
                raise ServiceBusy("A server that may go to these hosts is being built. Try again.")
        else:
            listed = cloud.nova.servers(project_id=lease.project_id)
            own = (each for each in listed if servers.is_of(each, lease, reservation, Pools()))
            running = max(in_use.total(), sum(bool(s.host) or s.status == "BUILD" for s in own))
    if running > amount:
        raise _refusal(reservation, running, amount)
    slots = collections.Counter(reservation.slots)
    empty = sorted(
        (slots - in_use).elements(), key=lambda h: (not h.reservable, -in_use[h], -slots[h])
    )
    return tuple(host.id for host in [*(slots & in_use).elements(), *empty][:amount])


def withdraw(cloud: Cloud, reservation: ReservationRecord, kept: Sequence[str]) -> None:
    """Before the commit, so that a boot that races either wins or is refused.

    A whole host needs none of this: it is sold again only once it has left the aggregate.
    """
    staying = collections.Counter(kept)
    for host, count in collections.Counter(reservation.slots).items():
        if staying[host.id] < count and not reservation.whole_hosts:
            with _for_the_tenant():
                cloud.placement.withdraw(host.node, reservation.id, keeping=staying[host.id])
                if len(cloud.placement.consumers(host.node, reservation.id)) > staying[host.id]:
                    raise CantUpdateParameter("A VM has just booted in the part to be given back.")


def _refusal(reservation: ReservationRecord, running: int, amount: int) -> Exception:
    what = "hosts have VMs" if reservation.whole_hosts else "VMs run in it"
    return CantUpdateParameter(
        f"Reservation {reservation.id} cannot shrink to {amount}, since {running} {what}. "
        "Delete those that you no longer need first."
    )


@contextlib.contextmanager
def _for_the_tenant() -> Iterator[None]:
    try:
        yield
    except ServiceError as error:
        LOG.warning("A reservation could not shrink: %s", error)
        raise ServiceBusy("It cannot be told which VMs run. Try again later.") from None

"""Which VMs can have the hosts that pins, or an earlier plan, ask for."""

import numpy as np

from cdbp_nova.solvers.instance import NOWHERE, Flags, Instance, Ints, Placement, peak_spans


def admit(instance: Instance, wishes: Placement, certain: Flags) -> Placement:
    """Grant the ``certain`` wishes, and then in request order each other one that fits."""
    granted = wishes.copy()
    _drop_neighbours(instance, granted)
    for host in overloaded(instance, granted):
        vms = np.flatnonzero(granted == host)
        vms = vms[np.argsort(~certain[vms], kind="stable")]
        first, last = peak_spans(instance.first[vms], instance.last[vms])
        room = np.tile(instance.capacity[instance.host_class[host]], (last.max(), 1))
        for vm, begin, end in zip(vms, first, last, strict=True):
            size = instance.size[vm]
            if certain[vm] or (room[begin:end] >= size).all():
                room[begin:end] = np.maximum(room[begin:end] - size, 0)
            else:
                granted[vm] = NOWHERE
    return granted


def _drop_neighbours(instance: Instance, placement: Placement) -> None:
    """Take away the VMs that break anti-affinity. A request's pins come first, and stay."""
    seat = instance.request * (len(instance.host_class) + 1) + placement
    repeated = np.ones(instance.vms, dtype=bool)
    repeated[np.unique(seat, return_index=True)[1]] = False
    placement[repeated & instance.kind_apart[instance.kind]] = NOWHERE


def overloaded(instance: Instance, placement: Placement) -> Ints:
    vms = np.flatnonzero(placement != NOWHERE)
    host = np.tile(placement[vms], 2)
    order = np.lexsort((np.concatenate([instance.last[vms], instance.first[vms]]), host))
    # Each host's changes sum to zero, so one running total serves all hosts.
    load = np.concatenate([-instance.size[vms], instance.size[vms]])[order].cumsum(axis=0)
    over = (load > instance.capacity[instance.host_class[host[order]]]).any(axis=1)
    return np.unique(host[order][over])

"""The bound that needs no solver: each resource's highest load must fit into the fleet."""

import math

import numpy as np

from cdbp_nova.solvers.admission import overloaded
from cdbp_nova.solvers.instance import Flags, Floats, Instance, Ints


def volume_bound(instance: Instance) -> float:
    """Infinite if even the whole pool is too small."""
    useful = instance.allowed[np.unique(instance.kind)].any(axis=0)
    bounds = [
        _cheapest_cover(instance, capacity * useful, need)
        for capacity, need in zip(instance.capacity.T, shortfall(instance), strict=True)
    ]
    taken = np.bincount(instance.host_class[instance.taken], minlength=len(instance.price))
    free_kinds = instance.kind[instance.free]
    together = np.where(
        instance.kind_apart, np.bincount(free_kinds, minlength=len(instance.allowed)), 1
    )
    # Each kind needs a host that allows it, and anti-affinity needs one for each VM.
    for allowed, count in _distinct(instance.allowed, together, np.unique(free_kinds)):
        bounds.append(_cheapest_cover(instance, allowed * 1, count - int(taken[allowed].sum())))
    return instance.round_up(instance.value(instance.pin) + max(bounds, default=0))


def shortfall(instance: Instance) -> Ints:
    """By resource, the most that hosts without pins must supply at one time."""
    supply = instance.capacity[instance.host_class[instance.taken]].sum(axis=0)
    counted = instance.size.copy()
    # Running VMs may exceed a host's capacity, and the excess needs no room elsewhere.
    pinned = np.flatnonzero(~instance.free)
    counted[pinned[np.isin(instance.pin[pinned], overloaded(instance, instance.pin))]] = 0
    return instance.over_time(counted).max(axis=0, initial=0) - supply


def _distinct(allowed: Flags, together: Ints, kinds: Ints) -> list[tuple[Flags, int]]:
    """For each different row of ``allowed``, the highest of ``together``."""
    kinds = kinds[np.argsort(together[kinds], kind="stable")]
    most = {allowed[kind].tobytes(): kind for kind in kinds.tolist()}
    return [(allowed[kind], int(together[kind])) for kind in most.values()]


def _cheapest_cover(instance: Instance, supply: Ints, need: int) -> float:
    """The price of supplying ``need`` from stock, when part of a host may be bought."""
    if need <= 0:
        return 0
    classes = np.flatnonzero(supply * instance.stock)
    unit_price: Floats = instance.price[classes] / supply[classes]
    cost, need = 0.0, int(need)
    for index in np.argsort(unit_price):
        bought = min(need, int(supply[classes[index]]) * int(instance.stock[classes[index]]))
        cost += bought * unit_price[index]
        need -= bought
        if not need:
            return max(cost, float(instance.price[classes].min()))
    return math.inf

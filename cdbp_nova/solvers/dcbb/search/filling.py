"""A pool that is full to the brim: every VM gets a host, and the overloads are searched away.

VMs come in order of start, a stage at a time. The overloads of one stage lie at few peaks, where
they are far easier to remove than those of all peaks at once.
"""

import numpy as np

from cdbp_nova.solvers.data import NOWHERE, Flags, Ints, Placement, ProblemData
from cdbp_nova.solvers.dcbb.fleets import useful_stock
from cdbp_nova.solvers.dcbb.params import FILLING, OVERLOAD
from cdbp_nova.solvers.dcbb.search.ejection import scalar_sizes
from cdbp_nova.solvers.dcbb.search.overload import OverloadSearch
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.run import Run


def least_patience(data: ProblemData) -> float:
    return FILLING.patience_per_vm * max(data.vms, FILLING.least_vms)


def fill_pool(run: Run, start: Placement, effort: Effort, patience: float) -> None:
    """Offer a placement of every VM, unless ``patience`` of effort passes with little gain."""
    if (search := _search(run, start)) is None:
        return
    for vms in _stages(run.data, start):
        search.add(vms)
        if not _relieve(search, effort, patience):
            return
    run.offer(search.placement)


def fill_with_earliest(run: Run, effort: Effort) -> None:
    """For a pool that is too small. Wherever the search stalls, the latest VMs are given up."""
    data = run.data
    if (search := _search(run, data.pin)) is None:
        return
    stages = _stages(data, data.pin)
    for done, vms in enumerate(stages):
        search.add(vms)
        part = effort.part(effort.left / (len(stages) - done))
        while not _relieve(search, part, min(least_patience(data), part.left / 4)):
            if part.spent:
                break
            out = (search.wishes == NOWHERE) | _latest_in_the_way(data, search)
            search.aim(search.wishes, search.fleet, without=out)
            part.spend(least_patience(data) / 10)
    run.offer(search.placement)


def _search(run: Run, start: Placement) -> OverloadSearch | None:
    data = run.data
    rank = data.rank_in_class(np.flatnonzero(~data.used(start)))
    hosts = np.flatnonzero(rank < useful_stock(data)[data.host_class])
    if run.clock.expired or not OverloadSearch.is_affordable(data, len(hosts)):
        return None
    search = OverloadSearch(run, scalar_sizes(data, data.stock.astype(float)))
    search.aim(start, hosts, without=start == NOWHERE)
    search.search = search.search._replace(most_vms=OVERLOAD.most_vms)
    return search


def _stages(data: ProblemData, start: Placement) -> list[Ints]:
    stage = np.where(start == NOWHERE, data.first * FILLING.most_stages // data.peaks, -1)
    return [np.flatnonzero(stage == own) for own in np.unique(stage[stage >= 0])]


def _relieve(search: OverloadSearch, effort: Effort, patience: float) -> bool:
    """Return whether no overload is left."""
    while search.overloaded and not effort.spent and search.search.excess.sum(axis=0).max() <= 0:
        before = search.overload
        search.advance(effort.part(min(patience, effort.left)))
        if search.overload > FILLING.least_gain * before:
            break
    return not search.overloaded


def _latest_in_the_way(data: ProblemData, search: OverloadSearch) -> Flags:
    """The last VMs that could stand on an overloaded host, and make up a part of the overload."""
    excess = search.search.excess
    wanted = np.maximum(excess.sum(axis=0), FILLING.shed_share * excess.clip(0).sum(axis=0))
    classes = data.host_class[search.fleet[search.search.cost > 0]]
    suspect = (data.allowed[:, classes].sum(axis=1) > 0)[data.kind] & (search.wishes != NOWHERE)
    chosen = np.zeros(data.vms, dtype=bool)
    for vm in np.flatnonzero(suspect)[::-1].tolist():
        during = wanted[data.first[vm] : data.last[vm]]
        if (during * data.size[vm] > 0).any():
            chosen[vm] = True
            during -= data.size[vm]
            if wanted.max() <= 0:
                break
    return chosen

"""When the pool cannot hold everything, earlier requests win."""

import heapq

import numpy as np

from cdbp_nova.solvers.instance import NOWHERE, Floats
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.search import Searcher

_LATER_WEIGHT = 0.1
_MOST_SECONDS_PER_VM = 2e-4
"""For each VM in the instance, the effort that one unplaced VM may get."""


def favour_earlier(run: Run, bulk: Floats, effort: Effort) -> None:
    """Give each unplaced VM in turn a search in which later VMs may lose their hosts."""
    instance = run.instance
    searcher = Searcher(run, bulk, run.best)
    searcher.aim(run.best, np.arange(len(instance.host_class)))
    search, host_of = searcher.search, searcher.host_of
    unplaced = np.flatnonzero(run.best == NOWHERE).tolist()
    refused: dict[int, list[tuple[int, int]]] = {}
    while unplaced and not effort.spent:
        vm = heapq.heappop(unplaced)
        first, last = int(instance.first[vm]), int(instance.last[vm])
        periods = refused.setdefault(int(instance.kind[vm]), [])
        if any(first <= begin and end <= last for begin, end in periods[-50:]):
            continue
        before = host_of.copy()
        search.required[:] = searcher.order <= vm
        search.weight[:] = search.base * np.where(search.required, 1, _LATER_WEIGHT)
        searcher.wait_for(searcher.number[[vm]])
        seconds = min(4 * effort.left / (len(unplaced) + 4), _MOST_SECONDS_PER_VM * instance.vms)
        share = Effort(run.clock, seconds)
        if searcher.advance(share):
            dropped = np.sort(searcher.order[(host_of == NOWHERE) & (before != NOWHERE)])
            searcher.refit(dropped)
            for other in dropped[host_of[searcher.number[dropped]] == NOWHERE].tolist():
                heapq.heappush(unplaced, other)
        else:
            host_of[:] = before
            periods.append((first, last))
        effort.spend(share.used + 1e-4 + 1e-8 * instance.vms)
    searcher.refit(np.flatnonzero(searcher.placement == NOWHERE))
    run.offer(searcher.placement)

"""Two stretches of time searched at once. VMs that span the cut between them stand still."""

from functools import partial

import numpy as np

from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.search import Searcher
from cdbp_nova.solvers.threads import together

_LEAST_WAITING = 16


def search_stretches(searcher: Searcher, seconds: float) -> bool:
    """Search both stretches, if the waiting VMs fall into two. Return whether they did."""
    first, last, waiting = searcher.layout.first, searcher.layout.last, searcher.waiting.copy()
    if len(waiting) < _LEAST_WAITING:
        return False
    middle = np.sort(first[waiting])[len(waiting) // 2 - 1 :][:2]
    cut = (middle.sum() + 1) // 2
    sides = last <= cut, first >= cut
    if min(side[waiting].mean() for side in sides) < 0.4 or (sides[0] | sides[1]).mean() < 0.8:
        return False
    halves = [searcher.fork(side) for side in sides]
    together(
        searcher.clock, *(partial(half.advance, Effort(searcher.clock, seconds)) for half in halves)
    )
    searcher.join(halves)
    return True

"""Load over time as arrays, for work on very many requests. The model itself needs no numpy."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cdbp_nova.model.request import Request

Floats: TypeAlias = NDArray[np.float64]


def load_over_time(requests: Sequence[Request], weight_per_vm: ArrayLike) -> tuple[Floats, Floats]:
    """The instants at which requests start or end, and the load from each until the next."""
    weights = np.asarray(weight_per_vm, float) * [request.amount for request in requests]
    edges = [request.start for request in requests] + [request.end for request in requests]
    times, index = np.unique(np.array(edges, float), return_inverse=True)
    changes = np.bincount(index, np.concatenate([weights, -weights]), len(times))
    return times, np.cumsum(changes, dtype=float).round(9)

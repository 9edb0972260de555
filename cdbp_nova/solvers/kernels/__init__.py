"""The hot loops: plain Python over arrays, which gives the same results when numba compiles it.

Annotations give the compiled types; ``Annotated[Ints, 2]`` is an array of two dimensions.
"""

from collections.abc import Callable

from cdbp_nova.solvers.kernels import ejection, exchange, knapsack, overload, recreate, scan

ENTRIES: tuple[Callable, ...] = (
    knapsack.branch,
    ejection.refit,
    scan.first_fit,
    overload.insert,
    overload.descend,
    ejection.eject,
    recreate.insert,
    recreate.anneal,
    exchange.exchange,
)
"""The kernels that other code calls, in the order in which a solve tends to need them."""

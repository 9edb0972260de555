"""One ``solve`` in front of every algorithm. Importing this loads neither numba nor PuLP."""

from cdbp_nova.solvers.api import algorithms, lower_bound, solve
from cdbp_nova.solvers.first_fit import Baseline, baseline
from cdbp_nova.solvers.kernels.compiler import warm_up
from cdbp_nova.solvers.limits import Limits
from cdbp_nova.solvers.run import Progress

__all__ = [
    "Baseline",
    "Limits",
    "Progress",
    "algorithms",
    "baseline",
    "lower_bound",
    "solve",
    "warm_up",
]

"""The kernels as machine code. This is the only module that imports numba."""

import inspect
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
from numba.extending import register_jitable

from cdbp_nova.model import PAPER_POOL, Problem, Request
from cdbp_nova.solvers.encoding import encode
from cdbp_nova.solvers.kernels import survey
from cdbp_nova.solvers.packing import lay_out, new_survey


def compile_kernels(cache: Path | None) -> dict[Callable, Callable]:
    """Each kernel's compiled twin, from the cache folder if it is there."""
    instance = encode(Problem((Request("sample", {}),), PAPER_POOL))
    layout = lay_out(instance, np.arange(1))
    ints = np.zeros(1, dtype=np.int64)
    samples: dict[Callable, tuple] = {
        survey.first_fit: (layout, new_survey(layout), ints, ints, ints, 0),
    }
    # Kernels allocate nothing, so they can do without reference counts, which are slow.
    options = {"_nrt": False, "error_model": "numpy"}
    for module in (survey,):
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__ and function not in samples:
                register_jitable(**options)(function)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache or "")
    try:
        return {
            kernel: numba.njit(
                tuple(map(numba.typeof, sample)), cache=cache is not None, nogil=True, **options
            )(kernel)
            for kernel, sample in samples.items()
        }
    finally:
        numba.config.CACHE_DIR = usual

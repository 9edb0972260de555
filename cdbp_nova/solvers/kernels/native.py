"""The kernels as machine code. This is the only module that imports numba."""

import functools
import inspect
import threading
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numba
from numba.extending import register_jitable

from cdbp_nova.solvers.data import Flags, Floats, Ints
from cdbp_nova.solvers.kernels import (
    ENTRIES,
    ejection,
    exchange,
    knapsack,
    overload,
    recreate,
    scan,
    timelines,
    victims,
)

_LOCK = threading.Lock()
_ELEMENTS = {Ints: numba.int64, Floats: numba.float64, Flags: numba.boolean}
# Kernels allocate nothing, so they can do without reference counts, which are slow.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def compile_kernel(kernel: Callable, cache: Path | None) -> Callable:
    """A kernel's compiled twin, from the cache folder if it is there."""
    config: Any = numba.config
    options: dict[str, Any] = {
        "cache": cache is not None,
        "nogil": True,
        "no_cfunc_wrapper": True,
        **_OPTIONS,
    }
    with _LOCK:
        _register_helpers()
        usual, config.CACHE_DIR = config.CACHE_DIR, str(cache or "")
        try:
            return numba.njit(_signature(kernel), **options)(kernel)
        finally:
            config.CACHE_DIR = usual


@functools.cache
def _register_helpers() -> None:
    for module in ejection, exchange, knapsack, overload, recreate, scan, timelines, victims:
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__ and function not in ENTRIES:
                register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function)


def _signature(annotated: Callable) -> tuple[numba.types.Type, ...]:
    hints = typing.get_type_hints(annotated, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any) -> numba.types.Type:
    if hint in (int, bool, float):
        return numba.typeof(hint())
    if typing.get_origin(hint) is Annotated:
        return numba.types.Array(_ELEMENTS[hint.__origin__], hint.__metadata__[0], "C")
    if hint in _ELEMENTS:
        return numba.types.Array(_ELEMENTS[hint], 1, "C")
    return numba.types.BaseTuple.from_types(_signature(hint), hint)

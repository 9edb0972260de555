"""Runs kernels in the interpreter until compiled ones are worth loading, and ready.

Compiling takes seconds and cannot be interrupted, so a child process does it and fills numba's
cache. No solve ever waits for that, and a small one does not even import numba.
"""

import contextlib
import fcntl
import functools
import hashlib
import importlib.metadata
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cdbp_nova.solvers.limits import Clock, Limits

_PATIENCE = 0.15
"""Seconds of interpreting, in one process, after which compiled kernels pay."""
_POLL = 0.02
# The loops are short and irregular, so vector code is slower to run as well as to make.
_QUICK_COMPILE = {"NUMBA_OPT": "2", "NUMBA_LOOP_VECTORIZE": "0"}


class _Compiler:
    def __init__(self) -> None:
        self.kernels: dict[Callable, Callable] = {}
        self.interpreted = 0.0
        self.reset()

    def reset(self) -> None:
        """A forked process has neither its parent's loader nor its child."""
        self._lock = threading.Lock()
        self._child: subprocess.Popen | None = None
        self._loader: threading.Thread | None = None

    def advance(self, clock: Clock) -> bool:
        """Take the next step to compiled kernels. Return whether there is none left."""
        if self.kernels:
            return True
        with self._lock:
            if self._loader is None and not self._compiling():
                # Not a daemon thread: LLVM must not be running while the process exits.
                self._loader = threading.Thread(target=self.load, name="cdbp-load", daemon=False)
                self._loader.start()
        if self._loader is None:
            return False
        # Loading from the cache is brief, and far slower if it must share the interpreter.
        while self._loader.is_alive() and _is_cached() and not clock.expired:
            self._loader.join(_POLL)
        return not self._loader.is_alive()

    def load(self) -> None:
        from cdbp_nova.solvers.kernels.native import compile_kernels

        self.kernels = compile_kernels(folder := _cache_folder())
        if folder is not None:
            with contextlib.suppress(OSError):
                (folder / "ready").touch()

    def _compiling(self) -> bool:
        if self._child is None:
            if _cache_folder() is None or _is_cached():
                return False
            self._child = _start_child()
        return self._child is not None and self._child.poll() is None


_compiler = _Compiler()
os.register_at_fork(after_in_child=_compiler.reset)


def call(kernel: Callable, clock: Clock, *arguments: Any) -> Any:
    """Run a kernel in the fastest form that is ready."""
    if _compiler.interpreted > _PATIENCE and not clock.expired:
        _compiler.advance(clock)
    if _compiler.kernels:
        return _compiler.kernels[kernel](*arguments)
    began = time.thread_time()
    # The load of the VMs without a host may overflow. It is never read.
    with np.errstate(over="ignore"):
        result = kernel(*arguments)
    _compiler.interpreted += time.thread_time() - began
    return result


def work_per_call() -> int:
    """How many inner steps a kernel may take before it hands back, to be stopped in time."""
    return 3_000_000 if _compiler.kernels else 10_000


def warm_up(limits: Limits = Limits()) -> bool:
    """Wait for the compiled kernels, so that no later solve is slowed. Return if they are ready."""
    clock = Clock(limits)
    while not _compiler.advance(clock) and not clock.expired:
        time.sleep(_POLL)
    return bool(_compiler.kernels)


def fill_cache() -> None:
    """The child process's job. Of several children, one compiles and the others wait."""
    folder = _cache_folder()
    if folder is not None:
        with (folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not _is_cached():
                _compiler.load()


def _start_child() -> subprocess.Popen | None:
    if not Path(sys.executable or "").name.startswith("python"):
        return None
    code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as c; c.fill_cache()"
    nothing = subprocess.DEVNULL
    try:
        return subprocess.Popen(
            [sys.executable, "-c", code, *sys.path],
            env=os.environ | _QUICK_COMPILE,
            start_new_session=True,
            stdin=nothing,
            stdout=nothing,
            stderr=nothing,
        )
    except OSError:
        return None


def _is_cached() -> bool:
    folder = _cache_folder()
    return folder is not None and (folder / "ready").exists()


@functools.cache
def _cache_folder() -> Path | None:
    """Named for all that the code depends on, since numba looks at one file for each kernel."""
    sources = sorted(set(Path(__file__).parent.glob("*.py")) - {Path(__file__)})
    stamps = [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in sources]
    key = repr((stamps, sys.version, importlib.metadata.version("numba")))
    for parent in _cache_parents():
        folder = parent / f"kernels-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        try:
            parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache is code. Take none from a folder that another user owns.
            if parent.lstat().st_uid == os.geteuid():
                folder.mkdir(mode=0o700, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except OSError:
            continue
    return None


def _cache_parents() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "cdbp-nova")
    yield Path(__file__).parent / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "cdbp-nova"
    yield Path(os.environ.get("TMPDIR") or "/tmp", f"cdbp-nova-{os.geteuid()}")

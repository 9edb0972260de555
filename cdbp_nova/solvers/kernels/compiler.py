"""Runs kernels in the interpreter until compiled ones are worth loading, and ready.

Compiling takes seconds and cannot be interrupted, so a child process does it and fills numba's
cache, one kernel at a time. It ends with its parent, and the next child goes on from there. No
solve ever waits for it, and a small one does not even import numba.
"""

import atexit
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

from cdbp_nova.solvers.kernels import ENTRIES
from cdbp_nova.solvers.limits import Clock, Limits

_PATIENCE = 0.1
"""Seconds of interpreting, in one process, after which compiled kernels pay."""
_POLL = 0.02
_COMPILED_WORK, _INTERPRETED_WORK = 3_000_000, 10_000
# The loops are short and irregular, so vector code is slower to run as well as to make.
_QUICK_COMPILE = {"NUMBA_OPT": "2", "NUMBA_LOOP_VECTORIZE": "0"}


class _Compiler:
    """The compiled kernels of this process, and the thread and child that bring more."""

    def __init__(self) -> None:
        self.kernels: dict[Callable, Callable] = {}
        self.interpreted = 0.0
        self.reset()

    def reset(self) -> None:
        """A forked process has neither its parent's loaders nor its child."""
        self._lock = threading.Lock()
        self._child: subprocess.Popen | None = None
        self._loaders: dict[Callable, threading.Thread] = {}

    def advance(self, kernel: Callable, clock: Clock) -> bool:
        """Take the next step to a compiled kernel. Return whether there is none left."""
        if kernel in self.kernels:
            return True
        with self._lock:
            if kernel not in self._loaders and not self._is_child_compiling(kernel):
                # Not a daemon thread: LLVM must not be running while the process exits.
                self._loaders[kernel] = threading.Thread(
                    target=self.load, args=[kernel], name="cdbp-load", daemon=False
                )
                self._loaders[kernel].start()
        if (loader := self._loaders.get(kernel)) is None:
            return False
        # Loading from the cache is brief, and far slower if it must share the interpreter.
        while loader.is_alive() and _is_marked(kernel, "ready") and not clock.expired:
            loader.join(_POLL)
        return not loader.is_alive()

    def load(self, kernel: Callable) -> None:
        from cdbp_nova.solvers.kernels.native import compile_kernel

        self.kernels[kernel] = compile_kernel(kernel, _cache_folder())
        _mark(kernel, "ready")

    def end_child(self) -> None:
        if self._child is not None:
            with self._child:
                self._child.kill()

    def _is_child_compiling(self, kernel: Callable) -> bool:
        if _cache_folder() is None or _is_marked(kernel, "ready"):
            return False
        _mark(kernel, "wanted")
        self._child = self._child or _start_child()
        return self._child is not None and self._child.poll() is None


_compiler = _Compiler()
os.register_at_fork(after_in_child=_compiler.reset)
atexit.register(_compiler.end_child)


def call(kernel: Callable, clock: Clock, *arguments: Any) -> Any:
    """Run a kernel in the fastest form that is ready."""
    if _compiler.interpreted > _PATIENCE and not clock.expired:
        _compiler.advance(kernel, clock)
    if kernel in _compiler.kernels:
        return _compiler.kernels[kernel](*arguments)
    began = time.thread_time()
    # The load of the VMs without a host may overflow. It is never read.
    with np.errstate(over="ignore"):
        result = kernel(*arguments)
    _compiler.interpreted += time.thread_time() - began
    return result


def work_per_call(kernel: Callable) -> int:
    """How many inner steps a kernel may take before it hands back, to be stopped in time."""
    return _COMPILED_WORK if kernel in _compiler.kernels else _INTERPRETED_WORK


def warm_up(limits: Limits = Limits()) -> bool:
    """Wait for the compiled kernels, so that no later solve is slowed. Return if they are ready."""
    clock = Clock(limits)
    for kernel in ENTRIES:
        while not _compiler.advance(kernel, clock):
            if clock.expired:
                return False
            time.sleep(_POLL)
    return len(_compiler.kernels) == len(ENTRIES)


def fill_cache() -> None:
    """The child process's job, until its input closes. Several children take turns."""

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    folder = _cache_folder()
    if folder is not None:
        with (folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            left = list(ENTRIES)
            while left := [kernel for kernel in left if not _is_marked(kernel, "ready")]:
                left.sort(key=lambda kernel: not _is_marked(kernel, "wanted"))
                _compiler.load(left.pop(0))


def _start_child() -> subprocess.Popen | None:
    if not Path(sys.executable or "").name.startswith("python"):
        return None
    code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as c; c.fill_cache()"
    try:
        return subprocess.Popen(
            [sys.executable, "-c", code, *sys.path],
            env=os.environ | _QUICK_COMPILE,
            # Ctrl-C is for the parent alone.
            start_new_session=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except OSError:
        return None


def _mark(kernel: Callable, state: str) -> None:
    """Processes tell each other of a kernel by empty files."""
    if path := _marker(kernel, state):
        with contextlib.suppress(OSError):
            path.touch()


def _is_marked(kernel: Callable, state: str) -> bool:
    path = _marker(kernel, state)
    return path is not None and path.exists()


def _marker(kernel: Callable, state: str) -> Path | None:
    folder = _cache_folder()
    return folder and folder / f"{kernel.__module__}.{kernel.__name__}.{state}"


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

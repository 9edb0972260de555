"""The namespaces that hold a lab.

supervisord is the first process of a PID namespace, so its end is the end of everything that the
lab started and of nothing else. The network namespace has loopback only.
"""

import contextlib
import ctypes
import os
import subprocess
from pathlib import Path

import psutil

from tools.lab.waiting import LabError, wait_for

FOLDER_INSIDE = "/proc/1/cwd"
"""The state folder as the services see it: short and plain, wherever the checkout is."""
_CLONE_NEWNET = 0x40000000


def supervisor(folder: Path) -> psutil.Process | None:
    """The lab's first process, if the lab is running."""
    try:
        holder = psutil.Process(int((folder / "holder.pid").read_text()))
        # The number may have passed to another process since it was written.
        if holder.name() == "unshare" and folder.samefile(holder.cwd()):
            return next(iter(holder.children()), None)
    except (FileNotFoundError, psutil.NoSuchProcess):
        pass
    return None


def create(folder: Path) -> None:
    environment = {name: os.environ[name] for name in ("PATH", "PYTHONPATH")}
    environment |= {
        "HOME": str(folder),
        "TMPDIR": f"{FOLDER_INSIDE}/tmp",
        "LANG": "C.UTF-8",
        "TZ": "UTC",
    }
    unshare = ["unshare", "--net", "--pid", "--mount-proc", "--kill-child"]
    log_file = folder / "logs" / "namespace.log"
    with log_file.open("w") as log:
        holder = subprocess.Popen(
            [*unshare, "sh", "-c", "ip link set lo up && exec supervisord -c etc/supervisord.conf"],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    (folder / "holder.pid").write_text(str(holder.pid))
    wait_for(lambda: (folder / "supervisord.pid").exists() or holder.poll(), "supervisord")
    if holder.returncode:
        raise LabError(f"cannot make the lab's namespaces: {log_file.read_text().strip()}")


def join(folder: Path) -> None:
    """Moves this thread, and the threads and processes it will start, to the lab's network."""
    process = supervisor(folder)
    if process is None:
        raise LabError(f"no lab is running in {folder}; start one with tools/lab.sh up")
    with open(f"/proc/{process.pid}/ns/net") as network:
        # os.setns came with Python 3.12.
        if ctypes.CDLL(None, use_errno=True).setns(network.fileno(), _CLONE_NEWNET):
            raise LabError(f"cannot join the lab's network: {os.strerror(ctypes.get_errno())}")


def outer_pid(folder: Path, inner_pid: int) -> int:
    """The number under which this process knows one of supervisord's children."""
    process = supervisor(folder)
    for child in process.children() if process else ():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            status = Path(f"/proc/{child.pid}/status").read_text().splitlines()
            numbers = next(line for line in status if line.startswith("NSpid:"))
            if int(numbers.split()[-1]) == inner_pid:
                return child.pid
    raise LabError(f"the lab has no process {inner_pid}")


def destroy(folder: Path) -> None:
    if process := supervisor(folder):
        process.kill()
        wait_for(lambda: not process.is_running(), "the lab's processes to end")

"""The sparing rule: work keeps off the hosts whose scarce devices it does not need.

Where it must join them, it spreads, so that each free device keeps as much of its host as it can.
"""

import functools
import re
from typing import NamedTuple

from cdbp_nova.model.resources import HOST_CLASSES, Resources

_SCARCE = re.compile(r"VGPU|PGPU|FPGA|PCI_DEVICE|CUSTOM_\w+")


class Harm(NamedTuple):
    """What a VM does to a host's devices. The less the better."""

    idle_classes: int = 0
    crowding: float = 0
    """From 0 to 1, how far the free devices then fall short of their share of the host."""


def harm(size: Resources, capacity: Resources, load: Resources, count: int = 1) -> Harm:
    """Of ``count`` VMs beside the load. A VM that uses devices is packed, not spread."""
    if not (idle := idle_classes(size, capacity)) or not spreads(size):
        return Harm(len(idle))
    devices = max(1 - load.get(name, 0) / capacity[name] for name in idle)
    rest = min(
        1 - (load.get(name, 0) + count * size[name]) / (capacity.get(name) or 1)
        for name in HOST_CLASSES & size.keys()
    )
    return Harm(len(idle), min(1, max(0, 1 - rest / devices)) if devices > 0 else 0)


def devices_left(size: Resources, capacity: Resources, load: Resources) -> int:
    """The free devices of the kinds that it uses. Taking the host with the fewest keeps whole the
    hosts that a VM with many of them needs.
    """
    used = (name for name, n in size.items() if n and _is_scarce(name))
    return sum(capacity.get(name, 0) - load.get(name, 0) for name in used)


def idle_classes(size: Resources, capacity: Resources) -> list[str]:
    return [name for name, n in capacity.items() if n and _is_scarce(name) and not size.get(name)]


def spreads(size: Resources) -> bool:
    """Whether it is a VM without a device, rather than one with some, or a whole host."""
    uses_devices = any(n and _is_scarce(name) for name, n in size.items())
    return not (uses_devices or HOST_CLASSES.isdisjoint(size))


@functools.lru_cache(maxsize=1024)
def _is_scarce(name: str) -> bool:
    return _SCARCE.fullmatch(name) is not None

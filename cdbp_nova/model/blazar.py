"""Blazar's rules for sizes and capacity. The planner and our Blazar plugins must share them."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cdbp_nova.model.request import Policy
from cdbp_nova.model.resources import DISK_GB, MEMORY_MB, VCPU, Resources

VIRTUAL_INSTANCE = "virtual:instance"
FLAVOR_INSTANCE = "flavor:instance"
PHYSICAL_HOST = "physical:host"

SIZE_COLUMNS = {"vcpus": VCPU, "memory_mb": MEMORY_MB, "local_gb": DISK_GB}
"""The columns in which Blazar keeps a host's hardware, before ratios and reserved amounts."""

# Extra specs by which Nova chooses or sizes a host, and which Blazar does not read.
_UNSEEN_SPEC = re.compile(
    r"(aggregate_instance_extra_specs|capabilities|pci_passthrough|accel):"
    r"|(resources|trait)[^:]+:"
    r"|hw:(numa_|mem_page_size|mem_encryption|pmem|emulator_threads_policy|cpu_dedicated_mask)"
)


@dataclass(frozen=True, slots=True)
class Needs:
    """What each VM of an instance reservation asks of its host."""

    resources: Resources
    policy: Policy | None = None
    properties: str = ""
    """Blazar's resource properties, as the tenant wrote them."""
    traits: frozenset[str] = frozenset()
    """In Placement's spelling, where ``!`` marks a forbidden trait."""
    unseen_specs: tuple[str, ...] = ()
    """Extra specs that may rule out any other host. A reservation that has some must not move."""


def reservation_needs(resource_type: str, reservation: Mapping[str, Any]) -> Needs:
    """From an instance reservation as Blazar's API or its table gives it.

    Raises ``KeyError``, ``TypeError`` or ``ValueError`` if it is incomplete or malformed.
    """
    if resource_type == FLAVOR_INSTANCE:
        return flavor_needs(json.loads(reservation["resource_properties"]))
    affinity = reservation["affinity"]
    if affinity not in (True, False, None):
        raise ValueError(f"affinity is {affinity!r}, not true, false or null")
    policy = Policy.AFFINITY if affinity else Policy.ANTI_AFFINITY
    return Needs(
        listed_size(reservation),
        policy=None if affinity is None else policy,
        properties=reservation["resource_properties"] or "",
    )


def listed_size(reservation: Mapping[str, Any]) -> Resources:
    """The size that both instance types list. A flavor may need more."""
    columns = {VCPU: "vcpus", MEMORY_MB: "memory_mb", DISK_GB: "disk_gb"}
    return _size({name: reservation[column] for name, column in columns.items()})


def flavor_needs(flavor: Mapping[str, Any]) -> Needs:
    """As Blazar does, count the root disk even though the VM may boot from a volume.

    Swap is not counted, because the reserved flavor has none.
    """
    specs = dict(flavor["extra_specs"])
    resources = {
        "PCPU" if specs.get("hw:cpu_policy") == "dedicated" else VCPU: flavor["vcpus"],
        MEMORY_MB: flavor["ram"],
        DISK_GB: int(flavor["disk"]) + int(flavor["OS-FLV-EXT-DATA:ephemeral"]),
    }
    traits = set()
    for key, value in specs.items():
        scope, _, name = key.partition(":")
        if scope == "resources":
            resources[name] = value
        elif scope == "trait":
            traits.add(name if value == "required" else f"!{name}")
    unseen = tuple(sorted(filter(_UNSEEN_SPEC.match, specs)))
    return Needs(_size(resources), traits=frozenset(traits), unseen_specs=unseen)


def capacity(inventory: Mapping[str, Any]) -> int:
    """What Placement grants in all from one inventory record."""
    return int((inventory["total"] - inventory["reserved"]) * inventory["allocation_ratio"])


def _size(amounts: Mapping[str, Any]) -> Resources:
    size = {name: int(amount) for name, amount in amounts.items()}
    if min(size.values()) < 0:
        raise ValueError("a size is negative")
    return {name: amount for name, amount in size.items() if amount}

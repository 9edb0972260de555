"""What Blazar's reservations ask for. The planner and our Blazar plugins must read them alike."""

import datetime
import functools
import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from cdbp_nova.model.request import Policy
from cdbp_nova.model.resources import DISK_GB, MEMORY_MB, VCPU, Resources
from cdbp_nova.rules.demand import RESERVATION_CLASS_PREFIX, Applicant, Demand, Flavor
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.properties import in_zone
from cdbp_nova.rules.trees import ZONE_KEY, HostTree

VIRTUAL_INSTANCE = "virtual:instance"
FLAVOR_INSTANCE = "flavor:instance"
PHYSICAL_HOST = "physical:host"
FLOATING_IP = "virtual:floatingip"
HOST_TYPES = (VIRTUAL_INSTANCE, FLAVOR_INSTANCE, PHYSICAL_HOST)
"""The resource types that take room on hosts."""

SIZE_COLUMNS = {"vcpus": VCPU, "memory_mb": MEMORY_MB, "local_gb": DISK_GB}
"""The columns in which Blazar keeps a host's hardware, before ratios and reserved amounts."""

UNENDED_ONLY = {"cdbp_unended": "true"}
"""With our plugins, this query leaves out the leases that have ended. Stock Blazar ignores it."""
LAST_DATE = datetime.datetime(9000, 1, 1, tzinfo=datetime.UTC).timestamp()
"""Far enough from the end of the calendar for any sum with a date."""

_NOVA_DEFAULTS = NovaSettings()


@dataclass(frozen=True, slots=True)
class Needs:
    """What each VM of an instance reservation asks of its host."""

    resources: Resources
    policy: Policy | None = None
    properties: str = ""
    """Blazar's resource properties, as the tenant wrote them."""
    devices: Resources = field(default_factory=dict)
    demand: Demand = field(default_factory=Demand)
    """Of the reserved flavor. ``resources`` and ``devices`` are its own."""

    @classmethod
    def of(cls, demand: Demand, policy: Policy | None = None, properties: str = "") -> Self:
        return cls(demand.resources, policy, properties, demand.devices, demand)

    @property
    def applicant(self) -> Applicant:
        return Applicant(self.demand, by_blazar=True)


def slot_class(reservation_id: str) -> str:
    """The resource class of which each VM of the reservation takes one."""
    return RESERVATION_CLASS_PREFIX + reservation_id.upper().replace("-", "_")


def reservation_of_class(name: str) -> str | None:
    """``None`` for any class that Blazar has not made."""
    try:
        key = str(uuid.UUID(name.removeprefix(RESERVATION_CLASS_PREFIX).replace("_", "")))
    except ValueError:
        return None
    return key if slot_class(key) == name else None


def with_live_zone(host: Mapping[str, Any], tree: HostTree | None) -> Mapping[str, Any]:
    """Blazar notes a host's zone once, on enrolling it, and only if it is told to."""
    return {**host, ZONE_KEY: tree.zone} if tree and tree.zone else host


def unix_time(date: datetime.datetime) -> float:
    """Blazar's dates are in UTC and carry no zone."""
    return date.replace(tzinfo=date.tzinfo or datetime.UTC).timestamp()


def blazar_date(moment: float) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(moment, datetime.UTC).replace(tzinfo=None)


def spelled(moment: float) -> str:
    """As Blazar's API takes a date: ``YYYY-MM-DD HH:MM``."""
    return blazar_date(moment).isoformat(" ", "minutes")


def reservation_needs(
    resource_type: str, reservation: Mapping[str, Any], settings: NovaSettings = _NOVA_DEFAULTS
) -> Needs:
    """From an instance reservation as Blazar's API or its table gives it.

    Raises ``KeyError``, ``TypeError`` or ``ValueError`` if it is incomplete or malformed.
    """
    if resource_type == FLAVOR_INSTANCE:
        return _flavor_needs(reservation["resource_properties"], settings)
    affinity = reservation["affinity"]
    if affinity not in (True, False, None):
        raise ValueError(f"affinity is {affinity!r}, not true, false or null")
    policy = Policy.AFFINITY if affinity else Policy.ANTI_AFFINITY
    return Needs.of(
        _plain_demand(*_listed_amounts(reservation)),
        policy=None if affinity is None else policy,
        properties=reservation["resource_properties"] or "",
    )


def listed_size(reservation: Mapping[str, Any]) -> Resources:
    """The size that both instance types list. A flavor may need more."""
    return _plain_demand(*_listed_amounts(reservation)).resources


def _listed_amounts(reservation: Mapping[str, Any]) -> list[int]:
    return _amounts(reservation["vcpus"], reservation["memory_mb"], reservation["disk_gb"])


@functools.lru_cache(maxsize=4096)
def _plain_demand(vcpus: int, memory_mb: int, disk_gb: int) -> Demand:
    return Demand.of_flavor(Flavor(vcpus, memory_mb, disk_gb), _NOVA_DEFAULTS)


@functools.lru_cache(maxsize=4096)
def _flavor_needs(flavor_json: str, settings: NovaSettings) -> Needs:
    """As Blazar does, count the root disk even though the VM may boot from a volume.

    Swap is not counted, because the reserved flavor has none.
    """
    flavor = json.loads(flavor_json)
    disk = int(flavor["disk"]) + int(flavor["OS-FLV-EXT-DATA:ephemeral"])
    vcpus, memory_mb, disk = _amounts(flavor["vcpus"], flavor["ram"], disk)
    specs = dict(flavor["extra_specs"])
    demand = Demand.of_flavor(Flavor(vcpus, memory_mb, disk, specs), settings)
    return Needs.of(demand, properties=in_zone("", flavor[ZONE_KEY]) if ZONE_KEY in flavor else "")


def _amounts(*values: Any) -> list[int]:
    amounts = list(map(int, values))
    if min(amounts) < 0:
        raise ValueError("a size is negative")
    return amounts

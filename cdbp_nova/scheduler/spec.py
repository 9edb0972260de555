"""What a RequestSpec asks for, in our words."""

import collections
import enum
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from oslo_config import cfg

from cdbp_nova.conf import nova as nova_conf
from cdbp_nova.model import FOREVER, Resources
from cdbp_nova.model.claims import Claim
from cdbp_nova.rules.demand import Demand, Flavor
from cdbp_nova.rules.extra_specs import RESERVATION_SPEC

RESERVATION_HINT = "cdbp_reservation"
DURATION_HINT = "cdbp_duration"
_BLAZAR_HINT = "reservation"
_IMAGE_SPECS = {"hw_cpu_policy": "hw:cpu_policy", "hw_mem_encryption": "hw:mem_encryption"}
"""The properties by which an image changes the amounts that its flavor takes."""


class Via(enum.Enum):
    """How a VM names its reservation."""

    HINT = enum.auto()
    BLAZAR_FLAVOR = enum.auto()
    BLAZAR_HOSTS = enum.auto()


@dataclass(frozen=True, slots=True)
class VMSpec:
    """One VM that is to be placed."""

    instance_uuid: str
    size: Resources
    project_id: str | None
    reservation_id: str | None = None
    via: Via = Via.HINT
    duration: float | None = FOREVER
    """``None`` if the hint is no positive number."""
    moving: bool = False
    """The VM exists: this is a resize, a migration, an evacuation or an unshelving."""
    devices: Resources = field(default_factory=dict)
    group_policy: str | None = None
    """Of its server group."""
    leaving: Claim | None = None
    """Its claim from before the move, if that host is on offer and still has the VM."""
    has_cells: bool = False

    @classmethod
    def of(cls, spec: Any, *, on_blazar_hosts: bool, allow_duration: bool) -> Self:
        """Any tenant can send Blazar's hint, so it counts only ``on_blazar_hosts``."""
        reservation_id, via = _hint(spec, RESERVATION_HINT), Via.HINT
        if flavor_reservation := spec.flavor.extra_specs.get(RESERVATION_SPEC):
            reservation_id, via = flavor_reservation, Via.BLAZAR_FLAVOR
        elif on_blazar_hosts and (pools := _hints(spec, _BLAZAR_HINT)):
            reservation_id, via = pools[0], Via.BLAZAR_HOSTS
        demand = Demand.of_flavor(_flavor(spec), nova_conf.settings(cfg.CONF))
        group = spec.instance_group if "instance_group" in spec else None
        destination = spec.requested_destination
        return cls(
            spec.instance_uuid,
            dict(collections.Counter(demand.resources) + _beside_the_flavor(spec)),
            spec.project_id,
            reservation_id,
            via,
            _seconds(_hint(spec, DURATION_HINT) if allow_duration else None),
            # The conductor sets the cell, if only to None, for every move and for no boot.
            moving=destination is not None and "cell" in destination,
            devices=demand.devices,
            group_policy=group and group.policy,
            has_cells=bool("numa_topology" in spec and spec.numa_topology),
        )


def blazar_hosts(spec: Any, hosts: Iterable[Any]) -> list[Any]:
    """The hosts of the ``physical:host`` reservation in the hint, if the project may use them.

    Blazar names an aggregate after the reservation, and gives a zone to those of whole hosts alone.
    Each guest project is a key of the metadata.
    """
    pools, project = _hints(spec, _BLAZAR_HINT), spec.project_id
    owner = nova_conf.settings(cfg.CONF).blazar_owner if pools else ""

    def is_the_projects(metadata: Any) -> bool:
        of_whole_hosts = owner in metadata and "availability_zone" in metadata
        return of_whole_hosts and (metadata[owner] == project or project in metadata)

    return [
        host
        for host in (hosts if pools else ())
        if any(pool.name in pools and is_the_projects(pool.metadata) for pool in host.aggregates)
    ]


def _flavor(spec: Any) -> Flavor:
    flavor, specs = spec.flavor, dict(spec.flavor.extra_specs)
    if "image" in spec and spec.image and "properties" in spec.image:
        for name, key in _IMAGE_SPECS.items():
            if name in spec.image.properties:
                specs.setdefault(key, str(getattr(spec.image.properties, name)))
    root_gb = 0 if "is_bfv" in spec and spec.is_bfv else flavor.root_gb
    disk_gb = root_gb + flavor.ephemeral_gb + math.ceil(flavor.swap / 1024)
    return Flavor(flavor.vcpus, flavor.memory_mb, disk_gb, specs)


def _beside_the_flavor(spec: Any) -> collections.Counter[str]:
    """What ports and accelerators ask for. Nova lists the flavor's PCI cards there too."""
    cards = spec.pci_requests.requests if "pci_requests" in spec and spec.pci_requests else ()
    card_ids = {card.request_id for card in cards if card.alias_name}
    total = collections.Counter[str]()
    for group in ("requested_resources" in spec and spec.requested_resources) or ():
        if (group.requester_id or "").rpartition("-")[0] not in card_ids:
            total.update(group.resources)
    return total


def _hints(spec: Any, name: str) -> list[str]:
    values = spec.get_scheduler_hint(name) or []
    return [values] if isinstance(values, str) else list(values)


def _hint(spec: Any, name: str) -> str | None:
    """A hint that is given twice with different values matches nothing."""
    return ", ".join(dict.fromkeys(_hints(spec, name))) or None


def _seconds(text: str | None) -> float | None:
    if text is None:
        return FOREVER
    try:
        seconds = float(text)
    except ValueError:
        return None
    return seconds if 0 < seconds < math.inf else None

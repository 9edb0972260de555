"""What a RequestSpec asks for, in our words."""

import enum
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from nova.scheduler import utils

from cdbp_nova.model import FOREVER, Resources

RESERVATION_HINT = "cdbp_reservation"
DURATION_HINT = "cdbp_duration"
_BLAZAR_HINT = "reservation"
_BLAZAR_EXTRA_SPEC = "aggregate_instance_extra_specs:reservation"
_BLAZAR_CLASS = "CUSTOM_RESERVATION_"


class Via(enum.Enum):
    """How a VM names its reservation."""

    HINT = enum.auto()
    BLAZAR_FLAVOR = enum.auto()
    BLAZAR_HOSTS = enum.auto()


@dataclass(frozen=True, slots=True)
class Demand:
    instance_uuid: str
    size: Resources
    project_id: str | None
    reservation_id: str | None = None
    via: Via = Via.HINT
    duration: float | None = FOREVER
    """``None`` if the hint is no positive number."""
    moving: bool = False
    """The VM exists: this is a resize, a migration, an evacuation or an unshelving."""

    @classmethod
    def of(cls, spec: Any, *, on_blazar_hosts: bool, allow_duration: bool) -> Self:
        """Any tenant can send Blazar's hint, so it counts only ``on_blazar_hosts``."""
        reservation_id, via = _hint(spec, RESERVATION_HINT), Via.HINT
        if flavor_reservation := spec.flavor.extra_specs.get(_BLAZAR_EXTRA_SPEC):
            reservation_id, via = flavor_reservation, Via.BLAZAR_FLAVOR
        elif on_blazar_hosts and (pools := _hints(spec, _BLAZAR_HINT)):
            reservation_id, via = pools[0], Via.BLAZAR_HOSTS
        asked = utils.ResourceRequest.from_request_spec(spec).merged_resources()
        destination = spec.requested_destination
        return cls(
            spec.instance_uuid,
            {name: n for name, n in asked.items() if not name.startswith(_BLAZAR_CLASS)},
            spec.project_id,
            reservation_id,
            via,
            _seconds(_hint(spec, DURATION_HINT) if allow_duration else None),
            # The conductor sets the cell, if only to None, for every move and for no boot.
            moving=destination is not None and "cell" in destination,
        )


def blazar_hosts(spec: Any, hosts: Iterable[Any]) -> list[Any]:
    """The hosts of the ``physical:host`` reservation in the hint, if the project may use them.

    Blazar names an aggregate after the reservation. Its owner is a value of the metadata, and
    each guest project is a key.
    """
    pools, project = _hints(spec, _BLAZAR_HINT), spec.project_id
    return [
        host
        for host in (hosts if pools else ())
        if any(
            pool.name in pools and (project in pool.metadata or project in pool.metadata.values())
            for pool in host.aggregates
        )
    ]


def wishes_for_neighbours(spec: Any) -> bool:
    """Whether the VM is in a server group whose policy only a weigher upholds."""
    group = spec.instance_group if "instance_group" in spec else None
    return group is not None and group.policy in ("soft-affinity", "soft-anti-affinity")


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

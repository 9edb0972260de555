"""What one VM or host of a booking is. Many bookings share a size, and a size never changes."""

import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any

import sqlalchemy as sa

from cdbp_nova.blazar.repository import insert_new, rows
from cdbp_nova.blazar.repository.tables import SIZES
from cdbp_nova.reservations.limits import size_of
from cdbp_nova.reservations.reservation import Reservation, WholeHosts
from cdbp_nova.rules.properties import zone_in


def _terms(reservation: Reservation) -> dict[str, Any]:
    needs = reservation.needs
    if isinstance(needs, WholeHosts):
        properties, traits = [each for each in needs.properties if each], frozenset[str]()
    else:
        properties = [needs.properties] if needs.properties else []
        traits = needs.demand.traits
    return {"resources": size_of(reservation), "traits": sorted(traits), "properties": properties}


def _id(terms: Mapping[str, Any]) -> int:
    digest = hashlib.sha256(json.dumps(terms, sort_keys=True).encode()).digest()
    return int.from_bytes(digest[:8], signed=True)


def id_of(reservation: Reservation) -> int:
    return _id(_terms(reservation))


def note(reservation: Reservation) -> int:
    """Returns the id of its size."""
    terms = _terms(reservation)
    insert_new(SIZES, [{"id": _id(terms), "terms": terms}])
    return _id(terms)


def get(ids: Collection[int]) -> dict[int, Mapping[str, Any]]:
    """Each has ``resources``, ``traits`` and Blazar's ``properties``."""
    return dict(rows(sa.select(SIZES).where(SIZES.c.id.in_(set(ids)))))


def zone_of(terms: Mapping[str, Any]) -> str | None:
    for each in terms["properties"]:
        try:
            if zone := zone_in(each):
                return zone
        except ValueError:  # The stock plugins take properties that we cannot read.
            continue
    return None

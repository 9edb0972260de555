"""A live cloud's past as bookings: from the ledger, or else from the leases that Blazar holds."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from cdbp_nova.model.history import Booking
from cdbp_nova.model.text import listed
from cdbp_nova.rules.blazar import FLOATING_IP, PHYSICAL_HOST, Needs
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.properties import zone_in
from cdbp_nova.rules.trees import HostTree
from cdbp_nova.sources.cloud.client import BLAZAR, Cloud, understanding
from cdbp_nova.sources.cloud.ledger import read_ledger
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.history import LAST_YEAR
from cdbp_nova.sources.leases import MALFORMED, Reservation, cause_of, reservations, timestamp
from cdbp_nova.sources.protocols import Inventory

NO_LEDGER = (
    "this cloud keeps no ledger, which needs our plugins and their tables, so these are only the "
    "leases that Blazar still holds. Missing are refusals, deleted leases and real use: each lease "
    "is written as used to its end, and the demand that found no room is not there"
)


def read_past(cloud: Cloud, inventory: Inventory, since: float) -> tuple[list[Booking], list[str]]:
    """The bookings made since then, the earliest first, and warnings."""
    warnings: list[str] = []
    with understanding("Blazar"):
        if (rows := read_ledger(cloud, start=since or None)) is None:
            warnings.append(NO_LEDGER)
            held = _held(cloud.get(BLAZAR, "/leases", "leases"), inventory.settings, warnings)
            bookings = [each for each in held if each.created >= since]
        else:
            bookings = [_of_row(row) for row in rows if row["cause"] != "limit"]
            if limited := len(rows) - len(bookings):
                warnings.append(
                    f"refusals left out because a limit caused them, not the hardware: {limited:,}"
                )
    if absurd := [each.id for each in bookings if _is_absurd(each)]:
        warnings.append(f"left out because no cloud could serve them: {listed(absurd, 4)}")
    kept = _for_a_file((b for b in bookings if not _is_absurd(b)), inventory.trees)
    return sorted(kept, key=lambda each: each.created), warnings


def _of_row(row: Mapping[str, Any]) -> Booking:
    refused = row["outcome"] == "refused"
    latest, deleted = (timestamp(row[k]) if row[k] else None for k in ("latest_start", "deleted"))
    return Booking(
        str(row["id"]),
        row["project_id"] or "",
        timestamp(row["created"]),
        timestamp(row["start"]),
        timestamp(row["end"]),
        latest,
        deleted,
        bool(row["used"]) or refused,  # A tenant who had no chance to come is still demand.
        int(row["amount"]),
        {name: int(amount) for name, amount in row["resources"].items()},
        bool(row["whole_host"]),
        frozenset(row["traits"]),
        row["zone"],
        refused,
    )


def _held(
    leases: list[Mapping[str, Any]], settings: NovaSettings, warnings: list[str]
) -> Iterator[Booking]:
    for each in reservations(leases):
        try:
            if not (each.is_maintenance or each.type == FLOATING_IP):
                yield _of_reservation(each, settings)
        except MALFORMED as error:
            warnings.append(f"{each} is left out: {cause_of(error)}")


def _of_reservation(reservation: Reservation, settings: NovaSettings) -> Booking:
    record, whole = reservation.record, reservation.type == PHYSICAL_HOST
    if whole:
        needs = Needs({}, properties=record["resource_properties"] or "")
    else:
        needs = reservation.needs(settings)
    request = reservation.request(needs, int(record["min" if whole else "amount"]))
    return Booking(
        request.id,
        request.project_id or "",
        timestamp(reservation.lease["created_at"]),
        request.start,
        request.end,
        latest_start=None,
        deleted=None,
        used=True,
        amount=request.amount,
        resources=request.resources,
        whole_host=whole,
        traits=needs.demand.traits,
        zone=zone_in(needs.properties),
    )


def _is_absurd(booking: Booking) -> bool:
    """One tenant's slip must not make the whole file unreadable."""
    return (
        booking.amount > limits.MAX_HOSTS
        or max(booking.resources.values(), default=0) > limits.MAX_QUANTITY
        or max(booking.end, booking.latest_start or 0) >= LAST_YEAR
    )


def _for_a_file(bookings: Iterable[Booking], trees: Mapping[str, HostTree]) -> Iterator[Booking]:
    # Nova's default zone is no aggregate, so no host's row would name it.
    zones = {tree.zone.casefold(): tree.zone for tree in trees.values() if tree.zone}
    # A file cannot forbid a trait on one device of a host and allow it on another.
    devices = {tree.providers[1:] for tree in trees.values()}
    mixed = {t for each in devices for a in each for b in each for t in a.traits - b.traits}
    for each in bookings:
        yield each._replace(
            # A lease that starts "now" may be recorded in the minute after its start.
            created=min(each.created, each.latest_start or each.start),
            traits=each.traits - {f"!{trait}" for trait in mixed | each.traits},
            zone=zones.get((each.zone or "").casefold()),
        )

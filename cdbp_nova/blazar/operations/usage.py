"""The answers under ``/v1/usage``. blazar-api has checked the policy."""

import collections
import re
from collections.abc import Mapping
from typing import Any

from blazar import exceptions
from oslo_utils import timeutils

from cdbp_nova.blazar import ledger, parameters, repository
from cdbp_nova.blazar.errors import NoTables
from cdbp_nova.blazar.operations.availability import parsed_date
from cdbp_nova.blazar.repository import bookings, entries, sizes, spells
from cdbp_nova.blazar.repository.bookings import BookingRecord, Outcome
from cdbp_nova.blazar.repository.spells import Kind
from cdbp_nova.reservations.limits import HOSTS, HOUR
from cdbp_nova.rules.blazar import LAST_DATE, spelled

_USUAL_DAYS = 30
_PAGE = 1000
_DEMAND = Outcome.BOOKED, Outcome.REFUSED


def answer(query: Mapping[str, str], project_id: str | None) -> dict[str, Any]:
    """``None`` stands for all projects."""
    _check(query, "all_projects")
    now = timeutils.utcnow_ts()
    end = _date(query, "end", now + 1)
    start = _date(query, "start", end - _USUAL_DAYS * ledger.DAY)
    if end <= start:
        raise exceptions.InvalidInput("end must be later than start.")
    with repository.snapshot():
        found = spells.seconds(start, end, now, project_id)
        known = sizes.get([each.size_id for each in found])
        made = bookings.count(start, end, project_id)
        waiting, unused = entries.count_waiting(project_id), spells.count_unused(now, project_id)
    totals = collections.defaultdict[tuple[str, str], collections.Counter[str]](collections.Counter)
    for project, size_id, kind, seconds in found:
        for name, amount in known[size_id]["resources"].items():
            totals[project, name][kind] += round(seconds) * amount
    return {
        "usage": [
            {"project_id": project, "resource_class": name}
            | {f"{kind}_hours": round(own[kind] / HOUR, 4) for kind in Kind}
            for (project, name), own in sorted(totals.items())
            if own.total()
        ],
        "leases": {
            "accepted": made.get(Outcome.BOOKED, 0),
            "refused": made.get(Outcome.REFUSED, 0),
            "waiting": waiting,
            "unused": unused,
        },
    }


def history(query: Mapping[str, str]) -> dict[str, Any]:
    """One page of all projects' bookings and refusals."""
    _check(query, "outcome", "marker", "limit")
    if (outcome := query.get("outcome")) not in (None, *_DEMAND):
        raise exceptions.InvalidInput(f"outcome must be {' or '.join(_DEMAND)}.")
    if not (marker := re.fullmatch(r"([0-9]{1,12})_([!-~]{0,36})", query.get("marker", "0_"))):
        raise exceptions.InvalidInput("marker must be the value of next in an earlier answer.")
    limit = min(_PAGE, parameters.integer(query.get("limit", _PAGE), "limit", 1, 10**9))
    period = _date(query, "start", 0), _date(query, "end", LAST_DATE)
    after = int(marker[1]), marker[2]
    page = bookings.page(*period, [outcome] if outcome else _DEMAND, after, limit)
    known = sizes.get([each.size_id for each in page])
    return {
        "history": [_document(each, known[each.size_id]) for each in page],
        "next": f"{page[-1].created_at}_{page[-1].id}" if len(page) == limit else None,
    }


def _document(record: BookingRecord, size: Mapping[str, Any]) -> dict[str, Any]:
    times = {"created": record.created_at, "start": record.start, "end": record.end}
    maybe = {"latest_start": record.latest, "deleted": record.deleted_at}
    return {
        **{name: getattr(record, name) for name in ("id", "project_id", "outcome", "amount")},
        **{name: None if at is None else spelled(at) for name, at in (times | maybe).items()},
        "lease_id": None if record.outcome == Outcome.REFUSED else record.lease_id,
        "name": record.story["name"],
        "cause": record.story.get("cause"),
        # It is too soon to say that the tenant of an unended lease never came.
        "used": record.used or record.closed_at is None,
        "whole_host": HOSTS in size["resources"],
        "resources": {name: n for name, n in size["resources"].items() if name != HOSTS},
        "traits": size["traits"],
        "zone": sizes.zone_of(size),
        "changes": [
            {"at": spelled(at), "start": spelled(start), "end": spelled(end), "amount": amount}
            for at, start, end, amount, _ in record.story.get("changes", ())
        ],
    }


def _check(query: Mapping[str, str], *names: str) -> None:
    if not ledger.exists():
        raise NoTables("ledger")
    if unknown := sorted(query.keys() - {"start", "end", *names}):
        raise exceptions.InvalidInput(f"There is no parameter {', '.join(unknown):.200}.")


def _date(query: Mapping[str, str], name: str, default: float) -> float:
    if (text := query.get(name)) is None:
        return default
    if text == "now":
        return timeutils.utcnow_ts() + 1
    return parsed_date(text if " " in text else f"{text} 00:00")

"""What our Blazar plugins tell of every project: its hours, and its place in the queue."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cdbp_nova.rules.blazar import spelled
from cdbp_nova.sources.cloud.client import BLAZAR, Cloud, StatusError, understanding


class Usage(NamedTuple):
    hours: Mapping[tuple[str, str], tuple[float, ...]]
    """Booked, used and refused, by project id and resource class."""
    leases: Mapping[str, int]
    """How many were accepted and refused in the period, and are waiting and unused now."""


def read_usage(cloud: Cloud, start: float, end: float) -> Usage | None:
    """``None`` if the cloud keeps no ledger."""
    period = {"start": spelled(start), "end": spelled(end)}
    if (body := _if_served(cloud, "/usage", all_projects="true", **period)) is None:
        return None
    with understanding("Blazar (GET /usage)"):
        hours = {
            (row["project_id"] or "", row["resource_class"]): tuple(
                float(row[f"{kind}_hours"]) for kind in ("booked", "used", "refused")
            )
            for row in body["usage"]
        }
        return Usage(hours, {k: int(n) for k, n in body["leases"].items() if n is not None})


def read_waiting(cloud: Cloud) -> list[tuple[str, str]]:
    """The latest start and the project of each entry that has no room yet."""
    if (body := _if_served(cloud, "/queue")) is None:
        return []
    with understanding("Blazar (GET /queue)"):
        waiting = (entry for entry in body["entries"] if entry["status"] == "WAITING")
        return [(entry["latest_start"], entry["project_id"]) for entry in waiting]


def _if_served(cloud: Cloud, path: str, **query: str) -> Any:
    try:
        return cloud.get(BLAZAR, path, "", dict, **query)
    except StatusError as error:
        if error.status == 404:
            return None
        raise

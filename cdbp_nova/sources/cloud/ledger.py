"""The ledger that our plugins keep in Blazar: each booking and each refusal."""

from collections.abc import Mapping
from typing import Any

from cdbp_nova.model import UnavailableError
from cdbp_nova.rules.blazar import spelled
from cdbp_nova.sources.cloud.client import BLAZAR, Cloud, StatusError, understanding

_PATH = "/usage/history"
_WHO = f"Blazar (GET {_PATH})"


def read_ledger(
    cloud: Cloud, *, outcome: str | None = None, start: float | None = None
) -> list[Mapping[str, Any]] | None:
    """The rows made since ``start``, or ``None`` if the cloud keeps no ledger."""
    wanted = {"outcome": outcome, "start": None if start is None else spelled(start)}
    query = {name: value for name, value in wanted.items() if value}
    rows: list[Mapping[str, Any]] = []
    while True:
        try:
            page = cloud.get(BLAZAR, _PATH, "", dict, **query)
        except StatusError as error:
            if error.status == 404 and "marker" not in query:
                return None
            raise
        with understanding(_WHO):
            rows += map(dict, page["history"])
            if page["next"] is None:
                return rows
        if page["next"] == query.get("marker"):
            raise UnavailableError(f"{_WHO} gave the same page twice")
        query["marker"] = page["next"]

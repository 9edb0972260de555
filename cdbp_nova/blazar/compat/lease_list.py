"""Fault: ``GET /v1/leases`` takes no filter, so each reading loads every lease that has ended.

Releases: 15 to 18.
"""

from collections.abc import Callable, Mapping
from typing import Any

from cdbp_nova.blazar.compat.wrapping import MANAGER, wrap
from cdbp_nova.blazar.repository import leases
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.rules.blazar import UNENDED_ONLY

INTERNALS = {f"{MANAGER}.list_leases": "project_id query"}


def apply(manager: Any, runtime: Runtime) -> None:
    wrap(manager, "list_leases", _list_leases)


def _list_leases(
    stock: Callable[..., Any], project_id: str | None = None, query: Mapping[str, str] | None = None
) -> Any:
    if UNENDED_ONLY.items() <= (query or {}).items():
        return leases.list_unended(project_id)
    return stock(project_id, query)

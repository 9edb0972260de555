"""Checking what a tenant sends for a virtual:instance reservation."""

import json
from collections.abc import Mapping
from typing import Any

from blazar.db import api as db_api
from blazar.manager import exceptions
from blazar.utils import plugins as plugin_utils
from oslo_utils import strutils

# Nova has no flavor without a CPU or without memory.
_LEAST = {"vcpus": 1, "memory_mb": 1, "disk_gb": 0, "amount": 1}


def checked(values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that are present, as Blazar's table holds them."""
    row: dict[str, Any] = {}
    for name in _LEAST.keys() & values.keys():
        try:
            row[name] = strutils.validate_integer(
                values[name], name, _LEAST[name], db_api.DB_MAX_INT
            )
        except ValueError as error:
            raise exceptions.MalformedParameter(str(error)) from None
    if "affinity" in values:
        row["affinity"] = _affinity(values["affinity"])
    if "resource_properties" in values:
        row["resource_properties"] = _properties(values["resource_properties"])
    return row


def _affinity(value: object) -> bool | None:
    if value in (None, "None", "none"):
        return None
    try:
        return strutils.bool_from_string(value, strict=True)
    except ValueError:
        raise exceptions.MalformedParameter(
            param="affinity (must be a bool value or None)"
        ) from None


def _properties(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value or [])
    try:
        plugin_utils.convert_requirements(text)
    except (TypeError, LookupError, RecursionError):
        raise exceptions.MalformedRequirements(rqrms=text) from None
    return text if value else ""

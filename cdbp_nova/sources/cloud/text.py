"""Wording shared by the live sources' messages."""

from collections.abc import Collection

_MOST_NAMES = 10


def listed(names: Collection[str]) -> str:
    """The first few names, so that a message about a whole cell stays one line."""
    shown = ", ".join(sorted(names)[:_MOST_NAMES])
    return shown if len(names) <= _MOST_NAMES else f"{shown} and {len(names) - _MOST_NAMES} more"

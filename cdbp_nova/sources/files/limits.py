"""The most that the readers take."""

from cdbp_nova.model import InputError

MAX_VMS = 1_000_000
MAX_HOSTS = 100_000
MAX_RESOURCE_CLASSES = 64
MAX_BYTES = 2**30
MAX_LINE = 2**24
"""Characters in one line of a table or log."""
MAX_QUANTITY = 2**31 - 1
"""Of one resource, as in Placement."""
MAX_NUMBER = 2**53
"""Beyond it a float no longer tells whole numbers apart."""


def too_many(most: int, things: str, source: str | None, line: int | None = None) -> InputError:
    return InputError(f"more than {most:,} {things}, which is the limit", source, line)


def too_large(source: str) -> InputError:
    return InputError("more than 1 GB after unpacking, which is the limit", source)

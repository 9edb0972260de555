"""Blazar's resource properties, such as ``["and", ["==", "$gpu", "a100"], [">", "$vcpus", "8"]]``.

This is their only parser. Blazar's own takes twice as long for each level of "and".

Blazar compares a host's own columns in SQL, so numbers as numbers and text without regard to
case. It compares extra capabilities as Python strings, even if they look like numbers.
"""

import json
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

MAX_LENGTH = 16384
"""Characters, which hold some 400 conditions on host names."""
MAX_DEPTH = 8
"""Levels of "and". One says all that can be said."""

_OPERATORS: Mapping[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_NUMBER_COLUMNS = {"vcpus", "memory_mb", "local_gb", "hypervisor_version", "reservable"}
HOST_COLUMNS = frozenset(
    {
        *_NUMBER_COLUMNS,
        "id",
        "availability_zone",
        "cpu_info",
        "created_at",
        "hypervisor_hostname",
        "hypervisor_type",
        "service_name",
        "status",
        "trust_id",
        "updated_at",
    }
)


@dataclass(frozen=True, slots=True)
class Condition:
    key: str
    operator: str
    value: str

    def holds(self, host: Mapping[str, Any]) -> bool:
        """For a host as Blazar lists it. Raises ``ValueError`` if a number is none."""
        compare = _OPERATORS[self.operator]
        actual = host.get(self.key)
        if self.key not in HOST_COLUMNS:
            return actual is not None and compare(str(actual), self.value)
        if self.value == "null":
            return compare(actual is None, True)
        if actual is None:
            return False
        if self.key in _NUMBER_COLUMNS:
            return compare(float(actual), float(self.value))
        return compare(str(actual).casefold(), self.value.casefold())

    def check(self) -> None:
        """Raises ``ValueError`` if no host's column can be compared like this."""
        if self.key in HOST_COLUMNS and self.value == "null":
            if self.operator not in ("==", "!="):
                raise ValueError(f"${self.key} cannot be {self.operator} null")
        elif self.key in _NUMBER_COLUMNS:
            try:
                float(self.value)
            except ValueError:
                raise ValueError(
                    f"${self.key} is a number, and {self.value!r:.40} is not"
                ) from None


def conditions(properties: str, *, limited: bool = False) -> tuple[Condition, ...]:
    """All must hold. Raises ``ValueError`` for what Blazar would not accept.

    A request is ``limited`` in length and depth. What Blazar has stored is read in any case.
    """
    if limited and len(properties) > MAX_LENGTH:
        raise ValueError(f"they are longer than {MAX_LENGTH} characters")
    try:
        return tuple(_conditions(properties, MAX_DEPTH if limited else math.inf))
    except RecursionError:
        raise ValueError(f"they are nested more than {MAX_DEPTH} deep") from None


def in_zone(properties: str, zone: str) -> str:
    """With one more condition, which stock Blazar understands too."""
    terms = [[each.operator, f"${each.key}", each.value] for each in conditions(properties)]
    terms.append(["==", "$availability_zone", zone])
    return json.dumps(["and", *terms] if len(terms) > 1 else terms[0])


def zone_in(properties: str) -> str | None:
    """The one availability zone that they ask for, if they do."""
    named = (
        c for c in conditions(properties) if (c.key, c.operator) == ("availability_zone", "==")
    )
    return next((condition.value for condition in named), None)


def _conditions(expression: object, levels_left: float) -> list[Condition]:
    if isinstance(expression, str):  # Blazar also takes a term that is itself JSON text.
        try:
            expression = json.loads(expression or "[]")
        except ValueError:
            raise ValueError(f"{expression!r:.80} is not JSON") from None
    match expression:
        case []:
            return []
        case [str(name), str(key), str(value)] if (
            (name in _OPERATORS or name == "=") and key.startswith("$") and key[1:] and value
        ):
            return [Condition(key[1:], "==" if name == "=" else name, value)]
        case ["and", _, *_]:
            if levels_left < 1:
                raise RecursionError
            terms = [_conditions(term, levels_left - 1) for term in expression[1:]]
            if all(terms):
                # Of an inner "and" Blazar keeps the first condition alone.
                return [term[0] for term in terms]
    raise ValueError(f"{json.dumps(expression):.80} is not a condition on a host")

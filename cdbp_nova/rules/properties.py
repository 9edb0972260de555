"""Blazar's resource properties, such as ``["and", ["==", "$gpu", "a100"], [">", "$vcpus", "8"]]``.

Blazar compares a host's own columns in SQL, so numbers as numbers and text without regard to
case. It compares extra capabilities as Python strings, even if they look like numbers.
"""

import json
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

_OPERATORS: Mapping[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_NUMBER_COLUMNS = {"vcpus", "memory_mb", "local_gb", "hypervisor_version", "reservable"}
_TEXT_COLUMNS = {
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


@dataclass(frozen=True, slots=True)
class Condition:
    key: str
    operator: str
    value: str

    def holds(self, host: Mapping[str, Any]) -> bool:
        """For a host as Blazar lists it. Raises ``ValueError`` if a number is none."""
        compare = _OPERATORS[self.operator]
        actual = host.get(self.key)
        if self.key not in _NUMBER_COLUMNS and self.key not in _TEXT_COLUMNS:
            return actual is not None and compare(str(actual), self.value)
        if self.value == "null":
            return compare(actual is None, True)
        if actual is None:
            return False
        if self.key in _NUMBER_COLUMNS:
            return compare(float(actual), float(self.value))
        return compare(str(actual).casefold(), self.value.casefold())


def conditions(properties: str) -> tuple[Condition, ...]:
    """All must hold. Raises ``ValueError`` for what Blazar would not accept."""
    return tuple(_conditions(json.loads(properties or "[]")))


def _conditions(expression: object) -> Iterator[Condition]:
    match expression:
        case []:
            pass
        case [str(name), str(key), str(value)] if name in _OPERATORS and key.startswith("$"):
            yield Condition(key[1:], name, value)
        case ["and", *terms]:
            for term in terms:
                # Blazar takes a term that is itself JSON text.
                yield from conditions(term) if isinstance(term, str) else _conditions(term)
        case _:
            raise ValueError(f"{json.dumps(expression):.80} is not a condition on a host")

"""Request groups: the parts of a VM that Placement takes from one provider each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from cdbp_nova.model.resources import Resources

_NAME = re.compile(r"(\w+=\d+(?:,\w+=\d+)*)\[(.*)\](\*?)(?:/(\d+))?")


@dataclass(frozen=True, slots=True)
class RequestGroup:
    """Amounts that one provider must grant together, and the traits that it must have."""

    amounts: tuple[tuple[str, int], ...]
    traits: frozenset[str] = frozenset()
    """In Placement's spelling, where ``!`` marks a forbidden trait."""
    numbered: bool = True
    """False for one class of the unnumbered group, whose providers meet its traits together."""
    apart: int = 1
    """How many groups of the VM, this one among them, each need a provider of their own."""

    @classmethod
    def of(cls, resources: Resources, traits: Iterable[str] = (), *, numbered: bool = True) -> Self:
        return cls(tuple(sorted(resources.items())), frozenset(traits), numbered)

    @property
    def classes(self) -> frozenset[str]:
        return frozenset(name for name, _ in self.amounts)

    @property
    def required(self) -> frozenset[str]:
        return frozenset(trait for trait in self.traits if not trait.startswith("!"))

    @property
    def forbidden(self) -> frozenset[str]:
        return frozenset(trait[1:] for trait in self.traits if trait.startswith("!"))

    @property
    def is_plain(self) -> bool:
        """Whether any free unit of its class will do."""
        return not self.traits and self.apart == 1 and [n for _, n in self.amounts] == [1]

    @property
    def name(self) -> str:
        """Such as ``VGPU=1[CUSTOM_A100]``. It holds every field, and is no resource class."""
        amounts = ",".join(f"{name}={amount}" for name, amount in self.amounts)
        marks = "*" * (not self.numbered) + f"/{self.apart}" * (self.apart > 1)
        return f"{amounts}[{','.join(sorted(self.traits))}]{marks}"

    @classmethod
    def named(cls, name: str) -> Self:
        found = _NAME.fullmatch(name)
        if found is None:
            raise ValueError(f"{name!r} does not name a request group")
        amounts = (pair.split("=") for pair in found[1].split(","))
        return cls(
            tuple((resource_class, int(amount)) for resource_class, amount in amounts),
            frozenset(filter(None, found[2].split(","))),
            numbered=not found[3],
            apart=int(found[4] or 1),
        )


def in_words(dimension: str) -> str:
    """A resource class as it is, and the name of a request group as ``VGPU with CUSTOM_A100``."""
    if not _NAME.fullmatch(dimension):
        return dimension
    group = RequestGroup.named(dimension)
    amounts = " and ".join(name if n == 1 else f"{n} {name} together" for name, n in group.amounts)
    traits = f" with {', '.join(sorted(group.traits))}" if group.traits else ""
    return amounts + traits + " kept apart" * (group.apart > 1)


def classes_of(dimension: str) -> frozenset[str]:
    """For a resource class, or the name of a request group."""
    is_group = _NAME.fullmatch(dimension)
    return RequestGroup.named(dimension).classes if is_group else frozenset({dimension})


def classes_in(size: Resources) -> dict[str, int]:
    """The size without its request groups, as Placement would list it."""
    return {name: amount for name, amount in size.items() if not _NAME.fullmatch(name)}

"""Knowing beforehand that Blazar's internals are as we expect."""

import dis
import functools
import importlib
import inspect
from collections.abc import Mapping

_TO_IMPORT = {
    "blazar.db.sqlalchemy.facade_wrapper:session_for_read": None,
    "blazar.plugins.flavor.flavor_plugin:FlavorPlugin": None,
}
"""Without these our modules cannot be imported, so the full comparison is never reached."""


def require_upstream() -> None:
    """Blazar logs the error, and stops only if ``[manager] plugins`` names one of ours."""
    if found := mismatches(_TO_IMPORT):
        raise ImportError(refusal(found))


def refusal(found: list[str]) -> str:
    return (
        f"The cdbp plugins do not support this release of Blazar: {'; '.join(found)}. They need "
        "OpenStack's own Blazar, 15 or later, and not a fork such as Chameleon's. If this is one "
        "after 18, upgrade cdbp-nova. Until then remove the cdbp. prefixes from [manager] plugins."
    )


def mismatches(internals: Mapping[str, str | None]) -> list[str]:
    """One phrase for each that is missing, or takes other parameters than those given.

    ``None`` stands for data: an attribute of a module, of a class or of its objects.
    """
    phrases = []
    for path, parameters in internals.items():
        module, _, name = path.partition(":")
        *owners, last = name.split(".")
        try:
            owner = functools.reduce(getattr, owners, importlib.import_module(module))
            if parameters is None and not hasattr(owner, last) and _assigns(owner, last):
                continue
            member = getattr(owner, last)
        except (ImportError, AttributeError):
            phrases.append(f"{name} is missing from {module}")
            continue
        if parameters is not None and (found := _parameters(member)) != parameters:
            phrases.append(f"{name} takes ({found}) instead of ({parameters})")
    return phrases


@functools.cache
def _assigns(owner: object, name: str) -> bool:
    """Whether one of the class's own methods sets the attribute."""
    methods = filter(inspect.isfunction, vars(owner).values() if inspect.isclass(owner) else ())
    steps = (step for method in methods for step in dis.get_instructions(method))
    return any(step.opname == "STORE_ATTR" and step.argval == name for step in steps)


def _parameters(function: object) -> str:
    listed = inspect.signature(function).parameters.values()  # type: ignore[arg-type]
    return " ".join(
        p.name for p in listed if p.name != "self" and p.kind is p.POSITIONAL_OR_KEYWORD
    )

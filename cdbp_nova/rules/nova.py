"""What only nova.conf knows about flavors and hosts."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import os_resource_classes
import os_traits

_FOLLOWED_FILTERS = frozenset(
    {
        "AggregateInstanceExtraSpecsFilter",
        "AggregateMultiTenancyIsolation",
        "BlazarFilter",
        "IsolatedHostsFilter",
    }
)


@dataclass(frozen=True, slots=True)
class PciAlias:
    """The cards that a flavor means by a name in ``pci_passthrough:alias``."""

    resource_class: str
    traits: frozenset[str] = frozenset()
    exact: bool = True
    """False if the alias is unknown or covers several models, so others may share its cards."""
    numa_policy: str = "legacy"
    model: tuple[str, str] | None = None
    """Its vendor and product, if it names them."""


@dataclass(frozen=True)
class NovaSettings:
    """Each field is the option of that name, with Nova's default."""

    alias: tuple[str, ...] = ()
    pci_in_placement: bool = False
    enabled_filters: tuple[str, ...] = (
        "ComputeFilter",
        "ComputeCapabilitiesFilter",
        "ImagePropertiesFilter",
        "ServerGroupAntiAffinityFilter",
        "ServerGroupAffinityFilter",
    )
    isolated_hosts: tuple[str, ...] = ()
    limit_tenants_to_placement_aggregate: bool = False
    placement_aggregate_required_for_tenants: bool = False
    enable_isolated_aggregate_filtering: bool = False
    default_schedule_zone: str | None = None
    aggregate_freepool_name: str = "freepool"
    blazar_owner: str = "blazar:owner"

    def as_document(self) -> dict[str, Any]:
        values = dataclasses.asdict(self).items()
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values}

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        values = ((f.name, document[f.name]) for f in dataclasses.fields(cls) if f.name in document)
        return cls(**{name: tuple(v) if isinstance(v, list) else v for name, v in values})  # type: ignore[arg-type]

    @property
    def host_filters(self) -> frozenset[str]:
        """Those of the enabled filters that the eligibility rule follows."""
        return _FOLLOWED_FILTERS.intersection(self.enabled_filters)

    @property
    def isolating_rules(self) -> list[str]:
        """The options and filters that keep a VM off hosts though its flavor asks for nothing."""
        options = (
            "default_schedule_zone",
            "limit_tenants_to_placement_aggregate",
            "enable_isolated_aggregate_filtering",
        )
        filters = self.host_filters - {"AggregateInstanceExtraSpecsFilter"}
        return [*(name for name in options if getattr(self, name)), *sorted(filters)]

    @property
    def matches_aggregates(self) -> bool:
        return "AggregateInstanceExtraSpecsFilter" in self.enabled_filters

    @cached_property
    def pci_aliases(self) -> Mapping[str, PciAlias]:
        """By name. Raises ``ValueError`` if a line of ``[pci] alias`` makes no sense."""
        found: dict[str, PciAlias] = {}
        for line in self.alias:
            try:
                spec = json.loads(line)
                name, alias = spec["name"].strip(), self._pci_alias(spec)
            except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
                raise ValueError(
                    f"[pci] alias {line!r:.100} is not JSON with a name, and with a resource_class "
                    "or a vendor_id and a product_id"
                ) from None
            found[name] = alias if found.get(name, alias) == alias else _inexact(name)
        return found

    def pci_alias(self, name: str) -> PciAlias:
        return self.pci_aliases.get(name) or _inexact(name)

    def class_of_model(self, vendor: str, product: str) -> str:
        """For a card that Placement does not list."""
        aliases = (each for each in self.pci_aliases.values() if each.model == (vendor, product))
        return next(
            (each.resource_class for each in aliases), _resource_class(f"PCI_{vendor}_{product}")
        )

    def class_named(self, name: str) -> str:
        """For an operator's word for a card. Raises ``ValueError`` if it means none."""
        if name in self.pci_aliases:
            return self.pci_aliases[name].resource_class
        if _resource_class(name) != name:
            raise ValueError(
                f"has {name!r:.40}, which is no known word, PCI alias or resource class"
            )
        return name

    def is_pci_class(self, name: str) -> bool:
        known = (alias.resource_class for alias in self.pci_aliases.values())
        return name.startswith("CUSTOM_PCI_") or name in known

    def _pci_alias(self, spec: Mapping[str, Any]) -> PciAlias:
        name = spec.get("resource_class") or f"PCI_{spec['vendor_id']}_{spec['product_id']}"
        listed = spec.get("traits", "") if self.pci_in_placement else ""
        ids = spec.get("vendor_id", ""), spec.get("product_id", "")
        return PciAlias(
            _resource_class(name),
            _traits(filter(None, listed.split(","))),
            numa_policy=str(spec.get("numa_policy") or "legacy"),
            model=(ids[0].lower(), ids[1].lower()) if all(ids) else None,
        )


def _inexact(alias: str) -> PciAlias:
    return PciAlias(_resource_class(f"PCI_{alias}"), exact=False)


def _resource_class(name: str) -> str:
    name = name.upper()
    legal = name in os_resource_classes.STANDARDS or os_resource_classes.is_custom(name)
    return name if legal else os_resource_classes.normalize_name(name)


def _traits(names: Iterable[str]) -> frozenset[str]:
    standard, others = os_traits.check_traits(list(names))
    custom = (
        n if os_traits.is_custom(n) else os_traits.normalize_name(n) for n in map(str.upper, others)
    )
    return frozenset((*standard, *custom))

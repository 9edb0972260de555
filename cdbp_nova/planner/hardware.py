"""Reservations held to the real hosts: where each may go, and which devices it counts against."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from cdbp_nova.model import Request
from cdbp_nova.rules.cells.plans import CellRule
from cdbp_nova.rules.demand import Applicant
from cdbp_nova.rules.devices import DeviceKinds
from cdbp_nova.rules.eligibility import Exclusions
from cdbp_nova.sources.protocols import Inventory


class HardwareRules:
    """The demand and eligibility rules, applied to the reservations of one reading."""

    def __init__(
        self,
        inventory: Inventory,
        reservations: Mapping[str, Request],
        applicants: Mapping[str, Applicant],
    ) -> None:
        """``applicants`` are for the reservations whose flavors are known."""
        self._inventory, self._applicants = inventory, applicants
        judged = [r for r in reservations.values() if inventory.trees and not r.whole_host]
        self.demands = {self._applicant(request).demand for request in judged}
        groups = (name for demand in self.demands for name in demand.devices)
        self.kinds = DeviceKinds.of(inventory.trees.values(), groups)
        self.pool = self.kinds.pool(inventory.pool, inventory.trees)
        guests = ((id_, each.demand.guest) for id_, each in applicants.items())
        self.cells = CellRule({id_: guest for id_, guest in guests if guest}, inventory.topologies)
        self._barred: dict[Exclusions, dict[str, None]] = {}
        self.reservations = {id_: self.applied_to(r) for id_, r in reservations.items()}

    def applied_to(self, request: Request) -> Request:
        if request.whole_host or not self._inventory.trees:
            return request
        applicant = self._applicant(request)
        verdict = self._inventory.eligibility.verdict(applicant, request.hosts)
        if verdict.exclusions:
            self._barred.setdefault(verdict.exclusions, {})[request.id] = None
        size = self.kinds.size(request.resources, applicant.demand.devices)
        if size is request.resources and verdict.hosts is request.hosts:
            return request
        return dataclasses.replace(request, resources=size, hosts=verdict.hosts)

    def exclusions(self) -> list[dict[str, Any]]:
        """As JSON: some reservations, and by rule the hosts that it keeps them off."""
        return [
            {"reservations": list(ids), "rules": {rule: sorted(hosts) for rule, hosts in rules}}
            for rules, ids in self._barred.items()
        ]

    def unjudged(self) -> dict[str, list[str]]:
        specs = ((id_, each.demand.unjudged) for id_, each in self._applicants.items())
        return {id_: list(keys) for id_, keys in specs if keys}

    def unknown_cells(self, allocations: Mapping[str, tuple[str, ...]]) -> dict[str, list[str]]:
        """By reservation id, those of its hosts of which we cannot tell that it boots there."""
        known = self.cells.topologies.keys()
        bound = (id_ for id_, guest in self.cells.guests.items() if guest.cells)
        return {i: hosts for i in bound if (hosts := sorted({*allocations.get(i, ())} - known))}

    def _applicant(self, request: Request) -> Applicant:
        return self._applicants.get(request.id) or self._inventory.eligibility.applicant(request)

"""What keeps one boot off each host, in the order in which an operator would ask."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

from oslo_utils import strutils

from cdbp_nova.model.text import first_few, listed
from cdbp_nova.report.text import described
from cdbp_nova.rules.demand import Applicant, Demand
from cdbp_nova.rules.nova import NovaSettings
from cdbp_nova.rules.trees import ZONE_KEY
from cdbp_nova.sources.cloud.boots import Boot, Json, Scene
from cdbp_nova.sources.cloud.providers import BLAZAR_PREFIX

_MOST_REASONS = 12

_Test = Callable[[str], str | None]
"""Why the boot cannot go to a host."""


class Sieve:
    """Each host is named for the first test that it fails. Those that came nearest come first."""

    def __init__(self, scene: Scene, boot: Boot) -> None:
        self._scene, self._boot = scene, boot
        self._inventory, self._settings = scene.inventory, scene.inventory.settings
        self._asked = Demand.of_flavor(boot.flavor, self._settings)
        filters = self._settings.enabled_filters
        # Nova's default list means that nobody has told us the scheduler's.
        untold = scene.has_blazar and filters == NovaSettings().enabled_filters
        self.runs_blazars_filter = untold or "BlazarFilter" in filters
        self.kept_by_blazar = False
        """After ``unreserved``, whether that was so of a host that suits the boot."""

    def unreserved(self) -> Iterator[str]:
        tests = self._too_small, self._ineligible, self._blazars, self._out_of_service
        return self._sift(self._inventory.trees, *tests)

    def reserved(self, slots: Mapping[str, Sequence[str]], *, whole_hosts: bool) -> Iterator[str]:
        """``slots`` has the hosts of each reservation that the boot names."""
        keys = {host: key for key, hosts in slots.items() for host in hosts}

        def lacks_slot(host: str) -> str | None:
            key, tree = keys[host], self._scene.providers[host]
            joined = any(each.name == key for each in self._scene.aggregates[host])
            if not (joined and (whole_hosts or key in tree.slots)):
                return "Blazar has not given the reservation this host in Nova and Placement"
            taken = sum(each == key for each in tree.reservations.values())
            full = not whole_hosts and taken >= tree.slots[key]
            return "the reservation's slots there are taken" if full else None

        yield "Only the hosts of its reservation count."
        tests = self._out_of_service, lacks_slot, self._too_small, self._ineligible
        yield from self._sift(keys, *tests)

    def _sift(self, hosts: Iterable[str], *tests: _Test) -> Iterator[str]:
        barred = collections.defaultdict[tuple[int, str], list[str]](list)
        tests += (self._against_its_group, self._against_its_hints, self._full)
        for host in sorted(hosts):
            reasons = ((-rank, reason) for rank, test in enumerate(tests) if (reason := test(host)))
            if (first := next(reasons, None)) is None:
                yield from self._no_cause(host)
                return
            barred[first].append(host)
        yield "No host can take it:" if barred else "There is no such host."
        lines = (f"{listed(barred[key])}: {key[1]}." for key in sorted(barred))
        yield from (f"  {line}" for line in first_few(lines, _MOST_REASONS, "reasons"))

    def _no_cause(self, host: str) -> Iterator[str]:
        unseen = ["the image's properties", "other servers of the same request", "other filters"]
        unseen += ["the free room in NUMA cells"] * self._asked.has_cells
        unseen += [f"the cards of {name}" for name in sorted(self._uncounted)]
        yield (
            f"No cause is found: nothing that can be seen keeps it off {host}, where Placement has "
            "room. It may boot if it is tried again."
        )
        yield (
            f"Not judged: {listed([*unseen, *self._asked.unjudged], 20)}. nova-scheduler's log of "
            "that time names any filter that left no host."
        )

    @cached_property
    def _uncounted(self) -> set[str]:
        """The PCI cards of which only Nova knows."""
        counted = {name for host in self._inventory.pool.hosts for name in host.type.resources}
        return self._outside_placement - counted

    @cached_property
    def _outside_placement(self) -> set[str]:
        cards = set(filter(self._settings.is_pci_class, self._asked.resources))
        return set() if self._settings.pci_in_placement else cards

    def _without(self, classes: set[str]) -> Demand:
        groups = tuple(each for each in self._asked.groups if classes.isdisjoint(each[0].classes))
        return dataclasses.replace(self._asked, groups=groups)

    @cached_property
    def _demand(self) -> Demand:
        return self._without(self._uncounted)

    def _too_small(self, host: str) -> str | None:
        kind = self._inventory.pool[host].type
        for name, amount in self._demand.resources.items():
            if name in kind.resources and not kind.holds({name: amount}):
                return f"too small for {described(name, amount)}"
        return None

    def _ineligible(self, host: str) -> str | None:
        return next((reason for reason, hosts in self._exclusions if host in hosts), None)

    @cached_property
    def _exclusions(self) -> Sequence[tuple[str, frozenset[str]]]:
        """BlazarFilter is left to ``_blazars``, which knows of whole hosts too."""
        applicant = Applicant(self._demand, self._boot.project_id, self._boot.zone, by_blazar=True)
        return self._scene.eligibility.verdict(applicant).exclusions

    def _blazars(self, host: str) -> str | None:
        aggregates = self._scene.aggregates[host] if self.runs_blazars_filter else ()
        zones = (dict(each.metadata).get(ZONE_KEY, "") for each in aggregates)
        if any(zone.startswith(BLAZAR_PREFIX) for zone in zones):
            reason = "reserved whole, and the boot has no hint for it"
        elif any(each.name == self._settings.aggregate_freepool_name for each in aggregates):
            reason = (
                "kept for Blazar's leases, and the boot has neither a reserved flavor nor a hint"
            )
            if strutils.bool_from_string(self._boot.flavor.extra_specs.get("blazar:preemptible")):
                return None
        else:
            return None
        self.kept_by_blazar = True
        return reason

    def _out_of_service(self, host: str) -> str | None:
        service = self._scene.services.get(host)
        if not service or service["status"] == "UNKNOWN":
            return "Nova does not know it, or its cell does not answer"
        if service["status"] == "disabled":
            why = service.get("disabled_reason")
            return f"disabled in Nova ({why})" if why else "disabled in Nova"
        return None if service["state"] == "up" else "down"

    @cached_property
    def _group(self) -> Json | None:
        named = self._boot.hints.get("group")
        return self._scene.server_group(named[0]) if named else None

    def _count_on(self, host: str | None, uuids: Sequence[str]) -> int:
        """``None`` stands for all hosts. Nova's filters go by the compute service."""
        trees = self._inventory.trees
        vms = (vm for vm in self._inventory.instances or () if vm.uuid in uuids)
        return sum(host is None or trees[vm.host].service == trees[host].service for vm in vms)

    def _against_its_group(self, host: str) -> str | None:
        if not (group := self._group):
            return None
        here, name = self._count_on(host, group["members"]), f"its server group {group['name']!r}"
        most = int(group["rules"].get("max_server_per_host", 1))
        if group["policy"] == "anti-affinity" and here >= most:
            return f"{name} has anti-affinity, and a member there"
        if group["policy"] == "affinity" and not here and self._count_on(None, group["members"]):
            return f"{name} has affinity, and its members are elsewhere"
        return None

    def _against_its_hints(self, host: str) -> str | None:
        for name, hint, wanted in (
            ("SameHostFilter", "same_host", True),
            ("DifferentHostFilter", "different_host", False),
        ):
            uuids = self._boot.hints.get(hint) if name in self._settings.enabled_filters else None
            if uuids and bool(self._count_on(host, uuids)) != wanted:
                return f"ruled out by its hint {hint}"
        return None

    @cached_property
    def _used(self) -> Mapping[str, collections.Counter[str]]:
        used = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
        for vm in self._inventory.instances or ():
            used[vm.host].update(vm.resources)
        return used

    def _full(self, host: str) -> str | None:
        capacity = self._inventory.pool[host].type.resources
        for name, amount in self._demand.resources.items():
            if self._used[host][name] + amount > capacity.get(name, 0):
                return f"too much is in use to leave {described(name, amount)}"
        if self._scene.has_candidate(self._without(self._outside_placement), host):
            return None
        return "Placement has no candidate there, since the devices that suit it are in use"

"""What we ask of Placement. Each change may be repeated."""

from typing import Any

from cdbp_nova.blazar.cloud.session import Endpoint, ServiceError
from cdbp_nova.rules.blazar import reservation_of_class, slot_class
from cdbp_nova.sources.cloud.providers import BLAZAR_PREFIX

_ATTEMPTS = 5
"""Each boot on a host changes the generation that an inventory must name."""


class Placement:
    """A host goes by its hypervisor's name, which is its provider's."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._call = endpoint

    def get(self, path: str, key: str, shape: type = list, /, **query: object) -> Any:
        if path == "/resource_providers" and not query:
            return self._call.watch(path)[key]
        return self._call("GET", path, params=query)[key]

    def reservations(self) -> set[str]:
        """The ids of those that have a resource class."""
        classes = self.get("/resource_classes", "resource_classes")
        return {key for each in classes if (key := reservation_of_class(each["name"]))}

    def create_class(self, reservation_id: str) -> None:
        self._call("PUT", f"/resource_classes/{slot_class(reservation_id)}")

    def delete_class(self, reservation_id: str) -> None:
        """It stays while any inventory has it."""
        self._call("DELETE", f"/resource_classes/{slot_class(reservation_id)}", allow=[404, 409])

    def provider(self, name: str) -> str | None:
        found = self.get("/resource_providers", "resource_providers", name=name)
        return found[0]["uuid"] if found else None

    def delete_slots_provider(self, node: str) -> None:
        if provider := self.provider(BLAZAR_PREFIX + node):
            self._call("DELETE", f"/resource_providers/{provider}", allow=[404])

    def consumers(self, node: str, reservation_id: str | None = None) -> list[str]:
        """The servers and migrations on the host, or those in a reservation's slots there."""
        provider = self.provider(BLAZAR_PREFIX + node if reservation_id else node)
        held = provider and self.get(f"/resource_providers/{provider}/allocations", "allocations")
        name = reservation_id and slot_class(reservation_id)
        return [key for key, each in (held or {}).items() if not name or name in each["resources"]]

    def offer(self, node: str, reservation_id: str, slots: int) -> bool:
        """False if Placement does not know the host."""
        provider = self.provider(BLAZAR_PREFIX + node)
        if provider is None and slots and (root := self.provider(node)):
            body = {"name": BLAZAR_PREFIX + node, "parent_provider_uuid": root}
            provider = self._call("POST", "/resource_providers", json=body)["uuid"]
        if provider is None:
            return False
        path, name = f"/resource_providers/{provider}/inventories", slot_class(reservation_id)
        wanted = {"total": slots, "reserved": 0, "max_unit": 1, "allocation_ratio": 1.0}
        for _ in range(_ATTEMPTS):
            state = self._call("GET", path)
            present = state["inventories"].pop(name, None)
            if wanted.items() <= present.items() if present else not slots:
                return True
            if slots:
                self.create_class(reservation_id)
                state["inventories"][name] = wanted
            # Of two writers at once, the one that loses a deadlock in its database gets 500.
            if self._call("PUT", path, allow=[409, 500], json=state) is not None:
                return True
        raise ServiceError(f"the inventory of {node} is in use, or cannot be written", 409)

    def withdraw(self, node: str, reservation_id: str, keeping: int = 0) -> list[str]:
        """Take away the slots that have no VM, and return the consumers of the others."""
        consumers = self.consumers(node, reservation_id)
        self.offer(node, reservation_id, max(keeping, len(consumers)))
        return consumers

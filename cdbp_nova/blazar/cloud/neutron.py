"""What we ask of Neutron."""

from typing import Any

from cdbp_nova.blazar.cloud.session import Endpoint

_PATH = "/v2.0/floatingips"


class Neutron:
    def __init__(self, endpoint: Endpoint) -> None:
        self._call = endpoint

    def floating_ip(self, network_id: str, address: str) -> dict[str, Any] | None:
        query = {"floating_network_id": network_id, "floating_ip_address": address}
        return next(iter(self._call("GET", _PATH, params=query)["floatingips"]), None)

    def knows(self, collection: str, caller: Any, **query: object) -> bool:
        """Whether the caller sees such a network, port or security group."""
        found = self._call("GET", f"/v2.0/{collection}", params=query, caller=caller)
        return bool(found[collection.replace("-", "_")])

    def create_floating_ip(self, **fields: str) -> dict[str, Any]:
        return self._call("POST", _PATH, json={"floatingip": fields})["floatingip"]

    def tag(self, floating_ip_id: str, tags: list[str]) -> None:
        self._call("PUT", f"{_PATH}/{floating_ip_id}/tags", json={"tags": tags})

    def delete_floating_ip(self, floating_ip_id: str) -> None:
        """It leaves its port first, as with Blazar's own plugin."""
        path = f"{_PATH}/{floating_ip_id}"
        self._call("PUT", path, allow=[404], json={"floatingip": {"port_id": None}})
        self._call("DELETE", path, allow=[404])

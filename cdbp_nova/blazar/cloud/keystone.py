"""What we ask of Keystone, beyond tokens."""

from typing import Any

from cdbp_nova.blazar.cloud.session import Endpoint, Session, quoted


class Keystone:
    def __init__(self, endpoint: Endpoint, session: Session) -> None:
        self._call, self._session = endpoint, session

    def email(self, user_id: str) -> str | None:
        found = self._call("GET", f"/users/{quoted(user_id)}", allow=[404])
        address = found and found["user"].get("email")
        return address if isinstance(address, str) else None

    def registered_limits(self) -> dict[str, int]:
        """By name, the defaults of the reservation service."""
        return self._limits("registered_limits", "default_limit")

    def project_limits(self, project_id: str, caller: Any) -> dict[str, int]:
        return self._limits("limits", "resource_limit", caller, project_id=project_id)

    def _limits(self, kind: str, key: str, caller: Any = None, **query: str) -> dict[str, int]:
        """One that is set for our region goes before one that is set for none."""
        found = []
        for service_id in self._session.service_ids("reservation"):
            params = query | {"service_id": service_id}
            found += self._call("GET", f"/{kind}", params=params, caller=caller)[kind]
        return {
            each["resource_name"]: each[key]
            for region in (None, self._session.region())
            for each in found
            if each.get("region_id") == region
        }

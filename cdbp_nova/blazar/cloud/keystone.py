"""What we ask of Keystone, beyond tokens."""

from cdbp_nova.blazar.cloud.session import Endpoint, quoted


class Keystone:
    def __init__(self, endpoint: Endpoint) -> None:
        self._call = endpoint

    def email(self, user_id: str) -> str | None:
        found = self._call("GET", f"/users/{quoted(user_id)}", allow=[404])
        address = found and found["user"].get("email")
        return address if isinstance(address, str) else None

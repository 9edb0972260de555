"""What we ask of Glance."""

from typing import Any

from cdbp_nova.blazar.cloud.session import Endpoint, quoted


class Glance:
    def __init__(self, endpoint: Endpoint) -> None:
        self._call = endpoint

    def image(self, image_id: str, caller: Any) -> dict[str, Any] | None:
        return self._call("GET", f"/v2/images/{quoted(image_id)}", [403, 404], caller=caller)

"""``/v1/drains`` in blazar-api, for `cdbp maintenance`."""

from collections.abc import Callable
from typing import Any

from blazar import exceptions
from blazar.api.v1 import utils as api_utils
from blazar.policies import base
from oslo_policy import policy as oslo_policy

RULES = [
    oslo_policy.DocumentedRuleDefault(
        name=f"blazar:drains:{method.lower()}",
        check_str=base.RULE_ADMIN,
        description=description,
        operations=[{"path": "/{api_version}/drains/{host_id}", "method": method}],
    )
    for method, description in (
        ("GET", "Ask what would move if a host were drained."),
        ("PUT", "Drain a host, or put it back."),
    )
]


def routes(name: str, enforce: Callable[[str], None], ask: Callable[..., Any]) -> Any:
    rest = api_utils.Rest(name, __name__, url_prefix="/v1/drains")

    @rest.get("/<host_id>")
    def foresee(request: Any, host_id: str) -> Any:
        enforce("blazar:drains:get")
        return api_utils.render(moves=ask("foresee_drain", host_id=host_id))

    @rest.put("/<host_id>")
    def set_drained(request: Any, host_id: str, data: Any) -> Any:
        enforce("blazar:drains:put")
        drained = data.get("drained") if isinstance(data, dict) else None
        if not isinstance(drained, bool):
            raise exceptions.InvalidInput("The body must have drained, as true or false.")
        ask("set_drained", host_id=host_id, drained=drained)
        return api_utils.render(drained=drained)

    return rest

"""``GET /v1/availability`` in blazar-api. blazar-manager works out the answer.

Blazar loads the extension that bears the name of each of its ``[manager] plugins``.
"""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import oslo_messaging
from blazar import context, exceptions, manager, policy
from blazar.api.v1 import utils as api_utils
from blazar.api.v1.oshosts import v1_0 as hosts_api
from blazar.policies import base
from blazar.utils import service
from oslo_policy import policy as oslo_policy

from cdbp_nova.blazar.compat import busy_status

RULE = oslo_policy.DocumentedRuleDefault(
    name="blazar:availability:get",
    check_str=base.PROJECT_READER_OR_ADMIN,
    description="Ask when a reservation would fit, and how many of its VMs or hosts are free.",
    operations=[
        {"path": "/{api_version}/availability", "method": "GET"},
        {"path": "/{api_version}/availability/types", "method": "GET"},
    ],
)

_STOCK_MANAGER = (
    "blazar-manager runs none of the cdbp plugins, so it cannot answer this. Give it the same "
    "[manager] plugins as blazar-api, and restart it."
)
_numbers = itertools.count()


def list_rules() -> list[oslo_policy.RuleDefault]:
    return [RULE]


def availability_routes() -> Any:
    """Each plugin brings the routes, since any may be the only one. Flask wants distinct names."""
    busy_status.apply()
    rest = api_utils.Rest(f"cdbp_{next(_numbers)}", __name__, url_prefix="/v1/availability")

    @rest.get("", query=True)
    def availability(request: Any, query: Mapping[str, str]) -> Any:
        return api_utils.render(availability=_ask("get_availability", query=query))

    @rest.get("/types")
    def types(request: Any) -> Any:
        return api_utils.render(resource_types=_ask("list_packed_types"))

    return rest


def host_routes() -> Any:
    """``/v1/os-hosts`` comes with the stock whole-host plugin, so ours must bring it too."""
    rest, stock = availability_routes(), hosts_api.get_rest()
    rest.record_once(lambda state: state.app.register_blueprint(stock, url_prefix=stock.url_prefix))
    return rest


def _ask(method: str, **arguments: Any) -> Any:
    policy.init()
    if RULE.name not in policy._ENFORCER.registered_rules:
        policy._ENFORCER.register_default(RULE)
    caller = context.current()
    policy.enforce(caller, RULE.name, {"project_id": caller.project_id, "user_id": caller.user_id})
    try:
        return _manager().call(method, **arguments)
    except (TypeError, oslo_messaging.RemoteError) as error:
        # Blazar's dispatcher calls None in place of a method that the manager lacks.
        if "NoSuchMethod" in str(error) or "'NoneType' object is not callable" in str(error):
            raise exceptions.NotFound(_STOCK_MANAGER) from None
        raise


@functools.cache
def _manager() -> Any:
    return service.RPCClient(manager.get_target())

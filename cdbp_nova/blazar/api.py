"""``/v1/availability``, ``/v1/queue`` and ``/v1/usage`` in blazar-api. The manager answers.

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
from blazar.utils import service, trusts
from oslo_policy import policy as oslo_policy
from oslo_utils import strutils

from cdbp_nova.blazar import drain_routes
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
_QUEUE_RULES = [
    oslo_policy.DocumentedRuleDefault(
        name=f"blazar:queue:{method.lower()}",
        check_str=check,
        description=description,
        operations=[{"path": f"/{{api_version}}/queue{path}", "method": method} for path in paths],
    )
    for method, paths, check, description in (
        ("GET", ("", "/{entry_id}"), base.PROJECT_READER_OR_ADMIN, "List and show queue entries."),
        (
            "POST",
            ("",),
            base.PROJECT_MEMBER_OR_ADMIN,
            "Put a lease in the queue. blazar:leases:post must allow it too.",
        ),
        (
            "DELETE",
            ("/{entry_id}",),
            base.PROJECT_MEMBER_OR_ADMIN,
            "Delete a queue entry and its lease. blazar:leases:delete must allow it too.",
        ),
    )
]
_USAGE_RULES = [
    oslo_policy.DocumentedRuleDefault(
        name=f"blazar:usage:{name}",
        check_str=check,
        description=description,
        operations=[{"path": f"/{{api_version}}/usage{path}", "method": "GET"} for path in paths],
    )
    for name, paths, check, description in (
        ("get", ("",), base.PROJECT_READER_OR_ADMIN, "Show the hours of one's own project."),
        (
            "get_all",
            ("?all_projects=true", "/history"),
            base.RULE_ADMIN,
            "Show the hours, bookings and refusals of all projects.",
        ),
    )
]

_STOCK_MANAGER = (
    "blazar-manager runs none of the cdbp plugins, so it cannot answer this. Give it the same "
    "[manager] plugins as blazar-api, and restart it."
)
_numbers = itertools.count()


def list_rules() -> list[oslo_policy.RuleDefault]:
    return [RULE, *drain_routes.RULES, *_QUEUE_RULES, *_USAGE_RULES]


def availability_routes() -> Any:
    """Each plugin brings the routes, since any may be the only one. Flask wants distinct names."""
    busy_status.apply()
    rest = api_utils.Rest(f"cdbp_{next(_numbers)}", __name__, url_prefix="/v1/availability")

    @rest.get("", query=True)
    def availability(request: Any, query: Mapping[str, str]) -> Any:
        _enforce(RULE.name)
        return api_utils.render(availability=_ask("get_availability", query=query))

    @rest.get("/types")
    def types(request: Any) -> Any:
        _enforce(RULE.name)
        return api_utils.render(resource_types=_ask("list_packed_types"))

    _with(rest, drain_routes.routes(f"cdbp_{next(_numbers)}", _enforce, _ask))
    return _with(_with(rest, _queue_routes()), _usage_routes())


def host_routes() -> Any:
    """``/v1/os-hosts`` comes with the stock whole-host plugin, so ours must bring it too."""
    return _with(availability_routes(), hosts_api.get_rest())


def _with(rest: Any, more: Any) -> Any:
    rest.record_once(lambda state: state.app.register_blueprint(more, url_prefix=more.url_prefix))
    return rest


def _queue_routes() -> Any:
    rest = api_utils.Rest(f"cdbp_{next(_numbers)}", __name__, url_prefix="/v1/queue")

    @rest.post("")
    def create(request: Any, data: Any) -> Any:
        _enforce("blazar:queue:post", "blazar:leases:post")
        if not isinstance(data, dict):
            raise exceptions.InvalidInput("The body must be an object.")
        owner = {"user_id": context.current().user_id, "trust_id": trusts.create_trust().id}
        return api_utils.render(entry=_ask("create_queue_entry", values=data | owner))

    @rest.get("")
    def list_all(request: Any) -> Any:
        _enforce("blazar:queue:get")
        caller = context.current()
        own = (
            None if policy.enforce(caller, "admin", {}, do_raise=False) else caller.project_id or ""
        )
        return api_utils.render(entries=_ask("list_queue_entries", project_id=own))

    @rest.get("/<entry_id>")
    def show(request: Any, entry_id: str) -> Any:
        return api_utils.render(entry=_entry(entry_id, "blazar:queue:get"))

    @rest.delete("/<entry_id>")
    def delete(request: Any, entry_id: str) -> Any:
        _entry(entry_id, "blazar:queue:delete", "blazar:leases:delete")
        _ask("delete_queue_entry", entry_id=entry_id)
        return api_utils.render()

    return rest


def _usage_routes() -> Any:
    rest = api_utils.Rest(f"cdbp_{next(_numbers)}", __name__, url_prefix="/v1/usage")

    @rest.get("", query=True)
    def usage(request: Any, query: Mapping[str, str]) -> Any:
        try:
            of_all = strutils.bool_from_string(query.get("all_projects", "false"), strict=True)
        except ValueError:
            raise exceptions.InvalidInput("all_projects must be true or false.") from None
        _enforce("blazar:usage:get_all" if of_all else "blazar:usage:get")
        own = None if of_all else context.current().project_id or ""
        return api_utils.render(_ask("get_usage", query=query, project_id=own))

    @rest.get("/history", query=True)
    def history(request: Any, query: Mapping[str, str]) -> Any:
        _enforce("blazar:usage:get_all")
        return api_utils.render(_ask("get_usage_history", query=query))

    return rest


def _entry(entry_id: str, *rules: str) -> Any:
    """The rules are held against the entry's owner. Of another project's, nothing is told."""
    if entry := _ask("get_queue_entry", entry_id=entry_id):
        try:
            _enforce(*rules, owner=entry)
        except exceptions.PolicyNotAuthorized:
            if entry["project_id"] == context.current().project_id:
                raise
        else:
            return entry
    raise exceptions.NotFound("There is no such entry.")


def _enforce(*rules: str, owner: Mapping[str, Any] | None = None) -> None:
    policy.init()
    known, caller = policy._ENFORCER.registered_rules, context.current()
    policy._ENFORCER.register_defaults([each for each in list_rules() if each.name not in known])
    target = {n: owner[n] if owner else getattr(caller, n) for n in ("project_id", "user_id")}
    for rule in rules:
        policy.enforce(caller, rule, target)


def _ask(method: str, **arguments: Any) -> Any:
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

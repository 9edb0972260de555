"""Tokens, trusts, limits and the catalogue."""

import uuid

from tests.fake_cloud.replies import refuse_if
from tools.lab.settings import REGION, URLS

_TYPES = {"keystone": "identity", "nova-api": "compute", "placement": "placement"}
_TYPES |= {"neutron": "network", "glance": "image", "blazar-api": "reservation"}


def trust_of(project):
    return f"trust-{project}"


class Keystone:
    def __init__(self):
        self.regions = [REGION]
        self.dead_trusts, self.addresses = set(), {}
        """The addresses go by user."""
        self.limits = {"registered_limits": [], "limits": []}

    def catalog(self):
        return [
            {
                "id": name,
                "type": kind,
                "endpoints": [
                    {"interface": interface, "region": region, "region_id": region, "url": url}
                    for region in self.regions
                    for interface in ("public", "internal")
                    for url in [self._url(name, region)]
                ],
            }
            for name, kind in _TYPES.items()
        ]

    def _url(self, name, region):
        here = region == REGION or name == "keystone"
        return URLS[name] if here else URLS[name].replace("127.0.0.1", "127.0.0.2")

    def set_limit(self, name, value, project=None, region=None, service="blazar-api"):
        row = {"service_id": service, "region_id": region, "resource_name": name}
        row |= {"project_id": project} if project else {}
        rows = self.limits["limits" if project else "registered_limits"]
        rows[:] = (each for each in rows if not row.items() <= each.items())
        rows.append(row | {"resource_limit" if project else "default_limit": value})

    def _limits(self, call, kind, key=None):
        """As before 2026.1, not even an administrator's project sees another's limits."""
        rows = self.limits[kind]
        if call.method == "POST":
            rows += [
                {"id": str(uuid.uuid4()), "region_id": None} | each for each in call.body[kind]
            ]
            return {kind: rows[-len(call.body[kind]) :]}
        if call.method == "DELETE":
            rows[:] = (each for each in rows if each["id"] != key)
            return None
        own = (each for each in rows if each.get("project_id", call.project) == call.project)
        return {kind: [each for each in own if call.query.items() <= each.items()]}

    def answer(self, call):
        if call.path[:1] == ["users"]:
            return {"user": {"id": call.path[1], "email": self.addresses.get(call.path[1])}}
        if call.path[:1] in (["registered_limits"], ["limits"]):
            return self._limits(call, *call.path)
        if call.method == "GET":
            links = [{"rel": "self", "href": URLS["keystone"]}]
            return {"version": {"id": "v3.14", "status": "stable", "links": links}}
        scope = call.body["auth"]["scope"]
        if trust := scope.get("OS-TRUST:trust"):
            refuse_if(trust["id"] in self.dead_trusts, 404, "Could not find trust")
            project = trust["id"].removeprefix(trust_of(""))
        else:
            project = scope["project"]["name"]
        token = {"expires_at": "2999-01-01T00:00:00Z", "methods": ["password"]}
        token |= {"user": {"id": "user"}, "project": {"id": project}, "catalog": self.catalog()}
        return {"token": token}

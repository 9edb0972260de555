"""Tokens, trusts and the catalogue."""

from tests.fake_cloud.replies import refuse_if
from tools.lab.settings import REGION, URLS

_TYPES = {"keystone": "identity", "nova-api": "compute", "placement": "placement"}
_TYPES |= {"neutron": "network", "glance": "image"}


def trust_of(project):
    return f"trust-{project}"


class Keystone:
    def __init__(self):
        self.regions = [REGION]
        self.dead_trusts, self.addresses = set(), {}
        """The addresses go by user."""

    def catalog(self):
        return [
            {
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

    def answer(self, call):
        if call.path[:1] == ["users"]:
            return {"user": {"id": call.path[1], "email": self.addresses.get(call.path[1])}}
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

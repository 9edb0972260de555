"""As much of the other services as Blazar and our plugins use, in place of the network.

It answers at the lab's addresses and has the lab's users. ``contract.py`` holds it to the real
services. The host ``a`` has the service ``a``, the hypervisor ``node.a.lab`` and a numeric id.
"""

import io
import json
import re
import threading
import time
import urllib.parse
from unittest import mock

import requests

from tests.fake_cloud.glance import Glance
from tests.fake_cloud.keystone import Keystone
from tests.fake_cloud.neutron import Neutron
from tests.fake_cloud.nova import Nova
from tests.fake_cloud.placement import Placement
from tests.fake_cloud.replies import Call, RefusedError

_SERVICES = {5000: "keystone", 8774: "nova", 8778: "placement", 9292: "glance", 9696: "neutron"}
_PREFIXES = re.compile(r"^/(identity/v3|identity|v2\.1|v2\.0)")


class FakeCloud:
    def __init__(self):
        self.keystone, self.placement, self.neutron = Keystone(), Placement(), Neutron()
        self.nova, self.glance = Nova(self.placement), Glance()
        self.before, self.after = [], []
        """Pairs of a pattern for "METHOD /service/path" and a function, which may return the HTTP
        status to answer with. Those ``after`` run once the call has had its effect."""
        self.calls_elsewhere = []
        """Those that went to the other region, which is empty."""
        self.cpu_seconds = 0
        """Its own, which a benchmark leaves out."""
        self.transport = mock.patch.object(requests.Session, "request", self._request)
        self._turn = threading.Lock()

    def _request(self, method, url, data=None, params=None, headers=(), timeout=None, **_):
        parts = urllib.parse.urlsplit(url)
        service, path = _SERVICES[parts.port], _PREFIXES.sub("", parts.path)
        headers = {name.lower(): value for name, value in dict(headers).items()}
        version = headers.get("x-openstack-nova-api-version", "2.1").partition(".")[2]
        call = Call(
            method,
            [urllib.parse.unquote(part) for part in path.split("/") if part],
            json.loads(data or "{}"),
            dict(urllib.parse.parse_qsl(parts.query))
            | {name: str(value) for name, value in (params or {}).items()},
            headers.get("x-auth-token"),
            int(version or 0),
        )
        line, cloud = f"{method} /{service}{path}", self
        if parts.hostname != "127.0.0.1":
            self.calls_elsewhere.append(line)
            cloud = FakeCloud()
        try:
            _intercept(self.before, line)
            with self._turn:
                began = time.thread_time()
                status, body = 200, json.dumps(getattr(cloud, service).answer(call) or {})
                self.cpu_seconds += time.thread_time() - began
            _intercept(self.after, line)
        except RefusedError as error:
            status, body = error.status, json.dumps(error.body(service))
        response = requests.Response()
        response.status_code, response.url, response.encoding = status, url, "utf-8"
        response.raw, response.request = io.BytesIO(body.encode()), requests.Request(method, url)
        response.headers["Content-Type"] = "application/json"
        if line == "POST /keystone/auth/tokens" and status == 200:
            response.headers["X-Subject-Token"] = json.loads(body)["token"]["project"]["id"]
        return response


def _intercept(hooks, line):
    for pattern, action in list(hooks):
        if re.search(pattern, line) and (status := action()):
            raise RefusedError(status, "out of order")

"""A loopback server that answers in the shape of the four APIs, for faults that are hard to stage
in real services. tests/functional and tests/lab hold the sources to the real ones."""

import contextlib
import http.server
import json
import threading
import urllib.parse
import uuid

import pytest
from oslo_config import cfg

from cdbp_nova.conf import cloud as cloud_options

PAGE = 2
VERSIONS = {"compute": ("v2.1", "2.1", "2.99"), "placement": ("v1.0", "1.0", "1.39")}


def hours(project, resource_class, booked, used, refused):
    amounts = {"booked_hours": booked, "used_hours": used, "refused_hours": refused}
    return {"project_id": project, "resource_class": resource_class} | amounts


class Replies:
    password = "hunter2-password"
    token = "opaque-bearer-token"

    def __init__(self, url):
        self.url = url
        self.options = {"auth_type": "password", "auth_url": f"{url}/v3", "retries": 0}
        self.options |= {"user_id": "cdbp", "password": self.password, "project_id": "service"}
        self.requests = []
        self.faults = {}
        """By path, a function that returns the status and body in place of the usual ones."""
        self.lists = {
            "/compute/os-services": [],
            "/compute/os-hypervisors/detail": [],
            "/compute/servers/detail": [],
            "/compute/os-migrations": [],
            "/compute/os-aggregates": [],
            "/placement/resource_providers": [],
            "/reservation/os-hosts": [],
            "/reservation/os-hosts/allocations": [],
            "/reservation/leases": [],
        }
        self.parts = {}
        self.usage = None
        """A function from the query to the rows, if the cloud has the ledger."""
        self.usage_queries = []
        self.lease_counts = {"accepted": 0, "refused": 0, "waiting": 0, "unused": 0}

    def conf(self, **options):
        conf = cfg.ConfigOpts()
        cloud_options.register_opts(conf)
        [(_, opts)] = cloud_options.list_opts()
        conf([], default_config_files=[])
        conf.register_opts(opts, "cdbp_cloud")
        for name, value in (self.options | options).items():
            conf.set_override(name, value, "cdbp_cloud")
        return conf

    def config_text(self):
        return "[cdbp_cloud]\n" + "".join(f"{k} = {v}\n" for k, v in self.options.items())

    def provider(self, name, root=None, traits=(), **totals):
        key = str(uuid.uuid5(uuid.NAMESPACE_DNS, name))
        record = {"uuid": key, "name": name, "generation": 0, "root_provider_uuid": root or key}
        self.lists["/placement/resource_providers"].append(record)
        self.parts[key] = {
            "inventories": {
                resource: {"total": n, "reserved": 0, "max_unit": n, "allocation_ratio": 1.0}
                for resource, n in totals.items()
            },
            "allocations": {},
            "traits": list(traits),
        }
        return key

    def host(self, name, zone="nova", **in_blazar):
        """A host of 8 vCPUs in all three services, whose hypervisor is NAME.example.org."""
        node = f"{name}.example.org"
        key = self.provider(node, VCPU=8, MEMORY_MB=8192, DISK_GB=100)
        self.provider(f"blazar_{node}", key)
        service = {"host": name, "status": "enabled", "state": "up", "zone": zone}
        self.lists["/compute/os-services"].append(service)
        hypervisor = {"id": key, "hypervisor_hostname": node, "service": {"host": name}}
        self.lists["/compute/os-hypervisors/detail"].append(hypervisor)
        self.lists["/reservation/os-hosts"].append(
            {"id": name, "hypervisor_hostname": node, "service_name": name, "reservable": True}
            | {"vcpus": 8, "memory_mb": 8192, "local_gb": 100, "availability_zone": zone}
            | in_blazar
        )
        return key

    def book(self, lease, **hosts):
        """List a lease, with the hosts of each reservation."""
        self.lists["/reservation/leases"].append(lease)
        slot = {"lease_id": lease["id"]} | {key: lease[key] for key in ("start_date", "end_date")}
        self.lists["/reservation/os-hosts/allocations"] += [
            {"resource_id": name, "reservations": [slot | {"id": reservation_id}]}
            for reservation_id, names in hosts.items()
            for name in names
        ]

    def answer(self, path, query):
        self.requests.append(path)
        service, *rest = path.strip("/").split("/")
        if path in self.faults:
            return self.faults[path]()
        if path == "/v3/auth/tokens":
            return 201, {"token": {"expires_at": "2099-01-01T00:00:00Z", **self._catalog()}}
        if path == "/reservation":
            v2 = {"id": "v2.0", "status": "CURRENT"}
            return 300, {"versions": [v2 | {"links": [{"rel": "self", "href": f"{self.url}/v2"}]}]}
        if not rest:
            name, lowest, highest = VERSIONS.get(service, ("v3", "", ""))
            version = {"id": name, "status": "CURRENT", "min_version": lowest}
            links = [{"rel": "self", "href": self.url + path}]
            return 200, {"version": version | {"max_version": highest, "links": links}}
        if rest[0] == "resource_providers" and len(rest) == 3:
            return 200, self.parts[rest[1]]
        if path == "/reservation/usage" and self.usage:
            self.usage_queries.append(query)
            return 200, {"usage": self.usage(query), "leases": self.lease_counts}
        if path not in self.lists:
            return 404, {}
        records = self.lists[path]
        if "marker" in query:
            marked = [query["marker"] in (r.get("id"), r.get("uuid")) for r in records]
            records = records[marked.index(True) + 1 :]
        key = rest[0] if rest[-1] == "detail" else rest[-1]
        return 200, {key.removeprefix("os-"): records[:PAGE] if "limit" in query else records}

    def _catalog(self):
        def entry(name):
            endpoint = {"interface": "public", "region_id": "one", "url": f"{self.url}/{name}"}
            return {"type": name, "endpoints": [endpoint]}

        services = [*cloud_options.SERVICES, "identity"]
        return {"catalog": list(map(entry, services)), "methods": ["password"]}


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        url = urllib.parse.urlsplit(self.path)
        status, body = self.server.replies.answer(url.path, dict(urllib.parse.parse_qsl(url.query)))
        with contextlib.suppress(ConnectionError):  # The client may have given up.
            self._send(status, body)

    def _send(self, status, body):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("X-Subject-Token", Replies.token)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    do_POST = do_PUT = do_GET  # noqa: N815

    def log_message(self, *_):
        pass


@pytest.fixture
def api(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.replies = Replies(f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.replies
        server.shutdown()

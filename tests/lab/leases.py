"""What the tests of our Blazar plugins share."""

import contextlib
import fcntl
import http.server
import json
import re
import threading

import pytest

from tools.lab.client import ApiError, instances, whole_hosts
from tools.lab.namespace import FOLDER_INSIDE
from tools.lab.settings import BLAZAR_PLUGINS
from tools.lab.waiting import wait_for

ON_CPU_HOSTS = json.dumps(["==", "$vcpus", "16"])
REFUSAL = "Not enough hosts available"
REFUSAL_WITH_DATE = (
    REFUSAL + r"\. (The (earliest|latest) .* [-0-9]{10} \d\d:\d\d \(UTC\)|No date [^-]*)\."
)
MANAGER = {
    "manager": {"plugins": f"{BLAZAR_PLUGINS['cdbp']},virtual.floatingip.plugin"},
    "physical:host": {"enable_polling_monitor": True, "polling_interval": 2},
    "cdbp_blazar": {
        "recovery_interval": 2,
        "call_timeout": 6,
        "repack_time_limit": 0,
        "lock_url": f"file://{FOLDER_INSIDE}/locks",
    },
}
WITH_THE_MONITOR = pytest.mark.lab(plugins="cdbp", options={"blazar-manager": MANAGER})


def on(host):
    """The resource properties that only this host has."""
    return json.dumps(["==", "$service_name", host])


def only(lease):
    """The id of a lease's only reservation, which is also its flavor's."""
    (reservation,) = lease["reservations"]
    return reservation["id"]


def all_of(host):
    return instances(16, 1024, 1, resource_properties=on(host))


def whole(host):
    return whole_hosts(hypervisor_properties=on(host))


def started(lab, *reservations, client=None, **dates):
    client = client or lab.tenant
    return client.wait_for_lease(client.create_lease(*reservations, **dates)["id"])


def boot_in(lab, lease, client=None):
    """The id of a VM that runs in the lease's only reservation."""
    client, key = client or lab.tenant, only(lease)
    if "min" in lease["reservations"][0]:
        server = client.boot(lab.admin.create_flavor(1, 512, 1), {"reservation": key})
    else:
        server = client.boot(key)
    assert server["status"] == "ACTIVE"
    return server["id"]


def wait_for_status(lab, lease, status):
    """Unlike ``wait_for_lease``, this waits through ERROR."""
    wait_for(lambda: lab.admin.lease(lease["id"])["status"] == status, f"a lease to be {status}")


def wait_until_reservable(lab, host, reservable):
    query = "SELECT 1 FROM blazar.computehosts WHERE service_name = %s AND reservable = %s"
    wait_for(lambda: lab.sql(query, host, reservable), f"Blazar to notice {host}")


def members(lab, name):
    """The hosts of an aggregate, such as a reservation's."""
    aggregates = lab.admin.nova.get("/os-aggregates")["aggregates"]
    return next((set(each["hosts"]) for each in aggregates if each["name"] == name), None)


def refusal_of(attempt):
    """Its status and its words."""
    with pytest.raises(ApiError) as refusal:
        attempt()
    return refusal.value.status, words_of(refusal.value)


@contextlib.contextmanager
def holding_the_lock(lab):
    """As another manager would, if the lab's have the options ``MANAGER``."""
    with (lab.folder / "locks" / "cdbp-blazar-allocations").open("w") as file:
        fcntl.lockf(file, fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def serving(port, answer):
    """A service in the lab's network. ``answer`` takes a path and a body, and gives a status."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response(answer(self.path, json.loads(body or "{}")))
            self.end_headers()

        do_POST = do_PUT = do_DELETE = do_GET  # noqa: N815

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


def change(client, lease, **values):
    return client.blazar.put(f"/leases/{lease['id']}", values)["lease"]


def remove(client, lease):
    client.blazar.delete(f"/leases/{lease['id']}")


def inventories(lab):
    """By reservation id and host, the slots that Placement offers."""
    slots = {}
    for provider in lab.admin.placement.get("/resource_providers")["resource_providers"]:
        if provider["name"].startswith("blazar_"):
            path = f"/resource_providers/{provider['uuid']}/inventories"
            for name, inventory in lab.admin.placement.get(path)["inventories"].items():
                key = name.removeprefix("CUSTOM_RESERVATION_").lower().replace("_", "-")
                slots.setdefault(key, {})[provider["name"].split(".")[1]] = inventory["total"]
    return slots


def belongings(lab):
    """All that Blazar, Nova and Placement keep for reservations."""
    nova, placement = lab.admin.nova, lab.admin.placement
    return {
        "allocations": lab.allocations(),
        "inventories": inventories(lab),
        "aggregates": {
            a["name"]: set(a["hosts"]) for a in nova.get("/os-aggregates")["aggregates"]
        },
        "flavors": {f["id"] for f in nova.get("/flavors", is_public="none")["flavors"]},
        "groups": nova.get("/os-server-groups", all_projects=True)["server_groups"],
        "servers": {s["id"] for s in nova.get("/servers", all_tenants=1)["servers"]},
        "classes": {c["name"] for c in placement.get("/resource_classes")["resource_classes"]},
    }


def words_of(error):
    return json.loads(str(error).split(" ", 3)[3])["error_message"]


def assert_refused(lab, attempt):
    """Nothing changes, and the tenant learns nothing of other projects."""

    def state():
        leases = lab.admin.blazar.get("/leases")["leases"]
        terms = {
            each["id"]: (each["status"], each["start_date"], each["end_date"]) for each in leases
        }
        amounts = {r["id"]: r.get("amount") for each in leases for r in each["reservations"]}
        return terms, amounts, belongings(lab)

    before = state()
    with pytest.raises(ApiError) as refusal:
        attempt()
    assert re.fullmatch(REFUSAL_WITH_DATE, words_of(refusal.value))
    assert state() == before

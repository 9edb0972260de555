"""Nova's host aggregates, with its rules on availability zones."""

import itertools
import uuid

from tests.fake_cloud.replies import found, refuse_if

ZONE = "availability_zone"


class Aggregates:
    def __init__(self, nova):
        self._nova, self._ids = nova, itertools.count(1)
        self.by_id = {}

    def add(self, name, hosts=(), metadata=()):
        key = next(self._ids)
        made = {"id": key, "name": name, "uuid": str(uuid.UUID(int=key))}
        self.by_id[key] = made | {"hosts": [*hosts], "metadata": dict(metadata)}
        return self.by_id[key]

    def named(self, name):
        return next((each for each in self.by_id.values() if each["name"] == name), None)

    def answer(self, call, path):
        refuse_if(not call.by_admin, 403, "Policy does not allow this")
        if not path and call.method == "GET":
            return {"aggregates": [_shown(each, call) for each in self.by_id.values()]}
        if not path:
            asked = call.body["aggregate"]
            refuse_if(self.named(asked["name"]), 409, "The aggregate exists already")
            zone = {ZONE: asked[ZONE]} if asked.get(ZONE) else {}
            return {"aggregate": _shown(self.add(asked["name"], (), zone), call)}
        aggregate = found(self.by_id, int(path[0]))
        if call.method == "DELETE":
            refuse_if(aggregate["hosts"], 400, "Host aggregate is not empty")
            del self.by_id[aggregate["id"]]
        for action, arguments in call.body.items():
            getattr(self, f"_{action}")(aggregate, **arguments)
        return {"aggregate": _shown(aggregate, call)}

    def _set_metadata(self, aggregate, metadata):
        if metadata.get(ZONE, aggregate["metadata"].get(ZONE)) != aggregate["metadata"].get(ZONE):
            busy = any(map(self._nova.servers_on, aggregate["hosts"]))
            refuse_if(busy, 400, "One or more hosts contain instances in this zone")
        merged = aggregate["metadata"] | metadata
        aggregate["metadata"] = {key: value for key, value in merged.items() if value is not None}

    def _add_host(self, aggregate, host):
        self._nova.reach(host)
        if zone := aggregate["metadata"].get(ZONE):
            zones = self._zones(host)
            refuse_if(zones - {zone}, 409, "One or more hosts already in availability zone(s)")
            moved = not zones and self._nova.servers_on(host)
            refuse_if(moved, 409, "The host cannot be added, as it has instances")
        refuse_if(host in aggregate["hosts"], 409, "The aggregate has the host already")
        aggregate["hosts"].append(host)

    def _remove_host(self, aggregate, host):
        self._nova.reach(host)
        if aggregate["metadata"].get(ZONE) and not self._zones(host, besides=aggregate):
            moved = self._nova.servers_on(host)
            refuse_if(moved, 409, "The host cannot be removed, as it has instances")
        refuse_if(host not in aggregate["hosts"], 404, "The aggregate has no such host")
        aggregate["hosts"].remove(host)

    def _zones(self, host, besides=None):
        around = (a for a in self.by_id.values() if host in a["hosts"] and a is not besides)
        return {each["metadata"].get(ZONE) for each in around} - {None}


def _shown(aggregate, call):
    shown = {key: value for key, value in aggregate.items() if key != "uuid" or call.version >= 41}
    return shown | {ZONE: aggregate["metadata"].get(ZONE)}

"""Hosts in cells, flavors, server groups and servers, with a scheduler as Blazar sets it up."""

import itertools
import uuid

from oslo_utils import timeutils

from tests.fake_cloud.aggregates import Aggregates
from tests.fake_cloud.placement import slot_class
from tests.fake_cloud.replies import found, refuse_if

RESERVATION_SPEC = "aggregate_instance_extra_specs:reservation"
EPHEMERAL = "OS-FLV-EXT-DATA:ephemeral"
_SERVER_KEYS = {"name", "flavorRef", "imageRef", "networks", "metadata", "key_name", "user_data"}
_SERVER_KEYS |= {"security_groups", "availability_zone"}


def _now():
    return f"{timeutils.utcnow():%Y-%m-%dT%H:%M:%SZ}"


def node_of(host):
    return f"node.{host}.lab"


class Nova:
    def __init__(self, placement):
        self._placement, self._numbers = placement, itertools.count(1)
        self.hosts, self.flavors, self.groups, self.servers = {}, {}, {}, {}
        self.aggregates = Aggregates(self)
        self.freepool = self.aggregates.add("freepool")
        self.down, self.disabled, self.down_cells = set(), set(), set()
        self.undeletable = set()
        """Servers whose deletion is accepted and never happens."""
        self.deleted = []
        """The servers that have been deleted through the API, each with the caller's project."""
        self.gone = []
        """All servers that have been removed."""
        self.group_quota, self.soft_deletes = 10**6, False

    def _new_id(self):
        return str(uuid.UUID(int=next(self._numbers)))

    def add_host(self, name, traits=(), cell="cell1", **totals):
        """As it is once Blazar has enrolled it. Returns its id."""
        self.hosts[name] = {"id": str(1001 + len(self.hosts)), "cell": cell}
        self.freepool["hosts"].append(name)
        self._placement.add_provider(node_of(name), None, traits, **totals)
        self._placement.add_provider(f"blazar_{node_of(name)}", node_of(name))
        return self.hosts[name]["id"]

    def remove_host(self, name):
        """As the deletion of its service does."""
        self.hosts[name]["gone"] = True
        for aggregate in self.aggregates.by_id.values():
            aggregate["hosts"][:] = [host for host in aggregate["hosts"] if host != name]
        for provider in (f"blazar_{node_of(name)}", node_of(name)):
            self._placement.remove_provider(provider)

    def reach(self, host):
        refuse_if("gone" in found(self.hosts, host), 404, "Compute host could not be found")
        refuse_if(self._is_dark(host), 500, "Unexpected API Error")

    def _is_dark(self, host):
        return host in self.hosts and self.hosts[host]["cell"] in self.down_cells

    def add_flavor(self, vcpus, ram=1024, disk=1, **specs):
        key = f"flavor-{next(self._numbers)}"
        self._make_flavor({"id": key, "name": key, "vcpus": vcpus, "ram": ram, "disk": disk})
        self.flavors[key]["extra_specs"] = specs
        return key

    def _make_flavor(self, asked):
        key = asked.get("id") or self._new_id()
        refuse_if(key in self.flavors, 409, "The flavor exists already")
        defaults = {EPHEMERAL: 0, "os-flavor-access:is_public": True}
        self.flavors[key] = defaults | asked | {"id": key, "extra_specs": {}, "projects": []}
        return self.flavors[key]

    def servers_on(self, host):
        return [server for server in self.servers.values() if server["host"] == host]

    def put(self, host, flavor_id, project="tenant"):
        """A server that no scheduler has judged, as an administrator can force it. Gives its id."""
        key, flavor = self._new_id(), self.flavors[flavor_id]
        server = {"id": key, "host": host, "project": project, "flavor": dict(flavor)}
        server |= {
            "name": "vm",
            "metadata": {},
            "group": None,
            "created": _now(),
            "updated": _now(),
        }
        self.servers[key] = server | {"status": "ACTIVE" if host else "ERROR"}
        for provider, amounts in _claims(host, flavor).items() if host else ():
            self._placement.allocate(key, provider, **amounts)
        return key

    def boot(self, flavor_id, project="tenant", hint=None, only=None, group=None):
        """The id of a server, which is in ERROR if no host takes it."""
        flavor = self.flavors.get(flavor_id)
        refuse_if(
            not (flavor and _sees(project, flavor)), 400, f"Flavor {flavor_id} could not be found."
        )
        pool = self.aggregates.named(hint or flavor["extra_specs"].get(RESERVATION_SPEC))
        hosts = pool["hosts"] if pool else []
        if hint and pool and pool["metadata"].get("blazar:owner") != project:
            hosts = []
        if group and self.groups[group]["policy"] == "anti-affinity":
            taken = {each["host"] for each in self.servers.values() if each["group"] == group}
            hosts = [host for host in hosts if host not in taken]
        for host in hosts:
            claims = _claims(host, flavor).items()
            works = host not in self.down | self.disabled and not self._is_dark(host)
            if (
                only in (None, host)
                and works
                and all(itertools.starmap(self._placement.grants, claims))
            ):
                return self.put(host, flavor_id, project)
        return self.put(None, flavor_id, project)

    def remove_server(self, key):
        self.gone.append(
            self.servers.pop(key) | {"status": "DELETED", "updated": _now(), "metadata": {}}
        )
        self._placement.release(key)

    def answer(self, call):
        match call.path:
            case ["os-aggregates", *rest]:
                return self.aggregates.answer(call, rest)
            case ["flavors", *rest]:
                return self._flavors(call, rest)
            case ["os-server-groups", *rest]:
                return self._groups(call, rest)
            case ["servers", *rest]:
                return self._servers(call, rest)
            case ["os-keypairs", name]:
                return found({}, name)
            case ["os-services"]:
                dark = [{"host": h, "status": "UNKNOWN"} for h in self.hosts if self._is_dark(h)]
                known = [self._host(h) | {"host": h} for h in self._visible_hosts()]
                return {"services": known + dark * (call.version >= 69)}
            case ["os-hypervisors", *rest]:
                hosts = self._visible_hosts()
                if len(rest) == 2:
                    hosts = [host for host in hosts if rest[0] in node_of(host)]
                    refuse_if(not hosts, 404, "No hypervisor matches")
                return {"hypervisors": list(map(self._host, hosts))}
        raise NotImplementedError(call)

    def _visible_hosts(self):
        return [h for h, each in self.hosts.items() if not ("gone" in each or self._is_dark(h))]

    def _host(self, name):
        return {
            "id": self.hosts[name]["id"],
            "hypervisor_hostname": node_of(name),
            "state": "down" if name in self.down else "up",
            "status": "disabled" if name in self.disabled else "enabled",
        }

    def _flavors(self, call, path):
        def shown(flavor):
            hidden = {"projects", *(["extra_specs"] if call.version < 61 else [])}
            return {key: value for key, value in flavor.items() if key not in hidden}

        if call.method == "POST" and not path:
            return {"flavor": shown(self._make_flavor(call.body["flavor"]))}
        visible = (
            {key: each for key, each in self.flavors.items() if _sees(call.project, each)}
            if not call.by_admin
            else self.flavors
        )
        if path in ([], ["detail"]):
            return {"flavors": list(map(shown, visible.values()))}
        flavor = found(visible, path[0])
        match call.method, *path[1:]:
            case ("DELETE",):
                del self.flavors[path[0]]
            case _, "os-extra_specs":
                flavor["extra_specs"] = flavor["extra_specs"] | call.body.get("extra_specs", {})
                return {"extra_specs": flavor["extra_specs"]}
            case "POST", "action" if "addTenantAccess" in call.body:
                project = call.body["addTenantAccess"]["tenant"]
                refuse_if(project in flavor["projects"], 409, "The access exists already")
                flavor["projects"].append(project)
            case "POST", "action":
                project = call.body["removeTenantAccess"]["tenant"]
                refuse_if(project not in flavor["projects"], 404, "No such access")
                flavor["projects"].remove(project)
        access = [{"flavor_id": flavor["id"], "tenant_id": each} for each in flavor["projects"]]
        return {"flavor": shown(flavor), "flavor_access": access}

    def _groups(self, call, path):
        if call.method == "POST":
            own = [each for each in self.groups.values() if each["project_id"] == call.project]
            refuse_if(len(own) >= self.group_quota, 403, "Quota exceeded, too many server groups.")
            asked, key = call.body["server_group"], self._new_id()
            policy = asked["policy"] if call.version >= 64 else asked["policies"][0]
            group = {"id": key, "name": asked["name"], "project_id": call.project}
            self.groups[key] = group | {"policy": policy, "policies": [policy]}
            return {"server_group": self.groups[key]}
        if not path:
            return {"server_groups": list(self.groups.values())[int(call.query.get("offset", 0)) :]}
        group = found(self.groups, path[0])
        if call.method == "DELETE":
            del self.groups[path[0]]
        return {"server_group": group}

    def _servers(self, call, path):
        if call.method == "POST" and not path:
            return {"server": {"id": self._create(call)}}
        if path in ([], ["detail"]):
            return {"servers": [self._server(each, call) for each in self._listed(call)]}
        server = found(self.servers, path[0])
        refuse_if(not call.by_admin and server["project"] != call.project, 404, "Not found")
        dark = self._is_dark(server["host"])
        refuse_if(dark and (call.method != "GET" or call.version < 69), 500, "Unexpected API Error")
        if call.method == "GET":
            return {"server": self._server(server, call)}
        self.deleted.append((server, call.project))
        if self.soft_deletes:
            server["status"] = "SOFT_DELETED"
        elif server["id"] not in self.undeletable:
            self.remove_server(server["id"])
        return None

    def _create(self, call):
        asked, hints = call.body["server"], call.body["os:scheduler_hints"]
        invalid = f"Invalid input for field/attribute server. Value: {asked}."
        for name in asked.keys() - _SERVER_KEYS:
            refuse_if(
                True,
                400,
                f"{invalid} Additional properties are not allowed ('{name}' was unexpected)",
            )
        lacks = call.version >= 37 and "networks" not in asked
        refuse_if(lacks, 400, f"{invalid} 'networks' is a required property")
        refuse_if("imageRef" not in asked, 400, "Missing imageRef attribute")
        group = hints.get("group")
        key = self.boot(asked["flavorRef"], call.project, hints.get("reservation"), group=group)
        self.servers[key] |= {
            "name": asked["name"],
            "metadata": asked.get("metadata", {}),
            "group": group,
        }
        return key

    def _listed(self, call):
        """A cell that is down is skipped, unless a newer client asks with no filter."""
        query = dict(call.query)
        if not (query.pop("all_tenants", None) and call.by_admin):
            query["project_id"] = call.project
        if "flavor" in query and query["flavor"] not in self.flavors:
            return
        tells = call.version >= 69 and call.query.keys() <= {"all_tenants"}
        since = query.pop("changes-since", "")
        for server in (*self.servers.values(), *(self.gone if since else ())):
            if server["updated"] < since:
                continue
            has = {"flavor": server["flavor"]["id"], "host": server["host"]}
            has |= {"project_id": server["project"], "status": server["status"]}
            hidden = server["status"] == "SOFT_DELETED" or (
                self._is_dark(server["host"]) and not tells
            )
            if query.items() <= has.items() and not hidden:
                yield server

    def _server(self, server, call):
        shown = {"id": server["id"], "tenant_id": server["project"]}
        if self._is_dark(server["host"]):
            return shown | {"status": "UNKNOWN"}
        flavor = server["flavor"]
        embedded = {"original_name": flavor["name"], "extra_specs": flavor["extra_specs"]}
        embedded |= {name: flavor[name] for name in ("vcpus", "ram")}
        shown["flavor"] = embedded if call.version >= 47 else {"id": flavor["id"]}
        shown["OS-EXT-SRV-ATTR:host"] = server["host"]
        if server["status"] == "ERROR":
            shown["fault"] = {"message": "No valid host was found. "}
        return shown | {n: server[n] for n in ("name", "status", "metadata", "created", "updated")}


def _sees(project, flavor):
    return flavor["os-flavor-access:is_public"] or project in ("admin", *flavor["projects"])


def _claims(host, flavor):
    size = {"VCPU": flavor["vcpus"], "MEMORY_MB": flavor["ram"], "DISK_GB": flavor["disk"]}
    claims = {node_of(host): size}
    if reservation_id := flavor["extra_specs"].get(RESERVATION_SPEC):
        claims[f"blazar_{node_of(host)}"] = {slot_class(reservation_id): 1}
    return claims
